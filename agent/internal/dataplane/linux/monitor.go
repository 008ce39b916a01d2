package linux

import (
	"errors"
	"fmt"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// monitor is a path monitor. It is changed in place, under the forwarder's lock.
type monitor struct {
	core   core.Monitor
	item   *intent.PathMonitor
	policy *policy
	group  *group
}

func (d *Driver) putMonitor(item *intent.PathMonitor) (err error) {
	p, err := d.policy(item.Policy)
	if err != nil {
		return err
	}
	if p.group != nil {
		return refused(fmt.Errorf("%s is a protection group, and a monitor needs a policy", item.Policy))
	}
	f := d.forwarder
	f.change(func() {
		m, existed := f.monitors[item.Name]
		if !existed {
			m = &monitor{core: f.node.NewMonitor()}
		}
		if err = m.checkTable(p.table); err == nil {
			err = m.configure(f, item, p)
		}
		switch {
		case err == nil:
			f.monitors[item.Name] = m
			err = m.group.follow(f, d.source())
		case !existed:
			m.core.Free()
		}
	})
	return refused(err)
}

// configure gives the core the monitor's settings and its policy's list.
func (m *monitor) configure(f *forwarder, item *intent.PathMonitor, p *policy) error {
	err := m.core.Set(core.MonitorConfig{
		Reverse: item.Reverse, CheckInterval: item.Continuity.Interval, Multiplier: item.Continuity.Multiplier,
		DelayInterval: item.Delay.Interval, DelayByHop: item.Delay.HopByHop, LossInterval: item.LossInterval,
		TrafficClass: item.TrafficClass, PayloadForm: item.PayloadForm, Table: p.table.slot,
	}, p.core, f.clock.both(time.Now()))
	if err != nil {
		return err
	}
	if m.policy != nil {
		m.policy.monitor = nil
	}
	m.item, m.policy, p.monitor = item, p, m
	f.wake()
	return nil
}

// checkTable says whether the monitor's path may be routed in a table.
func (m *monitor) checkTable(t *table) error {
	if m.group != nil && t != m.policy.table {
		return fmt.Errorf("both policies of the protection group %q must be in one VRF; delete the group to move them", m.group.item.Name)
	}
	return nil
}

// checkPolicy says whether the monitor, if there is one, can follow its policy's change.
func (m *monitor) checkPolicy(item *intent.Policy, t *table) error {
	if m == nil {
		return nil
	}
	return errors.Join(m.core.CheckPath(item.PathSegment), m.checkTable(t))
}

func (d *Driver) deleteMonitor(name string) error {
	f := d.forwarder
	m := f.monitors[name]
	if m == nil {
		return nil
	}
	if m.group != nil {
		if err := d.deleteGroup(m.group.item.Name); err != nil {
			return err
		}
	}
	f.change(func() {
		delete(f.monitors, name)
		m.policy.monitor = nil
		m.core.Free()
	})
	return nil
}
