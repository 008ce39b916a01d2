package linux

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// Labels live in the core's tables alone. An entry's Hop is the slot of its adjacency.

func (s *sid) switches() bool { return s != nil && s.labels != core.Labels{} }

func (d *Driver) putLabel(item *intent.LabelSwap) error {
	address, label := intent.SplitLabel(item.In)
	s := d.sids[address]
	if !s.switches() {
		return fmt.Errorf("there is no End.XCopd SID %s", address)
	}
	old, existed := s.labels.Get(label)
	if !existed && d.labels == core.MaxLabels {
		return refused(fmt.Errorf("the node is at the limit \"labels\" of %d", core.MaxLabels))
	}
	out, err := d.port(item.Interface)
	if err != nil {
		return err
	}
	a, err := d.takeAdjacency(adjacencyID{s.table, out, item.NextHop})
	if err != nil {
		return err
	}
	d.forwarder.change(func() {
		err = s.labels.Set(label, core.Label{Out: item.Out, Hop: a.slot, KeepSRH: item.KeepSRH, Tag: item.Tag})
	})
	switch {
	case err != nil:
		return errors.Join(refused(err), d.releaseAdjacency(a))
	case existed:
		return d.releaseAdjacency(d.forwarder.hops[old.Hop])
	}
	d.labels++
	return nil
}

func (d *Driver) deleteLabel(in netip.Addr) error {
	address, label := intent.SplitLabel(in)
	if s := d.sids[address]; s.switches() {
		return d.removeLabel(s, label)
	}
	return nil
}

func (d *Driver) removeLabel(s *sid, label uint32) error {
	entry, found := s.labels.Get(label)
	if !found {
		return nil
	}
	d.forwarder.change(func() { s.labels.Remove(label) })
	d.labels--
	return d.releaseAdjacency(d.forwarder.hops[entry.Hop])
}

// removeLabels takes out those that lead by a port, or with nil all.
func (d *Driver) removeLabels(s *sid, by *port) (err error) {
	if !s.switches() {
		return nil
	}
	for label := range s.labels.All() {
		if entry, _ := s.labels.Get(label); by == nil || d.forwarder.hops[entry.Hop].port == by {
			err = errors.Join(err, d.removeLabel(s, label))
		}
	}
	return err
}

func (d *Driver) appendLabels(items []intent.Item, s *sid) []intent.Item {
	if !s.switches() {
		return items
	}
	for label := range s.labels.All() {
		entry, _ := s.labels.Get(label)
		a := d.forwarder.hops[entry.Hop]
		items = append(items, &intent.LabelSwap{
			In: intent.WithLabel(s.address, label), Out: entry.Out, Interface: a.port.item.Name, NextHop: a.nextHop,
			KeepSRH: entry.KeepSRH, Tag: entry.Tag,
		})
	}
	return items
}

// LabelTraffic implements dataplane.Labels.
func (d *Driver) LabelTraffic(ctx context.Context) (map[netip.Addr]dataplane.Traffic, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	all := make(map[netip.Addr]dataplane.Traffic, d.labels)
	for _, s := range d.sids {
		if !s.switches() {
			continue
		}
		for label := range s.labels.All() {
			var t dataplane.Traffic
			d.forwarder.change(func() { t.Packets, t.Bytes = s.labels.Traffic(label) })
			if all[intent.WithLabel(s.address, label)] = t; ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
	}
	return all, nil
}
