package linux

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// policy is an SR policy. It is changed in place, under the forwarder's lock.
type policy struct {
	// core is zero once the policy has been deleted.
	core    core.Policy
	table   *table
	traffic traffic
	// named is set if its lists have Path Segments.
	named bool

	// A policy has an item, and may have a monitor, or else it is a group's.
	item    *intent.Policy
	monitor *monitor
	group   *group
	binding *sid
	// targets has the first segment of each list.
	targets []*target
}

func (d *Driver) policy(bsid netip.Addr) (*policy, error) {
	if p := d.policies[bsid]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("there is no policy %s", bsid)
}

func policyConfig(item *intent.Policy) core.PolicyConfig {
	config := core.PolicyConfig{Mode: core.Weighted, Insert: item.Insert, Reduced: item.Reduced, OFlagEvery: item.OFlagEvery}
	if r := item.Redundancy; r != nil {
		config.Mode, config.Carried, config.Field, config.MergingPrefixLength = core.Redundant, r.Carried, core.Field(r.Field), r.MergingPrefixLength
	} else if item.Spray {
		config.Mode = core.Spray
	}
	for _, l := range item.Lists {
		config.Lists = append(config.Lists, core.List{Weight: l.Weight, Segments: l.Segments, PathSegment: item.PathSegment})
	}
	return config
}

func (d *Driver) putPolicy(item *intent.Policy) error {
	t, err := d.table(item.Table)
	if err != nil {
		return err
	}
	if p := d.policies[item.BSID]; p != nil && p.group != nil {
		return refused(fmt.Errorf("the protection group %q has this binding SID", p.group.item.Name))
	}
	return d.bindPolicy(item.BSID, t, func(p *policy) error { return d.configurePolicy(p, item, t) })
}

// bindPolicy makes or changes a policy, and puts its binding SID into a table.
func (d *Driver) bindPolicy(bsid netip.Addr, t *table, configure func(*policy) error) error {
	prefix := hostPrefix(bsid)
	binding, err := newSID(t, core.SIDConfig{Prefix: prefix, Behaviour: string(intent.EndB6Encaps)})
	if err != nil {
		return err
	}
	p, existed := d.policies[bsid]
	if !existed {
		p = &policy{core: core.NewPolicy()}
		d.policies[bsid] = p
	}
	binding.policy = p
	if err = configure(p); err == nil {
		err = d.placeSID(binding, prefix)
	}
	if err != nil {
		if !existed {
			err = errors.Join(err, d.unbindPolicy(bsid))
		}
		return err
	}
	old := p.binding
	if p.binding = binding; old == nil {
		return nil
	}
	return d.removeSID(old, prefix)
}

func (d *Driver) configurePolicy(p *policy, item *intent.Policy, t *table) (err error) {
	var ids, oldIDs []targetID
	for _, l := range item.Lists {
		ids = append(ids, targetID{t, l.Segments[0]})
	}
	for _, old := range p.targets {
		oldIDs = append(oldIDs, old.targetID)
	}
	targets := d.retarget(p, p.targets, ids...)
	var refusal error
	d.forwarder.change(func() {
		if refusal = p.monitor.checkPolicy(item, t); refusal == nil {
			refusal = p.core.Set(policyConfig(item))
		}
		if refusal == nil {
			p.item, p.table, p.targets, p.named = item, t, targets, item.PathSegment.IsValid()
			d.forwarder.policies[p] = struct{}{}
			err = p.route(d.forwarder, d.source())
		}
	})
	if refusal != nil {
		p.targets = d.retarget(p, targets, oldIDs...)
		return refused(refusal)
	}
	return err
}

// route gives the core the lists' sources and MTUs, for the monitor and its group too.
func (p *policy) route(f *forwarder, source netip.Addr) error {
	for list, t := range p.targets {
		p.core.Route(list, cmp.Or(source, t.source), t.mtu)
	}
	if m := p.monitor; m != nil {
		return errors.Join(m.configure(f, m.item, p), m.group.follow(f, source))
	}
	return nil
}

func (p *policy) follow(d *Driver) (err error) {
	d.forwarder.change(func() { err = p.route(d.forwarder, d.source()) })
	return err
}

func (d *Driver) deletePolicy(bsid netip.Addr) error {
	if p := d.policies[bsid]; p != nil && p.group == nil {
		return d.unbindPolicy(bsid)
	}
	return nil
}

// unbindPolicy removes a policy that exists, with its monitor or its group.
func (d *Driver) unbindPolicy(bsid netip.Addr) error {
	p := d.policies[bsid]
	if p.monitor != nil {
		if err := d.deleteMonitor(p.monitor.item.Name); err != nil {
			return err
		}
	}
	if p.binding != nil {
		if err := d.removeSID(p.binding, hostPrefix(bsid)); err != nil {
			return err
		}
	}
	d.retarget(p, p.targets)
	delete(d.policies, bsid)
	d.forwarder.change(func() { d.forwarder.freePolicy(p) })
	return nil
}
