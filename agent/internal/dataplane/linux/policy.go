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

	item    *intent.Policy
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
	prefix := hostPrefix(item.BSID)
	binding, err := newSID(t, core.SIDConfig{Prefix: prefix, Behaviour: string(intent.EndB6Encaps)})
	if err != nil {
		return err
	}
	p, existed := d.policies[item.BSID]
	if !existed {
		p = &policy{core: core.NewPolicy()}
		d.policies[item.BSID] = p
	}
	binding.policy = p
	if err = d.configurePolicy(p, item, t); err == nil {
		err = d.placeSID(binding, prefix)
	}
	if err != nil {
		if !existed {
			err = errors.Join(err, d.deletePolicy(item.BSID))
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
	d.forwarder.change(func() {
		if err = p.core.Set(policyConfig(item)); err == nil {
			p.item, p.table, p.targets = item, t, targets
			p.route(d.source())
			d.forwarder.policies[p] = struct{}{}
		}
	})
	if err != nil {
		p.targets = d.retarget(p, targets, oldIDs...)
		return refused(err)
	}
	return nil
}

func (p *policy) route(source netip.Addr) {
	for list, t := range p.targets {
		p.core.Route(list, cmp.Or(source, t.source), t.mtu)
	}
}

func (p *policy) follow(d *Driver) error {
	d.forwarder.change(func() { p.route(d.source()) })
	return nil
}

func (d *Driver) deletePolicy(bsid netip.Addr) error {
	p := d.policies[bsid]
	if p == nil {
		return nil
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
