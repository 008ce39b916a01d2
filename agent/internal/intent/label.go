package intent

import (
	"encoding/binary"
	"net/netip"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// LabelSwapKind describes the entries of switching tables.
var LabelSwapKind = &Kind{
	Name: "labels", Descriptor: "sixrail-label-swap", MessageName: "sixrail.v1.LabelSwap",
	Prefix: "config/sixrail/v1/label-swap/", Section: "sixrail_config", Field: "label_swaps",
	typed: parser(parseLabelSwap),
}

// A label is the last LabelBits of an address. Those below FirstLabel are reserved:
// in an outgoing SID, LastHopLabel says that the next node is the last.
const (
	LabelBits    = 20
	FirstLabel   = 16
	LastHopLabel = 3
)

// SplitLabel takes an address apart into an End.XCopd or End.Copc SID and a label.
func SplitLabel(a netip.Addr) (sid netip.Addr, label uint32) {
	b := a.As16()
	label = binary.BigEndian.Uint32(b[12:]) % (1 << LabelBits)
	return WithLabel(a, 0), label
}

// WithLabel replaces the label of an address.
func WithLabel(a netip.Addr, label uint32) netip.Addr {
	b := a.As16()
	binary.BigEndian.PutUint32(b[12:], binary.BigEndian.Uint32(b[12:])>>LabelBits<<LabelBits|label)
	return netip.AddrFrom16(b)
}

// LabelSwap is one entry in the switching table of an End.XCopd SID.
type LabelSwap struct {
	In, Out   netip.Addr
	Interface string
	NextHop   netip.Addr
	KeepSRH   bool
	// Tag is 0 in an intent. Signalling marks its entries with it, and a driver
	// keeps it with the entry.
	Tag uint64
}

func parseLabelSwap(c *checker, m *pb.LabelSwap) *LabelSwap {
	l := &LabelSwap{
		In: c.labelled("inSid", m.GetInSid()), Out: c.sid("outSid", m.GetOutSid()),
		Interface: c.name("outgoingInterface", m.GetOutgoingInterface()), NextHop: c.addr6("nextHop", m.GetNextHop()),
		KeepSRH: m.GetKeepSrh(),
	}
	if _, out := SplitLabel(l.Out); l.Out.IsValid() && out < FirstLabel && out != LastHopLabel {
		c.fail("outSid", "the label %#x is reserved; use 0x10 to 0xfffff, or 3 if the next node is the last", out)
	}
	return l
}

// labelled parses a SID with a label that is not reserved.
func (c *checker) labelled(field, s string) netip.Addr {
	a := c.sid(field, s)
	if _, label := SplitLabel(a); label < FirstLabel {
		c.fail(field, "the label %#x is reserved; use 0x10 to 0xfffff", label)
	}
	return a
}

// Key implements Item.
func (l *LabelSwap) Key() string { return LabelSwapKind.Prefix + l.In.String() }

// Message implements Item.
func (l *LabelSwap) Message() proto.Message {
	return &pb.LabelSwap{InSid: text(l.In), OutSid: text(l.Out), OutgoingInterface: l.Interface, NextHop: text(l.NextHop), KeepSrh: l.KeepSRH}
}

// Relations implements Item.
func (l *LabelSwap) Relations() (r Relations) {
	r.useLabel(l.In)
	r.needInterface(l.Interface)
	if _, out := SplitLabel(l.Out); out == LastHopLabel && !l.KeepSRH {
		r.claim(penultimateResource(l.In))
	}
	return r
}

// useLabel claims a label and needs the SID whose table holds it.
func (r *Relations) useLabel(in netip.Addr) {
	sid, _ := SplitLabel(in)
	r.needBehaviour(sid, EndXCopd)
	r.claim(Resource{Class: "label", Prefix: host(in)})
}

func (c *checker) roomForLabel(prefixLength uint32) {
	if prefixLength > 128-LabelBits {
		c.fail("prefixLength", "%d leaves no room for a label of %d bits; set it to 80, or at most %d", prefixLength, LabelBits, 128-LabelBits)
	}
}
