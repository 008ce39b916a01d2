package integration

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const endM = `vppConfig: {srv6Localsids: [{sid: "5f00:0:2:e::", prefixLength: 80, endFunctionM: {}}]}`

// A mergeFlow is one of the rig's. Its packets carry a serial number at their end.
type mergeFlow struct {
	*rig
	name, sid, key string
}

// mergeFlow adds a flow with a flow ID and settings. Unless those say otherwise,
// it never times out.
func (r *rig) mergeFlow(t *testing.T, id int, settings ...string) mergeFlow {
	t.Helper()
	f := mergeFlow{rig: r, name: fmt.Sprint("flow", id), sid: fmt.Sprintf("5f00:0:2:e::%x", id)}
	if !strings.Contains(strings.Join(settings, ""), "resetTimeout") {
		settings = append(settings, "resetTimeout: 10m")
	}
	f.key = r.Apply(t, fmt.Sprintf("sixrailConfig: {mergeFlows: [{name: %s, sids: [%q], %s}]}", f.name, f.sid, strings.Join(settings, ", ")))[0]
	return f
}

func serialised(serial int) packet.Packet {
	return packet.Packet{ipv6(receiver6), udp, packet.Data(binary.BigEndian.AppendUint32(nil, uint32(serial)))}
}

func (o output) serial() int { return int(binary.BigEndian.Uint32(o.bytes[len(o.bytes)-4:])) }

func (f mergeFlow) carrying(inner packet.Packet, number int) packet.Packet {
	return tagged(along(inner, 1, nextSID, f.sid), number)
}

// feed sends a copy for each serial, numbered with its low 16 bits.
func (f mergeFlow) feed(t *testing.T, serials ...int) {
	t.Helper()
	for _, serial := range serials {
		f.send(t, west.sends(f.carrying(serialised(serial), serial)))
	}
}

// yields demands that the node's next packets are these, in this order.
func (f mergeFlow) yields(t *testing.T, serials ...int) {
	t.Helper()
	for _, serial := range serials {
		f.expect(t, east.gets(serialised(serial).Forwarded()))
	}
}

// TestElimination follows the draft's section 4.2, and IEEE 802.1CB's vector recovery.
func TestElimination(t *testing.T) {
	onRig(t, endM, func(t *testing.T, r *rig) {
		t.Run("the first copy passes", func(t *testing.T) {
			f := r.mergeFlow(t, 1, "outgoingInterface: north")
			jumbo := datagram(receiver4).Sized(8900)
			for number, want := range []frame{
				east.gets(datagram(receiver6)), east.gets(datagram(receiver4)), east.gets(jumbo),
				// An inner SRH is not End.M's to advance.
				east.gets(along(datagram(receiver4), 1, endR, nextSID, lastSID)),
			} {
				in := west.sends(f.carrying(want.Packet[1:], number))
				r.exchange(t, in, east.gets(want.Packet[1:].Forwarded()))
				r.drops(t, "duplicate", in)
			}
			in := west.sends(f.carrying(customerFrame(33), 4))
			r.exchange(t, in, north.gets(customerFrame(33)))
			r.drops(t, "duplicate", in)
			// Unless the inner packet is for this very SID.
			list := []string{endR, f.sid, lastSID}
			r.exchange(t, west.sends(f.carrying(along(datagram(receiver4), 1, list...), 5)), east.gets(along(datagram(receiver4), 2, list...).Forwarded()))
			r.AwaitFlow(t, f.name, harness.FlowCounters{Passed: 6, Duplicate: 5})
		})
		t.Run("what is not a copy", func(t *testing.T) {
			f := r.mergeFlow(t, 2)
			r.drops(t, "unknown_flow", west.sends(along(serialised(0), 0, "5f00:0:2:e::ffff")))
			r.drops(t, "no_number", west.sends(serialised(0).In(ipv6(f.sid))))
			r.drops(t, "bad_payload", west.sends(f.carrying(rawIPv6(serialised(5).Bytes()[:20]), 5)))
			f.feed(t, 5)
			f.yields(t, 5)
			r.drops(t, "no_output", west.sends(f.carrying(customerFrame(0), 6)))
		})
		t.Run("counters", func(t *testing.T) {
			f := r.mergeFlow(t, 3, "window: 8")
			f.feed(t, 65533, 65533, 65535, 65534, 65536, 65535, 65538, 65600, 65545, 65537, 65546, 65547, 65548, 65549, 65550, 65551, 65552)
			f.yields(t, 65533, 65535, 65534, 65536, 65538, 65545, 65546, 65547, 65548, 65549, 65550, 65551, 65552)
			// 65600 is too far ahead, and 65537 by then too far behind. It and 65539 to 65544 are lost.
			r.AwaitFlow(t, f.name, harness.FlowCounters{Passed: 13, Duplicate: 2, OutOfOrder: 4, Lost: 7, Rogue: 2})
		})
		t.Run("a window of half the numbers", func(t *testing.T) {
			f := r.mergeFlow(t, 4, "window: 32768")
			f.feed(t, 0, 32767, 0, 1, 1, 65534, 32767, 32768)
			f.yields(t, 0, 32767, 1, 65534, 32768)
			r.expectNothing(t)
		})
		t.Run("editing a flow keeps its history", func(t *testing.T) {
			f := r.mergeFlow(t, 5, "window: 64")
			f.feed(t, 1, 3)
			f.yields(t, 1, 3)
			r.mergeFlow(t, 5, "window: 8192")
			f.feed(t, 1, 3, 2)
			f.yields(t, 2)
		})
		t.Run("flows recover from a sender's restart", func(t *testing.T) { senderRestart(t, r) })
		t.Run("a stall of the node is no silence", func(t *testing.T) { stallBetweenCopies(t, r) })
		t.Run("the number in the SID", func(t *testing.T) { mergeLayouts(t, r) })
		t.Run("into a VRF", func(t *testing.T) {
			r.Apply(t, `
vppConfig: {srv6Localsids: [{sid: "5f00:0:2:f::", prefixLength: 80, endFunctionM: {vrfId: 4711}}]}
sixrailConfig: {mergeFlows: [{name: tenant, sids: ["5f00:0:2:f::1"]}]}`)
			r.exchange(t, west.sends(along(datagram(receiver4), 0, "5f00:0:2:f::1")), south.gets(datagram(receiver4).Forwarded()))
		})
		t.Run("a ladder", func(t *testing.T) { ladder(t, r) })
		t.Run("ordering", func(t *testing.T) { ordering(t, r) })
		t.Run("past the wrap, with skew and loss", func(t *testing.T) { pastTheWrap(t, r) })
	})
}

func stallBetweenCopies(t *testing.T, r *rig) {
	forwarder := r.Agent
	if r.VPP != nil {
		forwarder = r.VPP.Process
	}
	f := r.mergeFlow(t, 6, "resetTimeout: 2s")
	f.feed(t, 1)
	f.yields(t, 1)
	harness.Must(t, forwarder.Pause())
	f.feed(t, 1, 2)
	time.Sleep(2200 * time.Millisecond)
	harness.Must(t, forwarder.Resume())
	f.yields(t, 2)
}

func senderRestart(t *testing.T, r *rig) {
	var flows []mergeFlow
	for id := range 3 {
		f := r.mergeFlow(t, 0x10+id, "resetTimeout: 2s")
		f.feed(t, 30000+id)
		f.yields(t, 30000+id)
		flows = append(flows, f)
	}
	for _, f := range flows {
		// Until the timeout, the new numbers are rogue.
		harness.Eventually(t, func() error {
			if f.feed(t, 0); len(r.drain(t)) == 0 {
				return fmt.Errorf("%s takes nothing", f.name)
			}
			return nil
		})
		f.feed(t, 1)
		f.yields(t, 1)
		if got := r.Flow(t, f.name); got.Resets != 1 || got.Passed != 3 {
			t.Errorf("%s: %+v", f.name, got)
		}
	}
}

func mergeLayouts(t *testing.T, r *rig) {
	inner := datagram(receiver6)
	for _, l := range layouts {
		prefix := strings.SplitAfter(l.flow, ":1011")[0]
		r.Apply(t, fmt.Sprintf(`
vppConfig: {srv6Localsids: [{sid: "%s:0:0:0", prefixLength: 80, endFunctionM: {sequenceField: %s}}]}
sixrailConfig: {mergeFlows: [{name: %q, sids: [%q, %q], resetTimeout: 10m}]}`,
			strings.TrimSuffix(prefix, ":1011"), l.field, l.name, l.flow, strings.Replace(l.flow, "1011", "2022", 1)))
		r.exchange(t, west.sends(inner.In(ipv6(l.numbered))), east.gets(inner.Forwarded()))
		// The Tag means nothing here, and the second SID feeds the same flow.
		r.drops(t, "duplicate", west.sends(tagged(along(inner, 0, l.numbered), 99)))
		r.drops(t, "duplicate", west.sends(inner.In(ipv6(strings.Replace(l.numbered, "1011", "2022", 1)))))
	}
	for _, next := range []string{"5f00::8:f:1011:1:6000", "5f00::8:d:1011:0:bef0", "5f00::8:c:1011:1abc:def2"} {
		r.exchange(t, west.sends(inner.In(ipv6(next))), east.gets(inner.Forwarded()))
	}
	// In 16 bits this number would be a duplicate.
	r.drops(t, "rogue", west.sends(inner.In(ipv6("5f00::8:c:1011:1abd:def1"))))
}

func ladder(t *testing.T, r *rig) {
	lists := paths(2, farFlow)
	r.steer(t, "redundancy: {sequence: CARRIED}, "+segmentLists(lists...))
	f := r.mergeFlow(t, 0x20, `policyBsid: "`+rigBSID+`"`)
	for i, inner := range []packet.Packet{datagram(receiver6), datagram(receiver4), customerFrame(0)} {
		in := west.sends(f.carrying(inner, 500+i))
		r.exchange(t, in, copies(inner.Forwarded(), 500+i, lists)...)
		r.drops(t, "duplicate", in)
	}
}

// ordering follows RFC 9550.
func ordering(t *testing.T, r *rig) {
	// With the longest delay, only a full buffer gives a number up.
	f := r.mergeFlow(t, 0x30, "ordering: {maxDelay: 10s, maxPackets: 4}")
	f.feed(t, 2, 1, 3, 4, 5)
	f.yields(t, 1, 2, 3, 4, 5)
	f.feed(t, 8, 7, 8)
	r.expectNothing(t)
	f.feed(t, 6)
	f.yields(t, 6, 7, 8)
	f.feed(t, 10, 11, 12, 13, 14)
	f.yields(t, 10, 11, 12, 13, 14)
	f.feed(t, 9)
	f.yields(t, 9)
	if got := r.Flow(t, f.name); got.Late != 1 {
		t.Errorf("one packet was late: %+v", got)
	}

	// When traffic stops, the delay releases what is held.
	const delay = 100 * time.Millisecond
	f = r.mergeFlow(t, 0x31, fmt.Sprintf("ordering: {maxDelay: %s}", delay))
	f.feed(t, 1)
	f.yields(t, 1)
	start := time.Now()
	f.feed(t, 3, 5)
	f.yields(t, 3, 5)
	if waited := time.Since(start); waited < delay*9/10 {
		t.Errorf("the missing packet was given up after %s", waited)
	}
}

func pastTheWrap(t *testing.T, r *rig) {
	const total, skew, batch = 70_000, 1000, 200
	f := r.mergeFlow(t, 0x40)
	random := rand.New(rand.NewPCG(3, 4))
	sent, got := make([]int, total), make([]int, total)
	for start := 0; start < total+skew; start += batch {
		for at := start; at < start+batch; at++ {
			for _, serial := range []int{at, at - skew} {
				if serial >= 0 && serial < total && random.IntN(10) > 0 {
					sent[serial] = 1
					f.feed(t, serial)
				}
			}
		}
		for _, o := range r.drain(t) {
			got[o.serial()]++
		}
	}
	for serial := range total {
		if got[serial] != sent[serial] {
			t.Fatalf("packet %d came %d times, not %d", serial, got[serial], sent[serial])
		}
	}
}

func TestAlarms(t *testing.T) {
	onRig(t, endM, func(t *testing.T, r *rig) {
		// Each flow gets a packet's first copy and then, lag packets later, its others.
		type story struct {
			mergeFlow
			others, lag int
			alarm       string
		}
		stories := []*story{
			{r.mergeFlow(t, 1), 1, 0, ""},
			{r.mergeFlow(t, 2), 0, 0, "unprotected"},
			{r.mergeFlow(t, 3, "copies: 3"), 1, 0, "degraded"},
			{r.mergeFlow(t, 4, "window: 32"), 1, 28, "skew"},
		}
		serial := 100
		settle := func() error {
			for range 10 {
				serial++
				for _, s := range stories {
					s.feed(t, append([]int{serial}, slices.Repeat([]int{serial - s.lag}, s.others)...)...)
				}
			}
			r.drain(t)
			for _, s := range stories {
				alarms := r.Status(t, s.key).GetAlarms()
				raised := r.Metric(t, "sixrail_flow_alarm", `flow="`+s.name+`"`, `alarm="`+s.alarm)
				if want := min(len(s.alarm), 1); len(alarms) != want || int(raised) != want || !strings.HasPrefix(strings.Join(alarms, ""), s.alarm) {
					return fmt.Errorf("%s should have the alarm %q; its status has %q, and its metric is %v", s.name, s.alarm, alarms, raised)
				}
			}
			return nil
		}
		harness.Eventually(t, settle)
		stories[1].others, stories[2].others, stories[3].lag = 1, 2, 2
		for _, s := range stories {
			s.alarm = ""
		}
		harness.Eventually(t, settle)
	})
}

func TestAFlowBeyondCapacityIsRefused(t *testing.T) {
	onRig(t, endM, func(t *testing.T, r *rig) {
		const capacity = 65536
		flows := func(from, to int) string {
			var text strings.Builder
			text.WriteString(`{"sixrailConfig": {"mergeFlows": [`)
			for i := from; i < to; i++ {
				fmt.Fprintf(&text, `{"name": "f%d", "sids": ["5f00:0:2:e::%x:%x"], "window": 64},`, i, 1+i>>16, i&0xffff)
			}
			return strings.TrimSuffix(text.String(), ",") + "]}}"
		}
		for from := 0; from < capacity; from += capacity / 8 {
			keys := r.Put(t, flows(from, from+capacity/8))
			r.Await(t, pb.ValueState_CONFIGURED, keys[0], keys[len(keys)-1])
		}
		harness.Eventually(t, func() error {
			if inUse := r.NodeStatus(t).GetMergeFlowsInUse(); inUse != capacity {
				return fmt.Errorf("%d flows are in use", inUse)
			}
			return nil
		})
		extra := r.Put(t, flows(capacity, capacity+1))[0]
		r.Await(t, pb.ValueState_FAILED, extra)
		if reason := r.Status(t, extra).GetError(); !strings.Contains(reason, "mergeFlows") {
			t.Errorf("the reason does not name the limit: %s", reason)
		}
		inner := datagram(receiver6)
		r.exchange(t, west.sends(along(inner, 0, "5f00:0:2:e::1:ffff")), east.gets(inner.Forwarded()))

		r.Remove(t, flows(0, 1))
		r.Await(t, pb.ValueState_CONFIGURED, extra)
		r.exchange(t, west.sends(along(inner, 0, "5f00:0:2:e::2:0")), east.gets(inner.Forwarded()))
	})
}
