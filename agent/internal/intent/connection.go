package intent

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ConnectionKind describes signalled paths.
var ConnectionKind = &Kind{
	Name: "connections", Descriptor: "sixrail-connection", MessageName: "sixrail.v1.Connection",
	Prefix: "config/sixrail/v1/connection/", Section: "sixrail_config", Field: "connections",
	typed: parser(parseConnection),
}

// The range of the refresh interval of a connection or a reservation.
const (
	MinRefresh = 100 * time.Millisecond
	MaxRefresh = time.Hour
)

// Connection is a path that this node signals. It lives in the agent, which
// gives the driver its labels and its policy.
type Connection struct {
	Name string
	// Hops start with this node.
	Hops  []Hop
	Final netip.Addr
	// BSID and First may each be unset.
	BSID, First netip.Addr
	KeepSRH     bool
	Refresh     time.Duration
	// KBPS is 0 for a connection without bandwidth.
	KBPS     uint64
	Priority uint8
}

// Hop is a node of a connection, and optionally its link to the next.
type Hop struct {
	SID       netip.Addr
	Interface string
	NextHop   netip.Addr
}

func parseConnection(c *checker, m *pb.Connection) *Connection {
	n := &Connection{
		Name: c.name("name", m.GetName()), Final: c.sid("finalSid", m.GetFinalSid()), KeepSRH: m.GetKeepSrh(),
		Refresh: c.refresh(m.GetRefreshInterval()),
	}
	if m.GetKbps() != 0 {
		n.KBPS, n.Priority = c.kbps(m.GetKbps()), c.priority(m.GetPriority())
	} else if m.GetPriority() != 0 {
		c.fail("priority", "only a connection with kbps has one")
	}
	if strings.TrimSpace(m.GetBsid()) != "" {
		n.BSID = c.sid("bsid", m.GetBsid())
	}
	if strings.TrimSpace(m.GetFirstSid()) != "" {
		n.First = c.labelled("firstSid", m.GetFirstSid())
	}
	if len(m.GetHops()) < 2 {
		c.fail("hops", "at least two are required: this node and the last")
	}
	if c.within("hops", len(m.GetHops()), "hops", MaxHops) {
		for i, h := range m.GetHops() {
			n.Hops = append(n.Hops, parseHop(c, index("hops", i), h, n.Hops))
		}
	}
	if last := len(n.Hops) - 1; last > 0 && n.Hops[last].Interface != "" {
		c.fail(index("hops", last)+".outgoingInterface", "the last hop has no link to a next one; leave it and nextHop out")
	}
	return n
}

func parseHop(c *checker, field string, m *pb.Connection_Hop, before []Hop) Hop {
	h := Hop{SID: c.sid(field+".sid", m.GetSid())}
	if _, label := SplitLabel(h.SID); label != 0 {
		c.fail(field+".sid", "%s has a label; write the End.Copc SID without one", h.SID)
	}
	if slices.ContainsFunc(before, func(o Hop) bool { return o.SID == h.SID }) {
		c.fail(field+".sid", "%s is listed twice, which makes a loop", h.SID)
	}
	if m.GetOutgoingInterface() != "" || strings.TrimSpace(m.GetNextHop()) != "" {
		h.Interface, h.NextHop = c.name(field+".outgoingInterface", m.GetOutgoingInterface()), c.addr6(field+".nextHop", m.GetNextHop())
	}
	return h
}

// Key implements Item.
func (n *Connection) Key() string { return ConnectionKind.Prefix + n.Name }

// Message implements Item.
func (n *Connection) Message() proto.Message {
	m := &pb.Connection{
		Name: n.Name, FinalSid: text(n.Final), Bsid: text(n.BSID), FirstSid: text(n.First),
		KeepSrh: n.KeepSRH, RefreshInterval: durationpb.New(n.Refresh), Kbps: n.KBPS, Priority: uint32(n.Priority),
	}
	for _, h := range n.Hops {
		m.Hops = append(m.Hops, &pb.Connection_Hop{Sid: text(h.SID), OutgoingInterface: h.Interface, NextHop: text(h.NextHop)})
	}
	return m
}

// Relations implements Item.
func (n *Connection) Relations() (r Relations) {
	r.needBehaviour(n.Hops[0].SID, EndCopc)
	r.needInterface(n.Hops[0].Interface)
	if n.First.IsValid() {
		r.useLabel(n.First)
		if !n.KeepSRH {
			r.claim(penultimateResource(n.First))
		}
	}
	if n.BSID.IsValid() {
		r.offerPolicy(0, n.BSID)
	}
	return r
}

// Policy is the policy of a connection with a BSID, which `first` enters.
func (n *Connection) Policy(first netip.Addr) *Policy {
	return &Policy{BSID: n.BSID, Lists: []SegmentList{{Weight: 1, Segments: []netip.Addr{first, n.Final}}}}
}
