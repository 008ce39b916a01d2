package intent

import (
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ProtectionGroupKind describes pairs of paths of which the traffic uses one.
var ProtectionGroupKind = &Kind{
	Name: "groups", Descriptor: "sixrail-protection-group", MessageName: "sixrail.v1.ProtectionGroup",
	Prefix: "config/sixrail/v1/protection-group/", Section: "sixrail_config", Field: "protection_groups",
	typed: parser(parseProtectionGroup),
}

// ProtectionGroup is a policy, in the default table, whose two paths are those of
// two monitors.
type ProtectionGroup struct {
	Name string
	BSID netip.Addr
	// Working and Protection are the names of the monitors.
	Working, Protection    string
	Type                   pb.ProtectionGroup_Type
	Revertive              bool
	WaitToRestore, HoldOff time.Duration
}

func parseProtectionGroup(c *checker, m *pb.ProtectionGroup) *ProtectionGroup {
	g := &ProtectionGroup{
		Name: c.name("name", m.GetName()), BSID: c.sid("bsid", m.GetBsid()),
		Working: c.name("working", m.GetWorking()), Protection: c.name("protection", m.GetProtection()),
		Type:          pb.ProtectionGroup_Type(c.between("type", uint32(m.GetType()), 0, uint32(pb.ProtectionGroup_UNIDIRECTIONAL_1_PLUS_1))),
		Revertive:     m.GetRevertive(),
		WaitToRestore: c.duration("waitToRestore", m.GetWaitToRestore(), 5*time.Minute, 10*time.Millisecond, time.Hour),
		HoldOff:       c.duration("holdOff", m.GetHoldOff(), 0, 0, 10*time.Second),
	}
	if g.Working == g.Protection {
		c.fail("protection", "%q is also the working path; name another monitor", g.Protection)
	}
	return g
}

// Key implements Item.
func (g *ProtectionGroup) Key() string { return ProtectionGroupKind.Prefix + g.Name }

// Message implements Item.
func (g *ProtectionGroup) Message() proto.Message {
	m := &pb.ProtectionGroup{
		Name: g.Name, Bsid: text(g.BSID), Working: g.Working, Protection: g.Protection,
		Type: g.Type, Revertive: g.Revertive, WaitToRestore: durationpb.New(g.WaitToRestore),
	}
	if g.HoldOff != 0 {
		m.HoldOff = durationpb.New(g.HoldOff)
	}
	return m
}

// Relations implements Item.
func (g *ProtectionGroup) Relations() (r Relations) {
	r.offerPolicy(0, g.BSID)
	for _, monitor := range []string{g.Working, g.Protection} {
		r.need(monitorResource(monitor))
		r.claim(monitorResource(monitor))
	}
	return r
}

// The binding SID is the group's name as a policy.
func (g *ProtectionGroup) replaces(old Item) bool { return old.(*ProtectionGroup).BSID != g.BSID }
