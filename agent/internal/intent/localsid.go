package intent

import (
	"cmp"
	"net/netip"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// LocalSIDKind describes the node's SIDs.
var LocalSIDKind = &Kind{
	Name: "sids", Descriptor: "vpp-sr-localsid", MessageName: "ligato.vpp.srv6.LocalSID",
	Prefix: "config/vpp/srv6/v2/localsid/", Section: "vpp_config", Field: "srv6_localsids",
	typed: parser(parseLocalSID),
}

// Behaviour is what a SID does, by its name in the specifications.
type Behaviour string

// The behaviours.
const (
	End         Behaviour = "End"
	EndX        Behaviour = "End.X"
	EndT        Behaviour = "End.T"
	EndDX2      Behaviour = "End.DX2"
	EndDX4      Behaviour = "End.DX4"
	EndDX6      Behaviour = "End.DX6"
	EndDT4      Behaviour = "End.DT4"
	EndDT6      Behaviour = "End.DT6"
	EndDT46     Behaviour = "End.DT46"
	EndB6Encaps Behaviour = "End.B6.Encaps"
	EndR        Behaviour = "End.R"
	EndM        Behaviour = "End.M"
	EndBXC      Behaviour = "End.BXC"
	EndXCopd    Behaviour = "End.XCopd"
	EndCopc     Behaviour = "End.Copc"
)

// Behaviours lists every behaviour.
var Behaviours = []Behaviour{
	End, EndX, EndT, EndDX2, EndDX4, EndDX6, EndDT4, EndDT6, EndDT46, EndB6Encaps, EndR, EndM,
	EndBXC, EndXCopd, EndCopc,
}

// LocalSID is a SID of the node. Fields that its behaviour lacks are zero.
type LocalSID struct {
	Prefix netip.Prefix
	// Table holds the SID.
	Table         uint32
	Behaviour     Behaviour
	PSP, USP, USD bool
	// CSIDBlock, if not 0, selects NEXT-CSID and is the locator block's length.
	// The rest of Prefix is one compressed SID.
	CSIDBlock uint8
	// LookupTable is for End.T, End.DT and End.M. The other behaviours look up
	// in Table.
	LookupTable uint32
	Interface   string
	NextHop     netip.Addr
	VLAN        uint16
	Policy      netip.Addr
	Sequence    SequenceField
	// Channels need not exist: a SID without its channel drops, or with Fallback routes.
	Channels []string
	Fallback bool
	// DataSID is the End.XCopd SID of an End.Copc.
	DataSID netip.Addr
}

// flavoured is the message of End, End.X or End.T.
type flavoured interface {
	GetPsp() bool
	GetUsp() bool
	GetUsd() bool
}

// crossConnect is the message of a behaviour that sends to one neighbour.
type crossConnect interface {
	GetOutgoingInterface() string
	GetNextHop() string
}

func parseLocalSID(c *checker, m *pb.LocalSID) *LocalSID {
	s := &LocalSID{Table: noneAsZero(m.GetInstallationVrfId())}
	sid := c.sid("sid", m.GetSid())
	length := cmp.Or(m.GetPrefixLength(), 128)
	flavours := func(f flavoured) { s.PSP, s.USP, s.USD = f.GetPsp(), f.GetUsp(), f.GetUsd() }
	connect := func(field string, x crossConnect, address func(field, s string) netip.Addr) {
		s.Interface = c.name(field+".outgoingInterface", x.GetOutgoingInterface())
		s.NextHop = address(field+".nextHop", x.GetNextHop())
	}
	compress := func(field string, n *pb.LocalSID_NextCsid) {
		if n != nil {
			s.CSIDBlock, length = parseNextCSID(c, field+".nextCsid", n, m.GetPrefixLength())
		}
	}

	switch f := m.GetEndFunction().(type) {
	case *pb.LocalSID_BaseEndFunction:
		s.Behaviour = End
		flavours(f.BaseEndFunction)
		compress("baseEndFunction", f.BaseEndFunction.GetNextCsid())
	case *pb.LocalSID_EndFunctionX:
		s.Behaviour = EndX
		flavours(f.EndFunctionX)
		compress("endFunctionX", f.EndFunctionX.GetNextCsid())
		connect("endFunctionX", f.EndFunctionX, c.addr6)
	case *pb.LocalSID_EndFunctionT:
		s.Behaviour, s.LookupTable = EndT, noneAsZero(f.EndFunctionT.GetVrfId())
		flavours(f.EndFunctionT)
	case *pb.LocalSID_EndFunctionDx2:
		s.Behaviour = EndDX2
		s.Interface = c.name("endFunctionDx2.outgoingInterface", f.EndFunctionDx2.GetOutgoingInterface())
		s.VLAN = uint16(c.between("endFunctionDx2.vlanTag", noneAsZero(f.EndFunctionDx2.GetVlanTag()), 0, 4094))
	case *pb.LocalSID_EndFunctionDx4:
		s.Behaviour = EndDX4
		connect("endFunctionDx4", f.EndFunctionDx4, c.addr4)
	case *pb.LocalSID_EndFunctionDx6:
		s.Behaviour = EndDX6
		connect("endFunctionDx6", f.EndFunctionDx6, c.addr6)
	case *pb.LocalSID_EndFunctionDt4:
		s.Behaviour, s.LookupTable = EndDT4, noneAsZero(f.EndFunctionDt4.GetVrfId())
	case *pb.LocalSID_EndFunctionDt6:
		s.Behaviour, s.LookupTable = EndDT6, noneAsZero(f.EndFunctionDt6.GetVrfId())
	case *pb.LocalSID_EndFunctionDt46:
		s.Behaviour, s.LookupTable = EndDT46, noneAsZero(f.EndFunctionDt46.GetVrfId())
	case *pb.LocalSID_EndFunctionB6Encaps:
		s.Behaviour, s.Policy = EndB6Encaps, c.sid("endFunctionB6Encaps.policyBsid", f.EndFunctionB6Encaps.GetPolicyBsid())
	case *pb.LocalSID_EndFunctionR:
		s.Behaviour, s.Policy = EndR, c.sid("endFunctionR.policyBsid", f.EndFunctionR.GetPolicyBsid())
	case *pb.LocalSID_EndFunctionM:
		s.Behaviour, s.LookupTable = EndM, noneAsZero(f.EndFunctionM.GetVrfId())
		s.Sequence = parseSequenceField(c, "endFunctionM.sequenceField", f.EndFunctionM.GetSequenceField())
		if s.Sequence.Bits != 0 && uint32(s.Sequence.Offset) < length {
			c.fail("prefixLength", "%d takes in the sequence number, which starts at bit %d", length, s.Sequence.Offset)
		}
	case *pb.LocalSID_EndFunctionBxc:
		s.Behaviour, s.Fallback = EndBXC, f.EndFunctionBxc.GetFallbackToRouting()
		flavours(f.EndFunctionBxc)
		s.Channels = parseSIDChannels(c, f.EndFunctionBxc.GetChannels(), length)
	case *pb.LocalSID_EndFunctionXcopd:
		s.Behaviour = EndXCopd
		c.roomForLabel(length)
	case *pb.LocalSID_EndFunctionCopc:
		s.Behaviour, s.DataSID = EndCopc, c.sid("endFunctionCopc.dataSid", f.EndFunctionCopc.GetDataSid())
		c.roomForLabel(length)
	case *pb.LocalSID_EndFunctionAd:
		c.unimplemented("endFunctionAd", "End.AD")
	default:
		c.fail("endFunction", "a behaviour is required, such as baseEndFunction: {}")
	}

	s.Prefix = netip.PrefixFrom(sid, int(c.between("prefixLength", length, 16, 128)))
	if len(c.problems) == 0 && s.Prefix != s.Prefix.Masked() {
		c.fail("sid", "%s has bits set past its prefix length %d; write %s", sid, length, s.Prefix.Masked().Addr())
	}
	return s
}

func parseNextCSID(c *checker, field string, m *pb.LocalSID_NextCsid, prefixLength uint32) (block uint8, length uint32) {
	blockBits := c.between(field+".blockLength", cmp.Or(m.GetBlockLength(), 32), 8, 112)
	csidBits := c.between(field+".csidLength", cmp.Or(m.GetCsidLength(), 16), 8, 120-blockBits)
	if blockBits%8 != 0 || csidBits%8 != 0 {
		c.fail(field, "blockLength and csidLength must be multiples of 8")
	}
	length = blockBits + csidBits
	if prefixLength != 0 && prefixLength != length {
		c.fail("prefixLength", "%d is not blockLength + csidLength, %d; leave it out", prefixLength, length)
	}
	return uint8(blockBits), length
}

// PopsAt is the prefix of the segments at which the SID applies PSP. With
// NEXT-CSID that is only a segment whose argument is spent.
func (s *LocalSID) PopsAt() netip.Prefix {
	if s.CSIDBlock != 0 {
		return host(s.Prefix.Addr())
	}
	return s.Prefix
}

// Key implements Item.
func (s *LocalSID) Key() string { return LocalSIDKind.Prefix + s.Prefix.Addr().String() }

// Message implements Item.
func (s *LocalSID) Message() proto.Message {
	m := &pb.LocalSID{Sid: text(s.Prefix.Addr()), InstallationVrfId: s.Table}
	var csid *pb.LocalSID_NextCsid
	if s.CSIDBlock != 0 {
		csid = &pb.LocalSID_NextCsid{BlockLength: uint32(s.CSIDBlock), CsidLength: uint32(s.Prefix.Bits()) - uint32(s.CSIDBlock)}
	} else if !s.Prefix.IsSingleIP() {
		m.PrefixLength = uint32(s.Prefix.Bits())
	}
	hop := text(s.NextHop)
	switch s.Behaviour {
	case End:
		m.EndFunction = &pb.LocalSID_BaseEndFunction{BaseEndFunction: &pb.LocalSID_End{Psp: s.PSP, Usp: s.USP, Usd: s.USD, NextCsid: csid}}
	case EndX:
		m.EndFunction = &pb.LocalSID_EndFunctionX{EndFunctionX: &pb.LocalSID_EndX{
			Psp: s.PSP, Usp: s.USP, Usd: s.USD, NextCsid: csid, OutgoingInterface: s.Interface, NextHop: hop,
		}}
	case EndT:
		m.EndFunction = &pb.LocalSID_EndFunctionT{EndFunctionT: &pb.LocalSID_EndT{Psp: s.PSP, Usp: s.USP, Usd: s.USD, VrfId: s.LookupTable}}
	case EndDX2:
		m.EndFunction = &pb.LocalSID_EndFunctionDx2{EndFunctionDx2: &pb.LocalSID_EndDX2{OutgoingInterface: s.Interface, VlanTag: uint32(s.VLAN)}}
	case EndDX4:
		m.EndFunction = &pb.LocalSID_EndFunctionDx4{EndFunctionDx4: &pb.LocalSID_EndDX4{OutgoingInterface: s.Interface, NextHop: hop}}
	case EndDX6:
		m.EndFunction = &pb.LocalSID_EndFunctionDx6{EndFunctionDx6: &pb.LocalSID_EndDX6{OutgoingInterface: s.Interface, NextHop: hop}}
	case EndDT4:
		m.EndFunction = &pb.LocalSID_EndFunctionDt4{EndFunctionDt4: &pb.LocalSID_EndDT4{VrfId: s.LookupTable}}
	case EndDT6:
		m.EndFunction = &pb.LocalSID_EndFunctionDt6{EndFunctionDt6: &pb.LocalSID_EndDT6{VrfId: s.LookupTable}}
	case EndDT46:
		m.EndFunction = &pb.LocalSID_EndFunctionDt46{EndFunctionDt46: &pb.LocalSID_EndDT46{VrfId: s.LookupTable}}
	case EndB6Encaps:
		m.EndFunction = &pb.LocalSID_EndFunctionB6Encaps{EndFunctionB6Encaps: &pb.LocalSID_EndB6Encaps{PolicyBsid: text(s.Policy)}}
	case EndBXC:
		m.EndFunction = &pb.LocalSID_EndFunctionBxc{EndFunctionBxc: &pb.LocalSID_EndBxc{
			Channels: s.Channels, FallbackToRouting: s.Fallback, Psp: s.PSP, Usp: s.USP, Usd: s.USD,
		}}
	case EndXCopd:
		m.EndFunction = &pb.LocalSID_EndFunctionXcopd{EndFunctionXcopd: &pb.LocalSID_EndXcopd{}}
	case EndCopc:
		m.EndFunction = &pb.LocalSID_EndFunctionCopc{EndFunctionCopc: &pb.LocalSID_EndCopc{DataSid: text(s.DataSID)}}
	case EndR:
		m.EndFunction = &pb.LocalSID_EndFunctionR{EndFunctionR: &pb.LocalSID_EndR{PolicyBsid: text(s.Policy)}}
	case EndM:
		m.EndFunction = &pb.LocalSID_EndFunctionM{EndFunctionM: &pb.LocalSID_EndM{VrfId: s.LookupTable, SequenceField: s.Sequence.message()}}
	}
	return m
}

// Relations implements Item.
func (s *LocalSID) Relations() (r Relations) {
	r.claimSID(s.Table, s.Prefix)
	r.needTable(s.Table, true)
	r.needInterface(s.Interface)
	if s.PSP {
		r.claim(penultimateResource(s.Prefix.Addr()))
	}
	switch s.Behaviour {
	case EndDT4:
		r.needTable(s.LookupTable, false)
	case EndDT6, EndT:
		r.needTable(s.LookupTable, true)
	case EndDT46:
		r.needTable(s.LookupTable, false)
		r.needTable(s.LookupTable, true)
	case EndM:
		r.needTable(s.LookupTable, false)
		r.needTable(s.LookupTable, true)
		r.Offers = []Resource{mergingResource(s.Prefix)}
	case EndB6Encaps:
		r.needPolicy(s.Policy, "srhEncapsulation", (*Policy).encapsulates)
	case End, EndXCopd:
		r.Offers = []Resource{behaviourResource(s.Behaviour, s.Prefix.Addr())}
	case EndCopc:
		r.Offers = []Resource{behaviourResource(s.Behaviour, s.Prefix.Addr())}
		r.needBehaviour(s.DataSID, EndXCopd)
	case EndR:
		r.needPolicy(s.Policy, "redundancy", func(p *Policy) bool { return p.Redundancy != nil })
	}
	return r
}

func mergingResource(p netip.Prefix) Resource { return Resource{Class: "End.M SID", Prefix: p} }
