package integration

import (
	"encoding/binary"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// bulky is a packet of 1,000 bytes that ends in a serial number.
func bulky(serial int) packet.Packet {
	return append(datagram(receiver6).Sized(996), packet.Data(binary.BigEndian.AppendUint32(nil, uint32(serial))))
}

// A flood is more than a limit of 10 Mbit/s lets through, sent beside a flow in
// trading that must not suffer.
type flood struct {
	// in comes from each of the neighbours at once. It is dropped for the reason, or
	// leaves as out.
	from   []neighbour
	in     packet.Packet
	out    frame
	reason string
	// slack is how far the limit may run ahead of its rate.
	slack time.Duration
	// chatter is how many of the node's own frames may be dropped with the flood's.
	chatter int
}

// run accounts for every frame, and returns how many were dropped. A busy machine
// can only lower the rate, so that is judged from above.
func (f flood) run(t *testing.T, r *rig) (dropped int) {
	const burst, rounds, bitsPerSecond = 100, 10, 10e6
	before, start := r.Drops(t, f.reason), time.Now()
	sent, passed, beside := 0, 0, 0
	for round := 0; round < rounds || dropped == 0; round++ {
		if time.Since(start) > harness.Patience {
			t.Fatalf("all of %d frames passed", sent)
		}
		var senders sync.WaitGroup
		for _, from := range f.from {
			bytes := from.sends(f.in).Bytes()
			senders.Go(func() {
				for range burst {
					if err := r.ports[from.link].Write(bytes); err != nil {
						t.Error(err)
					}
				}
			})
		}
		in, out := crossing(bulky(round), intoTrading)
		r.send(t, in, in)
		senders.Wait()
		r.send(t, in, in)
		sent += burst * len(f.from)
		harness.Eventually(t, func() error {
			for len(r.outputs) > 0 {
				if o := r.next(t); f.out.Matches(o.bytes) {
					passed++
				} else {
					r.compare(t, []output{o}, []frame{trading.gets(out)})
					beside++
				}
			}
			dropped = r.Drops(t, f.reason) - before
			if over := passed + dropped - sent; over < 0 || over > f.chatter || beside != 4*(round+1) {
				return fmt.Errorf("of %d frames %d passed and %d were dropped; %d of %d came beside them", sent, passed, dropped, beside, 4*(round+1))
			}
			return nil
		})
	}
	most := int((time.Since(start)+f.slack).Seconds()*bitsPerSecond/8)/(len(f.out.Bytes())+24) + 1
	if passed == 0 || passed > most {
		t.Errorf("%d of %d frames passed, where the rate allows %d", passed, sent, most)
	}
	return dropped
}

func floodPrivate(t *testing.T, r *rig, from ...neighbour) {
	in, out := crossing(bulky(0), intoPrivate)
	before := r.channelCount(t, private, "excess")
	dropped := flood{from, in.Packet[1:], private.gets(out), "channel_excess", 5 * time.Millisecond, 0}.run(t, r)
	if got := r.channelCount(t, private, "excess") - before; got != dropped {
		t.Errorf("the channel counts %d of its %d drops", got, dropped)
	}
}

func channelExcess(t *testing.T, r *rig) { floodPrivate(t, r, west) }

func otherTrafficIsHeldOff(t *testing.T, r *rig) {
	// The channels take 5,060.
	r.Apply(t, "sixrailConfig: {carriers: [{"+metro+", slots: 10, portMbps: 5070}]}")
	routed := east.gets(bulky(0).Forwarded())
	flood{[]neighbour{west}, bulky(0), routed, "port_excess", 20 * time.Millisecond, 10}.run(t, r)
	r.Apply(t, "sixrailConfig: {carriers: [{"+metro+", slots: 10}]}")
	for _, late := range r.drain(t) {
		r.compare(t, []output{late}, []frame{routed})
	}

	// Nor does a frame get into a channel by having its VLAN.
	const tagging = `vppConfig: {srv6Localsids: [{sid: "5f00:0:2:f2::", endFunctionDx2: {outgoingInterface: east, vlanTag: 107}}]}`
	r.Apply(t, tagging)
	r.drops(t, "port_excess", west.sends(along(customerFrame(0), 1, nextSID, "5f00:0:2:f2::")))
	r.Remove(t, tagging)
}

// resizingUnderTraffic keeps frames in the channel's queue while each change is made.
func resizingUnderTraffic(t *testing.T, r *rig) {
	const inFlight = 64
	sent, received := 0, 0
	receive := func() {
		_, out := crossing(bulky(received), intoTrading)
		if o := r.next(t); !trading.gets(out).Matches(o.bytes) {
			t.Fatalf("in the place of packet %d came %d %v", received, o.serial(), o)
		}
		received++
	}
	for _, slots := range []int{1, 3, 1, 2, 5} {
		done := make(chan error, 1)
		for changed, asked := false, false; !changed; receive() {
			for ; sent < received+inFlight; sent++ {
				in, _ := crossing(bulky(sent), intoTrading)
				r.send(t, in)
			}
			if !asked {
				keys, ctx := r.Put(t, trading.with(fmt.Sprintf("slots: %d, maxQueueDelay: 1s", slots))), harness.Context(t)
				go func() { done <- r.Node.Node.Await(ctx, pb.ValueState_CONFIGURED, keys...) }()
				asked = true
			}
			if changed = len(done) > 0; changed {
				harness.Must(t, <-done)
			}
		}
		if got := r.Metric(t, "sixrail_channel_rate_bits_per_second", `channel="trading"`); got != float64(slots)*10e6 {
			t.Errorf("%d slots give %v bit/s", slots, got)
		}
	}
	for received < sent {
		receive()
	}
}

// TestChannelOnTwoWorkers floods one channel from two links. On VPP each has a worker
// of its own, and the two share the channel's rate.
func TestChannelOnTwoWorkers(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		r := newRig(t, dataplane, "vpp: {workers: 2}", channelIntents)
		giveEachLinkAWorker(t, r.Node)
		floodPrivate(t, r, west, east)
		resizingUnderTraffic(t, r)
		r.expectNothing(t)
	})
}
