package linux

import (
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const (
	// maxFrame has room for two VLAN tags.
	maxFrame = intent.MaxMTU + ethernetSize + 8
	// A large buffer has a byte to spare, which shows that a frame was too long.
	largeBuffer = maxFrame + 1
	smallBuffer = 2048
)

// packet is a buffer and what the forwarder knows of its content.
type packet struct {
	*core.Packet
	facts
}

type facts struct {
	// extent is how much of the buffer was filled when the packet came.
	extent int
	// policies counts those that the packet has entered on this node.
	policies int
	stamp    stamp
	// via is the MAC address of the port that it came by, where that is known.
	via [6]byte
}

func (p *packet) load(protocol core.Protocol, from, to int) {
	p.Load(protocol, from, to)
	p.facts = facts{extent: to}
}

// pool keeps buffers for reuse. It grows to the most that were in use at once.
type pool struct{ small, large []*packet }

func (b *pool) shelf(size int) (*[]*packet, int) {
	if size <= smallBuffer {
		return &b.small, smallBuffer
	}
	return &b.large, largeBuffer
}

func (b *pool) get(size int) *packet {
	shelf, size := b.shelf(size)
	n := len(*shelf)
	if n == 0 {
		return &packet{Packet: core.NewPacket(size)}
	}
	p := (*shelf)[n-1]
	*shelf = (*shelf)[:n-1]
	return p
}

func (b *pool) put(p *packet) {
	shelf, _ := b.shelf(len(p.Buffer()))
	*shelf = append(*shelf, p)
}

func (b *pool) clone(p *packet) *packet {
	c := b.get(p.extent)
	c.CopyFrom(p.Packet)
	c.facts = p.facts
	return c
}

func (b *pool) free() {
	for _, p := range append(b.small, b.large...) {
		p.Free()
	}
	*b = pool{}
}
