package linux

import (
	"bytes"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// puntQueueLength is 0.4 s of answers or of signalling at their full rate. ACH6's
// queues hold the three quick messages of every monitor.
func puntQueueLength(kind dataplane.PuntKind) int {
	if kind == dataplane.PuntProtection || kind == dataplane.PuntChannel {
		return 3 * core.MaxMonitors
	}
	return 4096
}

// Punts implements dataplane.Packets.
func (d *Driver) Punts(kind dataplane.PuntKind) <-chan dataplane.Punt { return d.forwarder.punts[kind] }

func (d *Driver) setOAM(item *intent.OAM) {
	d.copyRate = item.CopyRate
	d.forwarder.change(func() { d.forwarder.node.SetCopyRate(item.CopyRate) })
}

// offer gives the agent the start of a packet, unless its queue is full.
func (f *forwarder) offer(kind dataplane.PuntKind, s *sid, p *packet, size int) bool {
	queue, b := f.punts[kind], p.Bytes()
	if len(queue) == cap(queue) {
		return false
	}
	_, arrived := p.stamp.times()
	queue <- dataplane.Punt{Time: arrived, SID: s.address, Table: s.table.id, Packet: bytes.Clone(b[:min(size, len(b))]), Size: len(b)}
	return true
}

// punt carries out a Punt verdict.
func (f *forwarder) punt(s *sid, p *packet, v core.Verdict) {
	switch {
	case !f.limiter.Allow(v, f.clock.steady):
		f.counts[core.DropRateLimited]++
	case f.offer(dataplane.PuntKind(v.Value), s, p, len(p.Bytes())):
		f.counts[core.EventPunted]++
	default:
		f.counts[core.DropNoListener]++
	}
}

func (f *forwarder) copyMarked(s *sid, p *packet) {
	if f.limiter.AllowCopy(f.node, f.clock.steady) && f.offer(dataplane.PuntCopy, s, p, core.CopySize) {
		f.counts[core.EventOAMCopies]++
	} else {
		f.counts[core.EventOAMLimited]++
	}
}
