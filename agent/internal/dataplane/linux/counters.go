package linux

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// traffic is counted atomically, so that reading 100,000 of them does not hold
// the forwarder up.
type traffic struct{ packets, bytes atomic.Uint64 }

func (t *traffic) add(p *packet) {
	t.packets.Add(1)
	t.bytes.Add(uint64(len(p.Bytes())))
}

func (t *traffic) read() dataplane.Traffic {
	return dataplane.Traffic{Packets: t.packets.Load(), Bytes: t.bytes.Load()}
}

// Counters implements dataplane.Driver.
func (d *Driver) Counters(ctx context.Context) (*dataplane.Counters, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	c := &dataplane.Counters{
		Drops: map[string]uint64{}, Events: map[string]uint64{},
		SIDs: make(map[netip.Addr]dataplane.Traffic, len(d.sids)), Policies: make(map[netip.Addr]dataplane.Traffic, len(d.policies)),
		Flows: make(map[string]dataplane.FlowCounters, len(d.flows)), Interfaces: map[string]dataplane.InterfaceCounters{},
	}
	f := d.forwarder
	var counts [core.Counters]uint64
	f.change(func() { counts = f.counts })
	if err := d.addKernelCounts(c, &counts); err != nil {
		return nil, err
	}
	for counter := range core.Counters {
		if counter.IsDrop() {
			c.Drops[counter.String()] = counts[counter]
		} else {
			c.Events[counter.String()] = counts[counter]
		}
	}
	for address, s := range d.sids {
		c.SIDs[address] = s.traffic.read()
	}
	for bsid, p := range d.policies {
		c.Policies[bsid] = p.traffic.read()
	}
	for name, m := range d.flows {
		f.change(func() {
			n := m.core.Counters(f.clock.read(time.Now()))
			c.Flows[name] = dataplane.FlowCounters{
				Passed: n.Passed, Duplicate: n.Duplicate, OutOfOrder: n.OutOfOrder, Lost: n.Lost,
				Rogue: n.Rogue, Resets: n.Resets, Late: n.Late, Alarms: dataplane.FlowAlarms(m.core.Alarms()),
			}
		})
	}
	return c, nil
}

// addKernelCounts adds what the kernel counts for the driver: the traffic of
// the ports, the losses of the TAPs' queues and the drops of rules and qdiscs.
func (d *Driver) addKernelCounts(c *dataplane.Counters, counts *[core.Counters]uint64) error {
	for counter, reason := range dropCounters {
		n, err := d.filter.count(counter)
		if err != nil {
			return err
		}
		counts[reason] += n
	}
	for _, p := range d.ports {
		if (p.division == division{}) {
			continue
		}
		n, err := limitDrops(p.link)
		if err != nil {
			return err
		}
		counts[core.DropPortExcess] += n
	}
	counts[core.DropPortExcess] += d.excessBefore
	counts[core.DropQueueFull] += d.lostBefore

	links, err := listLinks()
	for _, l := range links {
		a := l.Attrs()
		if s := a.Statistics; a.Group == tapGroup {
			counts[core.DropQueueFull] += s.TxDropped
		} else if name, isPort := d.forwarder.portNames[a.Index]; isPort {
			c.Interfaces[name] = dataplane.InterfaceCounters{
				Received: dataplane.Traffic{Packets: s.RxPackets, Bytes: s.RxBytes},
				Sent:     dataplane.Traffic{Packets: s.TxPackets, Bytes: s.TxBytes},
				Drops:    s.RxDropped + s.TxDropped,
			}
		}
	}
	return err
}

// Alarms implements dataplane.Driver.
func (d *Driver) Alarms(ctx context.Context) (map[string]dataplane.FlowAlarms, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	alarms := map[string]dataplane.FlowAlarms{}
	d.forwarder.change(func() {
		for name, m := range d.flows {
			if a := m.core.Alarms(); a != (core.Alarms{}) {
				alarms[name] = dataplane.FlowAlarms(a)
			}
		}
	})
	return alarms, nil
}
