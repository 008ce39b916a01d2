package linux

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/wake"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// monitoring is the forwarder's part of ACH6. The monitors and the groups change under
// both locks, so that either is enough to find one.
type monitoring struct {
	monitors     map[string]*monitor
	groups       map[string]*group
	policers     map[netip.Addr]*policer
	pathsChanged chan struct{}
}

func newMonitoring() monitoring {
	return monitoring{map[string]*monitor{}, map[string]*group{}, map[netip.Addr]*policer{}, make(chan struct{}, 1)}
}

// freeMonitoring comes after the groups have gone with their policies.
func (p *monitoring) freeMonitoring() {
	for _, m := range p.monitors {
		m.core.Free()
	}
	for _, r := range p.policers {
		r.core.Free()
	}
	clear(p.monitors)
	clear(p.policers)
}

// setACH6 takes nil for the usual code points.
func (d *Driver) setACH6(item *intent.ACH6) (err error) {
	options := cmp.Or(item, &intent.DefaultACH6)
	if d.forwarder.change(func() { err = d.forwarder.node.SetOptions(options.EndToEnd, options.HopByHop) }); err != nil {
		return refused(err)
	}
	d.ach6 = item
	return nil
}

// take carries out a Message verdict, and reports whether the packet goes on to
// the SID's behaviour.
func (f *forwarder) take(s *sid, p *packet) bool {
	answer := f.buffers.get(core.MaxACH6Size)
	defer f.buffers.put(answer)
	_, arrived := p.stamp.times()
	wall := time.Now()
	outcome := f.node.Take(&s.core, p.Packet, answer.Packet, core.Clock{Now: f.clock.now, Wall: wall, Waited: wall.Sub(arrived)})
	if v := outcome.Verdict; v.Action == core.Punt {
		f.punt(s, p, v)
	} else {
		f.counts[v.Reason]++
	}
	switch {
	case outcome.Answered && outcome.OnPath:
		f.sendMessage(f.tables[outcome.Table], answer)
	case outcome.Answered:
		f.sendMessage(s.table, answer)
	}
	return outcome.Passes
}

func (f *forwarder) sendMessage(t *table, p *packet) {
	if t == nil {
		f.counts[core.DropNoOutput]++
		return
	}
	p.facts = facts{extent: core.MaxACH6Size}
	f.counts[core.EventACH6Sent]++
	f.route(t, p)
}

// runTimers sends up to a batch of what the monitors have due, and says how long
// it is until they have more.
func (f *forwarder) runTimers() time.Duration {
	if len(f.monitors) == 0 {
		return core.Never
	}
	if f.node.TimersDue() <= f.clock.now {
		p := f.buffers.get(core.MaxACH6Size)
		defer f.buffers.put(p)
		for range batch {
			slot, some := f.node.RunTimers(p.Packet, core.Clock{Now: f.clock.now, Wall: time.Now()})
			if !some {
				break
			}
			f.sendMessage(f.tables[slot], p)
			f.drain()
		}
		if f.node.PathsChanged() {
			wake.Signal(f.pathsChanged)
		}
	}
	// The time that this round has taken is not slept again.
	return f.node.TimersDue() - f.clock.now - min(time.Since(f.clock.at), shortestSleep)
}

func (d *Driver) dumpPaths() (items []intent.Item) {
	if d.ach6 != nil {
		items = append(items, d.ach6)
	}
	for _, m := range d.forwarder.monitors {
		items = append(items, m.item)
	}
	for _, g := range d.forwarder.groups {
		if d.tables[0].reaches(hostPrefix(g.item.BSID)) {
			items = append(items, g.item)
		}
	}
	return items
}
