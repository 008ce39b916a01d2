package linux

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// setGlobal takes nil for no settings. If it fails, the old ones stay.
func (d *Driver) setGlobal(g *intent.Global) error {
	old := d.global
	if err := d.moveGlobal(old, g); err != nil {
		return errors.Join(err, d.moveGlobal(g, old))
	}
	return nil
}

func (d *Driver) moveGlobal(from, to *intent.Global) (err error) {
	d.global = to
	from, to = cmp.Or(from, &intent.Global{}), cmp.Or(to, &intent.Global{})
	t := d.tables[0]
	place := func(config core.SIDConfig, use func(*uses, *sid)) error {
		s, err := newSID(t, config)
		if err != nil {
			return err
		}
		return d.edit(t, config.Prefix, func(u *uses) { use(u, s) })
	}
	for _, p := range to.Locators {
		config := core.SIDConfig{Prefix: p, Behaviour: core.Locator, Silent: to.DropUnknown}
		err = errors.Join(err, place(config, func(u *uses, s *sid) { u.locator = s }))
	}
	if to.Source.IsValid() {
		config := core.SIDConfig{Prefix: hostPrefix(to.Source), Behaviour: core.Source}
		err = errors.Join(err, place(config, func(u *uses, s *sid) { u.source = s }))
	}
	for _, p := range from.Locators {
		if !slices.Contains(to.Locators, p) {
			err = errors.Join(err, d.edit(t, p, func(u *uses) { u.locator = nil }))
		}
	}
	if from.Source != to.Source {
		d.forwarder.change(func() { d.forwarder.source = to.Source })
		for _, p := range d.policies {
			err = errors.Join(err, p.follow(d))
		}
		if from.Source.IsValid() {
			err = errors.Join(err, d.edit(t, hostPrefix(from.Source), func(u *uses) { u.source = nil }))
		}
	}
	for _, p := range d.ports {
		if p.item.DomainEdge && !p.gone() {
			err = errors.Join(err, d.syncIngress(p))
		}
	}
	return err
}

// source is the configured source address of outer headers, if any.
func (d *Driver) source() netip.Addr {
	if d.global == nil {
		return netip.Addr{}
	}
	return d.global.Source
}
