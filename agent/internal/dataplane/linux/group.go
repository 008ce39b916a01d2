package linux

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// group is a protection group. It is changed in place, under the forwarder's lock.
type group struct {
	core core.Group
	item *intent.ProtectionGroup
	// policy sends on the lists of the working and the protection path.
	policy *policy
	paths  [2]*monitor
}

var groupTypes = map[pb.ProtectionGroup_Type]core.GroupType{
	pb.ProtectionGroup_BIDIRECTIONAL_1_TO_1:    core.OneToOne,
	pb.ProtectionGroup_BIDIRECTIONAL_1_PLUS_1:  core.OnePlusOne,
	pb.ProtectionGroup_UNIDIRECTIONAL_1_PLUS_1: core.OnePlusOneUnidirectional,
}

func (d *Driver) putGroup(item *intent.ProtectionGroup) error {
	f := d.forwarder
	var paths [2]*monitor
	for i, name := range []string{item.Working, item.Protection} {
		if paths[i] = f.monitors[name]; paths[i] == nil {
			return fmt.Errorf("there is no path monitor %q", name)
		}
	}
	g := f.groups[item.Name]
	if p := d.policies[item.BSID]; g == nil && p != nil || g != nil && g.policy != p {
		return refused(fmt.Errorf("the binding SID %s is not the group's own", item.BSID))
	}
	return d.bindPolicy(item.BSID, d.tables[0], func(p *policy) (err error) {
		f.change(func() {
			if p.group == nil {
				p.group = &group{core: f.node.NewGroup(), policy: p}
			}
			if err = p.group.configure(f, item, paths, d.source()); err == nil {
				f.groups[item.Name] = p.group
			}
		})
		return refused(err)
	})
}

// configure gives the core the group's settings, and its policy the paths' lists and routes.
func (g *group) configure(f *forwarder, item *intent.ProtectionGroup, paths [2]*monitor, source netip.Addr) error {
	config := core.GroupConfig{Working: paths[0].core, Protection: paths[1].core, Type: groupTypes[item.Type], HoldOff: item.HoldOff}
	if err := g.core.Set(config, g.policy.core, f.clock.both(time.Now())); err != nil {
		return err
	}
	g.leavePaths()
	g.item, g.paths, g.policy.table, g.policy.named = item, paths, paths[0].policy.table, true
	for list, m := range paths {
		first := m.policy.targets[0]
		g.policy.core.Route(list, cmp.Or(source, first.source), first.mtu)
		m.group = g
	}
	f.policies[g.policy] = struct{}{}
	f.wake()
	return nil
}

// follow takes over a change of one of the paths, if there is a group.
func (g *group) follow(f *forwarder, source netip.Addr) error {
	if g == nil {
		return nil
	}
	return g.configure(f, g.item, g.paths, source)
}

func (g *group) leavePaths() {
	for _, m := range g.paths {
		if m != nil {
			m.group = nil
		}
	}
}

func (f *forwarder) freeGroup(g *group) {
	if g.item != nil {
		delete(f.groups, g.item.Name)
	}
	g.leavePaths()
	g.core.Free()
}

func (d *Driver) deleteGroup(name string) error {
	if g := d.forwarder.groups[name]; g != nil {
		return d.unbindPolicy(g.item.BSID)
	}
	return nil
}
