package intent

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// MergeFlowKind describes the flows that End.M merges.
var MergeFlowKind = &Kind{
	Name: "flows", Descriptor: "sixrail-merge-flow", MessageName: "sixrail.v1.MergeFlow",
	Prefix: "config/sixrail/v1/merge-flow/", Section: "sixrail_config", Field: "merge_flows",
	typed: parser(parseMergeFlow),
}

// MergeFlow is the elimination state of one protected flow.
type MergeFlow struct {
	Name string
	// SIDs are sorted.
	SIDs         []netip.Addr
	Window       uint32
	ResetTimeout time.Duration
	// Ordering is zero when packets pass as they come.
	Ordering Ordering
	Copies   uint8
	// Policy, if set, takes the passed packets. Otherwise Interface, if set,
	// takes those that are Ethernet frames.
	Policy    netip.Addr
	Interface string
}

// Ordering bounds the wait for a missing packet.
type Ordering struct {
	MaxDelay   time.Duration
	MaxPackets uint32
}

func parseMergeFlow(c *checker, m *pb.MergeFlow) *MergeFlow {
	f := &MergeFlow{
		Name:         c.name("name", m.GetName()),
		Window:       c.between("window", cmp.Or(m.GetWindow(), 4096), 2, 1<<27),
		ResetTimeout: c.duration("resetTimeout", m.GetResetTimeout(), 100*time.Millisecond, time.Millisecond, time.Hour),
		Copies:       uint8(cmp.Or(m.GetCopies(), 2)),
		Interface:    c.text("outgoingInterface", m.GetOutgoingInterface()),
	}
	c.within("copies", int(m.GetCopies()), "copies", MaxCopies)
	if len(m.GetSids()) == 0 {
		c.fail("sids", "at least one merging SID, with the flow ID in its argument, is required")
	}
	if c.within("sids", len(m.GetSids()), "flowSids", MaxFlowSIDs) {
		for i, s := range m.GetSids() {
			sid := c.sid(index("sids", i), s)
			if slices.Contains(f.SIDs, sid) {
				c.fail(index("sids", i), "%s is listed twice", sid)
			}
			f.SIDs = append(f.SIDs, sid)
		}
		slices.SortFunc(f.SIDs, netip.Addr.Compare)
	}
	if o := m.GetOrdering(); o != nil {
		f.Ordering = Ordering{
			MaxDelay:   c.duration("ordering.maxDelay", o.GetMaxDelay(), 50*time.Millisecond, 100*time.Microsecond, 10*time.Second),
			MaxPackets: cmp.Or(o.GetMaxPackets(), 1024),
		}
		c.within("ordering.maxPackets", int(f.Ordering.MaxPackets), "orderingDepth", MaxOrderingDepth)
	}
	if strings.TrimSpace(m.GetPolicyBsid()) != "" {
		f.Policy = c.sid("policyBsid", m.GetPolicyBsid())
		if f.Interface != "" {
			c.fail("outgoingInterface", "the packets go to policyBsid; leave one of the two out")
		}
	}
	return f
}

// Key implements Item.
func (f *MergeFlow) Key() string { return MergeFlowKind.Prefix + f.Name }

// Message implements Item.
func (f *MergeFlow) Message() proto.Message {
	m := &pb.MergeFlow{
		Name: f.Name, Sids: texts(f.SIDs), Window: f.Window, ResetTimeout: durationpb.New(f.ResetTimeout),
		Copies: uint32(f.Copies), PolicyBsid: text(f.Policy), OutgoingInterface: f.Interface,
	}
	if o := f.Ordering; o != (Ordering{}) {
		m.Ordering = &pb.MergeFlow_Ordering{MaxDelay: durationpb.New(o.MaxDelay), MaxPackets: o.MaxPackets}
	}
	return m
}

// Relations implements Item.
func (f *MergeFlow) Relations() (r Relations) {
	for _, sid := range f.SIDs {
		r.claim(Resource{Class: "flow ID", Prefix: host(sid)})
		r.Needs = append(r.Needs, Need{
			Label:    fmt.Sprintf("End.M SID that covers %s, with a sequence number outside the flow ID and wide enough for the window %d", sid, f.Window),
			Resource: mergingResource(host(sid)),
			Covering: true,
			Accepts: func(provider Item) bool {
				field := provider.(*LocalSID).Sequence
				return field.clearIn(sid) && f.Window <= 1<<(field.Width()-1)
			},
		})
	}
	if f.Policy.IsValid() {
		r.needPolicy(f.Policy, "srhEncapsulation", (*Policy).encapsulates)
	}
	r.needInterface(f.Interface)
	return r
}
