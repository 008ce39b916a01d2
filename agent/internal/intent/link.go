package intent

import (
	"cmp"
	"fmt"
	"math/bits"
	"path"
	"strings"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Link is what an interface is made from. Its values are comparable.
type Link interface {
	// Type is the interface type that has this link.
	Type() pb.Interface_Type
	fill(*pb.Interface)
	relate(*Relations)
}

// AFPacket attaches to an existing Linux interface.
type AFPacket struct{ HostName string }

// Loopback is an interface without a wire.
type Loopback struct{}

// Port is an interface that the data plane already has under the intent's name.
type Port struct{}

// SubInterface is a VLAN on another interface.
type SubInterface struct {
	Parent string
	VLAN   uint16
}

// Memif is a shared-memory interface.
type Memif struct {
	Mode   pb.MemifLink_MemifMode
	Master bool
	ID     uint32
	// Socket is empty for VPP's default.
	Socket, Secret                           string
	RingSize, BufferSize, RxQueues, TxQueues uint32
}

// Tap makes a new Linux interface as its other end.
type Tap struct {
	// HostName is the data plane's choice when empty, as the ring sizes are when 0.
	HostName               string
	RxRingSize, TxRingSize uint32
	GSO, TUN               bool
}

// IsEthernet reports whether the link carries Ethernet frames.
func IsEthernet(l Link) bool {
	switch l := l.(type) {
	case Memif:
		return l.Mode == pb.MemifLink_ETHERNET
	case Tap:
		return !l.TUN
	}
	return true
}

// linkFields names the member of the `link` oneof that each type takes.
var linkFields = map[pb.Interface_Type]string{
	pb.Interface_SUB_INTERFACE: "sub", pb.Interface_MEMIF: "memif", pb.Interface_AF_PACKET: "afpacket",
	pb.Interface_TAP: "tap", pb.Interface_SOFTWARE_LOOPBACK: "", pb.Interface_DPDK: "",
}

func parseLink(c *checker, m *pb.Interface) Link {
	want, implemented := linkFields[m.GetType()]
	if _, named := pb.Interface_Type_name[int32(m.GetType())]; !named || m.GetType() == pb.Interface_UNDEFINED_TYPE {
		c.fail("type", "one of AF_PACKET, SOFTWARE_LOOPBACK, SUB_INTERFACE, MEMIF, TAP and DPDK is required")
		return Port{}
	} else if !implemented {
		c.unimplemented("type", "the interface type "+m.GetType().String())
		return Port{}
	}
	r := m.ProtoReflect()
	if f := r.WhichOneof(r.Descriptor().Oneofs().ByName("link")); f != nil && f.JSONName() != want {
		c.fail(f.JSONName(), "an interface of type %s does not have it", m.GetType())
	}
	switch m.GetType() {
	case pb.Interface_AF_PACKET:
		if m.GetAfpacket().GetLinuxInterface() != "" {
			c.unimplemented("afpacket.linuxInterface", "a reference to linuxConfig (use hostIfName)")
			return AFPacket{}
		}
		return AFPacket{HostName: c.hostName("afpacket.hostIfName", m.GetAfpacket().GetHostIfName())}
	case pb.Interface_SUB_INTERFACE:
		return parseSubInterface(c, m.GetSub())
	case pb.Interface_MEMIF:
		return parseMemif(c, m.GetMemif())
	case pb.Interface_TAP:
		return parseTap(c, m.GetTap())
	case pb.Interface_SOFTWARE_LOOPBACK:
		return Loopback{}
	default:
		return Port{}
	}
}

func (c *checker) hostName(field, s string) string {
	if c.name(field, s); len(s) > 15 || strings.ContainsAny(s, "/: ") || s == "." || s == ".." {
		c.fail(field, "%q is not a Linux interface name: up to 15 bytes, without a slash, colon or space", s)
	}
	return s
}

func (c *checker) ringSize(field string, n uint32) uint32 {
	if bits.OnesCount32(n) > 1 || n > 32768 {
		c.fail(field, "%d is not a power of two up to 32768", n)
	}
	return n
}

func parseSubInterface(c *checker, m *pb.SubInterface) Link {
	if m.GetTagRwOption() != pb.SubInterface_DISABLED || m.GetPushDot1Q() || m.GetTag1() != 0 || m.GetTag2() != 0 {
		c.unimplemented("sub.tagRwOption", "tag rewriting")
	}
	return SubInterface{
		Parent: c.name("sub.parentName", m.GetParentName()),
		VLAN:   uint16(c.between("sub.subId", m.GetSubId(), 1, 4094)),
	}
}

func parseMemif(c *checker, m *pb.MemifLink) Link {
	l := Memif{
		Mode: m.GetMode(), Master: m.GetMaster(), ID: m.GetId(), Socket: m.GetSocketFilename(), Secret: m.GetSecret(),
		RingSize:   c.ringSize("memif.ringSize", cmp.Or(m.GetRingSize(), 1024)),
		BufferSize: c.between("memif.bufferSize", cmp.Or(m.GetBufferSize(), 2048), 128, 65535),
		RxQueues:   c.between("memif.rxQueues", cmp.Or(m.GetRxQueues(), 1), 1, 255),
		TxQueues:   c.between("memif.txQueues", cmp.Or(m.GetTxQueues(), 1), 1, 255),
	}
	c.between("memif.mode", uint32(l.Mode), 0, uint32(pb.MemifLink_PUNT_INJECT))
	if len(l.Secret) > 23 {
		c.fail("memif.secret", "it is longer than 23 bytes")
	}
	if l.Socket != "" && (!path.IsAbs(l.Socket) || len(l.Socket) > 107 || strings.ContainsRune(l.Socket, 0)) {
		c.fail("memif.socketFilename", "it must be an absolute path of up to 107 bytes")
	}
	return l
}

func parseTap(c *checker, m *pb.TapLink) Link {
	l := Tap{
		RxRingSize: c.ringSize("tap.rxRingSize", m.GetRxRingSize()), TxRingSize: c.ringSize("tap.txRingSize", m.GetTxRingSize()),
		GSO: m.GetEnableGso(), TUN: m.GetEnableTunnel(),
	}
	if m.GetHostIfName() != "" {
		l.HostName = c.hostName("tap.hostIfName", m.GetHostIfName())
	}
	if v := m.GetVersion(); v != 0 && v != 2 {
		c.unimplemented("tap.version", fmt.Sprintf("TAP version %d", v))
	}
	if m.GetToMicroservice() != "" {
		c.unimplemented("tap.toMicroservice", "moving the interface to a container")
	}
	return l
}

// Type implements Link.
func (AFPacket) Type() pb.Interface_Type { return pb.Interface_AF_PACKET }

// Type implements Link.
func (Loopback) Type() pb.Interface_Type { return pb.Interface_SOFTWARE_LOOPBACK }

// Type implements Link.
func (Port) Type() pb.Interface_Type { return pb.Interface_DPDK }

// Type implements Link.
func (SubInterface) Type() pb.Interface_Type { return pb.Interface_SUB_INTERFACE }

// Type implements Link.
func (Memif) Type() pb.Interface_Type { return pb.Interface_MEMIF }

// Type implements Link.
func (Tap) Type() pb.Interface_Type { return pb.Interface_TAP }

func (l Loopback) fill(m *pb.Interface) { m.Type = l.Type() }

func (l Port) fill(m *pb.Interface) { m.Type = l.Type() }

func (l AFPacket) fill(m *pb.Interface) {
	m.Type, m.Link = l.Type(), &pb.Interface_Afpacket{Afpacket: &pb.AfpacketLink{HostIfName: l.HostName}}
}

func (l SubInterface) fill(m *pb.Interface) {
	m.Type, m.Link = l.Type(), &pb.Interface_Sub{Sub: &pb.SubInterface{ParentName: l.Parent, SubId: uint32(l.VLAN)}}
}

func (l Memif) fill(m *pb.Interface) {
	m.Type, m.Link = l.Type(), &pb.Interface_Memif{Memif: &pb.MemifLink{
		Mode: l.Mode, Master: l.Master, Id: l.ID, SocketFilename: l.Socket, Secret: l.Secret,
		RingSize: l.RingSize, BufferSize: l.BufferSize, RxQueues: l.RxQueues, TxQueues: l.TxQueues,
	}}
}

func (l Tap) fill(m *pb.Interface) {
	m.Type, m.Link = l.Type(), &pb.Interface_Tap{Tap: &pb.TapLink{
		Version: 2, HostIfName: l.HostName, RxRingSize: l.RxRingSize, TxRingSize: l.TxRingSize,
		EnableGso: l.GSO, EnableTunnel: l.TUN,
	}}
}

func (Loopback) relate(*Relations) {}

func (Port) relate(*Relations) {}

func (l AFPacket) relate(r *Relations) { r.claim(Resource{Class: "host interface", Name: l.HostName}) }

func (l SubInterface) relate(r *Relations) {
	r.needInterface(l.Parent)
	r.claim(Resource{Class: fmt.Sprintf("VLAN %d on", l.VLAN), Name: l.Parent})
}

func (l Memif) relate(r *Relations) {
	r.claim(Resource{Class: fmt.Sprintf("memif %d on the socket", l.ID), Name: cmp.Or(l.Socket, "default")})
}

func (l Tap) relate(r *Relations) {
	if l.HostName != "" {
		r.claim(Resource{Class: "TAP device", Name: l.HostName})
	}
}
