package linux

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// maxWaiting is how many frames the queues of all channels together may hold.
const maxWaiting = 32768

// shaping is the forwarder's part of the channels. Its times are the clock's steady ones.
type shaping struct {
	// channels is indexed by ID, and channelList is the same for the core.
	channels    []*channel
	channelList core.ChannelList
	// busy has the channels in which frames wait, and sendAt is no later than the
	// first of those is due.
	busy   []*channel
	sendAt time.Duration
	frames int
}

type waitingFrame struct {
	packet *packet
	due    time.Duration
}

// offer asks the shaper when a frame is due. It goes by when packets arrived, so
// as not to take what gathered during a stall for a burst. Those without a stamp
// are taken to have come at the channel's rate since the stall began.
func (ch *channel) offer(p *packet, c *clock) (now, due time.Duration) {
	wall, arrived := p.stamp.times()
	if now = c.since(wall); p.stamp == 0 && c.stalled != 0 {
		if due = ch.core.Shape(len(p.Bytes()), max(ch.offered, c.stalled)); due != core.Never {
			ch.offered = min(due, now)
			return now, due
		}
	}
	ch.offered = max(ch.offered, c.since(arrived))
	return now, ch.core.Shape(len(p.Bytes()), ch.offered)
}

// shape sends a frame into a channel, now or when it is due.
func (f *forwarder) shape(ch *channel, p *packet) {
	now, due := ch.offer(p, &f.clock)
	f.sendDue(ch, now)
	switch idle := len(ch.queue) == 0; {
	case idle && due <= now+core.ShaperSlack:
		f.send(ch, p)
	case due == core.Never || f.frames == maxWaiting:
		ch.Excess++
		f.counts[core.DropChannelExcess]++
	default:
		if idle && !slices.Contains(f.busy, ch) {
			f.busy = append(f.busy, ch)
		}
		ch.queue, f.sendAt = append(ch.queue, waitingFrame{f.buffers.clone(p), due}), min(f.sendAt, due)
		f.frames++
	}
}

func (f *forwarder) send(ch *channel, p *packet) {
	if !ch.Up {
		f.counts[core.DropChannelDown]++
		return
	}
	n, errno := transfer(unix.SYS_WRITE, ch.carrier.socket, p.Bytes())
	if f.sent(errno); errno == 0 {
		ch.Sent.Packets++
		ch.Sent.Bytes += uint64(n)
	}
}

func (f *forwarder) sendDue(ch *channel, now time.Duration) {
	for ; ch.first < len(ch.queue) && ch.queue[ch.first].due <= now+core.ShaperSlack; ch.first++ {
		p := ch.queue[ch.first].packet
		f.send(ch, p)
		f.buffers.put(p)
		f.frames--
	}
	if 2*ch.first >= len(ch.queue) {
		ch.queue, ch.first = slices.Delete(ch.queue, 0, ch.first), 0
	}
}

// pace sends the frames that have come due, and says how long it is until the next.
func (f *forwarder) pace() time.Duration {
	if len(f.busy) == 0 {
		return core.Never
	}
	now := f.clock.since(time.Now())
	if f.sendAt <= now+core.ShaperSlack {
		f.sendAt = core.Never
		f.busy = slices.DeleteFunc(f.busy, func(ch *channel) bool {
			if f.sendDue(ch, now); len(ch.queue) > 0 {
				f.sendAt = min(f.sendAt, ch.queue[ch.first].due)
			}
			return len(ch.queue) == 0
		})
	}
	return f.sendAt - now
}

// discard drops the frames that wait in a channel.
func (f *forwarder) discard(ch *channel) {
	for _, w := range ch.queue[ch.first:] {
		f.buffers.put(w.packet)
		f.frames--
		f.counts[core.DropChannelDeleted]++
	}
	ch.queue, ch.first = nil, 0
}

// receiveChannel serves the TAP of a carrier, and routes what it carries in a table.
func (f *forwarder) receiveChannel(c *carrier, from *tap, into *table) bool {
	p, frame, more := f.read(from.fd)
	defer f.buffers.put(p)
	if frame == nil {
		return more
	}
	p.load(core.Ethernet, 0, len(frame))
	vlan, carriesIP := p.Unframe()
	switch ch := c.byVLAN[vlan]; {
	case !carriesIP || !p.hasHeader():
		f.counts[core.DropTruncated]++
	case ch == nil:
		f.counts[core.DropChannelDeleted]++
	case !ch.Up:
		f.counts[core.DropChannelDown]++
	default:
		ch.Received.Packets++
		ch.Received.Bytes += uint64(len(frame))
		p.stamp, p.via = from.stampOf(frame), c.state.mac
		f.arrive(into, p)
	}
	return true
}
