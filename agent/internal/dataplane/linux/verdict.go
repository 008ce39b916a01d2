package linux

import (
	"cmp"
	"math/bits"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// maxLeaks is how many inter-VRF routes a lookup may follow.
const maxLeaks = 8

// route sends a packet on by its destination. It stays in the forwarder for as
// long as it matches entries, so the kernel lowers its hop limit only once.
func (f *forwarder) route(t *table, p *packet) {
	to := p.destination()
	for range maxLeaks {
		e, found := t.entries.Lookup(to)
		switch {
		case !found || f.shadows.hide(t, e, to):
			f.inject(t, t.mark, p)
			return
		case e.divert():
			p.Routed()
			f.deliver(t, e, p)
			return
		}
		t = e.leak
	}
	f.counts[core.DropPolicyLoop]++
}

// arrive takes a packet that the kernel has not routed.
func (f *forwarder) arrive(t *table, p *packet) {
	if to := p.destination(); to.Is6() && p.Bytes()[ipv6HopLimit] <= 1 && !f.shadows.isLocal(to) {
		if e, found := t.entries.Lookup(to); !found || f.shadows.hide(t, e, to) {
			f.outOfHops(t, p)
			return
		}
	}
	f.route(t, p)
}

// deliver gives a packet to what its destination matched in a table.
func (f *forwarder) deliver(t *table, e *entry, p *packet) {
	switch {
	case e.sid != nil:
		f.endpoint(e.sid, p)
	case e.steering != nil:
		f.enter(e.steering.policy, t, p)
	case e.divert():
		f.endpoint(cmp.Or(e.source, e.locator), p)
	default:
		f.route(e.leak, p)
	}
}

func (f *forwarder) endpoint(s *sid, p *packet) {
	if s.traffic.add(p); f.node.Marked(&s.core, p.Packet) {
		f.copyMarked(s, p)
	}
	// A merge flow goes by the clock that stalls do not move, and a policer by when packets came.
	now := f.clock.now
	if !s.merges {
		now = f.clock.arrival(p.stamp)
	}
	v := f.node.Endpoint(&s.core, p.Packet, now)
	if v.Action == core.Message {
		if !f.take(s, p) {
			return
		}
		v = f.node.Endpoint(&s.core, p.Packet, now)
	}
	if v.Ordered {
		f.hold(s, p, v)
	} else {
		f.act(s, p, v)
	}
}

func (f *forwarder) flowOf(p *packet) *flow {
	if id, merged := p.Flow(); merged {
		return f.flows[id]
	}
	return nil
}

// act carries out the verdict of a SID.
func (f *forwarder) act(s *sid, p *packet, v core.Verdict) {
	into, out := s.policy, s.port
	if m := f.flowOf(p); m != nil {
		into, out = m.policy, m.port
	}
	switch v.Action {
	case core.Lookup:
		if v.Reason != 0 {
			f.counts[v.Reason]++
		}
		f.route(s.lookup, p)
	case core.Adjacency:
		f.inject(s.table, s.adjacency.mark, p)
	case core.Switch:
		a := f.hops[v.Value]
		f.inject(a.table, a.mark, p)
	case core.ToChannel:
		f.shape(f.channels[v.Value], p)
	case core.Punt:
		f.punt(s, p, v)
	case core.Frame:
		f.transmit(out, p)
	case core.EnterPolicy:
		f.enter(into, s.table, p)
	case core.Reply:
		if f.allow(v, core.EventEchoReplies) {
			f.route(s.table, p)
		}
	case core.LearnMTU:
		if f.allow(v, core.EventMTUReports) {
			for y := range f.policies {
				y.core.LearnMTU(p.Packet, v, f.clock.now)
			}
		}
	case core.Error, core.Drop, core.Message:
		f.refuse(s.table, p, v)
	}
}

func (f *forwarder) allow(v core.Verdict, event core.Counter) bool {
	allowed := f.limiter.Allow(v, f.clock.steady)
	if !allowed {
		event = core.DropRateLimited
	}
	f.counts[event]++
	return allowed
}

// enter takes a packet that came by a table through a policy.
func (f *forwarder) enter(y *policy, from *table, p *packet) {
	if y.core == (core.Policy{}) {
		f.counts[core.DropNoOutput]++
		return
	}
	if p.policies++; p.policies > core.MaxNesting {
		f.counts[core.DropPolicyLoop]++
		return
	}
	plan, v := y.core.Admit(p.Packet, f.clock.now)
	if v.Action != core.EnterPolicy {
		f.refuse(from, p, v)
		return
	}
	y.traffic.add(p)
	if v, some := plan.TooBig(); some {
		f.counts[core.EventCopyTooBig]++
		f.answer(from, p, v)
	}
	for lists := plan.Lists(); lists != 0; {
		list, next := bits.TrailingZeros32(lists), p
		if lists &= lists - 1; lists != 0 {
			next = f.buffers.clone(p)
		}
		y.core.Encapsulate(next.Packet, plan, list)
		if y.named && !f.node.Depart(y.core, list, next.Packet, f.clock.arrival(p.stamp)) {
			f.counts[core.DropReservationExcess]++
		} else {
			f.route(y.table, next)
		}
		if next != p {
			f.buffers.put(next)
		}
	}
}

// refuse carries out an Error or a Drop.
func (f *forwarder) refuse(from *table, p *packet, v core.Verdict) {
	if f.counts[v.Reason]++; v.Action == core.Error {
		f.answer(from, p, v)
	}
}
