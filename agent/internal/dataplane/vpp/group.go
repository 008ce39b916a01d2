package vpp

import (
	"context"
	"slices"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The types and the conditions have the same numbers in the API as in the agent.
func (s *session) putGroup(ctx context.Context, g *intent.ProtectionGroup) error {
	return s.do(ctx, &sixrail.SixrailGroupSet{Group: sixrail.SixrailGroup{
		Owner: owner, Name: g.Name, Bsid: toIP6(g.BSID), Working: g.Working, Protection: g.Protection, Type: sixrail.SixrailGroupType(g.Type),
		HoldOffUs: toMicroseconds(g.HoldOff), Revertive: g.Revertive, WaitToRestoreUs: toMicroseconds(g.WaitToRestore),
	}})
}

func (s *session) deleteGroup(ctx context.Context, g *intent.ProtectionGroup) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailGroupDel{Owner: owner, Name: g.Name}))
}

// groups returns the agent's groups whose serial is above `since`.
func (s *session) groups(ctx context.Context, since uint64) ([]*sixrail.SixrailGroupDetails, error) {
	details, err := dump[sixrail.SixrailGroupDetails](ctx, s.conn, &sixrail.SixrailGroupDump{Since: since})
	return slices.DeleteFunc(details, func(d *sixrail.SixrailGroupDetails) bool { return d.Group.Owner != owner }), err
}

func (s *session) dumpGroups(ctx context.Context, r *reading) error {
	details, err := s.groups(ctx, 0)
	for _, d := range details {
		g := &d.Group
		r.add(&intent.ProtectionGroup{
			Name: g.Name, BSID: fromIP6(g.Bsid), Working: g.Working, Protection: g.Protection, Type: pb.ProtectionGroup_Type(g.Type),
			HoldOff: fromMicroseconds(g.HoldOffUs), Revertive: g.Revertive, WaitToRestore: fromMicroseconds(g.WaitToRestoreUs),
		})
	}
	return err
}

func (s *session) countGroups(ctx context.Context, c *dataplane.Counters) error {
	details, err := s.groups(ctx, 0)
	for _, d := range details {
		c.Policies[fromIP6(d.Group.Bsid)] = dataplane.Traffic{Packets: d.Packets, Bytes: d.Bytes}
	}
	return err
}

// GroupStates implements dataplane.Paths.
func (d *Driver) GroupStates(ctx context.Context, since uint64) (map[string]dataplane.GroupState, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	details, err := s.groups(ctx, since)
	states := make(map[string]dataplane.GroupState, len(details))
	for _, d := range details {
		g := &d.State
		states[d.Group.Name] = dataplane.GroupState{
			Selection: dataplane.Selection(g.Selection), Working: dataplane.Condition(g.Working), Protection: dataplane.Condition(g.Protection),
			Serial: g.Serial, Switches: g.Switches, DetectedAt: fromUnix(g.DetectedAt), SwitchedAt: fromUnix(g.SwitchedAt),
		}
	}
	return states, err
}

// selectionsPerRequest keeps a request, at 74 bytes a group, within socketBuffer.
const selectionsPerRequest = 1024

// Select implements dataplane.Paths.
func (d *Driver) Select(ctx context.Context, selections map[string]dataplane.Selection) error {
	s, err := d.current()
	if err != nil {
		return err
	}
	groups := make([]sixrail.SixrailGroupSelection, 0, len(selections))
	for name, selection := range selections {
		groups = append(groups, sixrail.SixrailGroupSelection{Name: name, Selection: sixrail.SixrailSelection(selection)})
	}
	for some := range slices.Chunk(groups, selectionsPerRequest) {
		if err := s.do(ctx, &sixrail.SixrailGroupsSelect{Owner: owner, Groups: some}); err != nil {
			return err
		}
	}
	return nil
}
