package plugin

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

const (
	ethernetSize = 14
	headersSize  = ethernetSize + 40
	// bufferSize is where VPP starts a packet's second buffer.
	bufferSize = 2048
)

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// destinations are the addresses that `everything` gives a meaning.
var destinations = func() []string {
	list := []string{
		mergeSID + "1", mergeSID + "2", mergeSID + "2", mergeSID + "3", labelSID + "10", labelSID + "11", "5f00:0:2:2:0:1::",
		"5f00:0:2:bc:0:2:0:1", "5f00:0:2:bc:0:2:0:2", redundant, inserting, longest, working, protected, egressSID, egressSID, endSID,
		"2001:db8:c:1::1", "2001:db8:c:2::1", "2001:db8:c:3::1", "2001:db8:1::1", "2001:db8:a:2::", "5f00:0:2:dead::", farSID,
	}
	for _, m := range everything(0) {
		if set, ok := m.(*sixrail.SixrailSidSet); ok {
			list = append(list, netip.AddrFrom16(set.Sid.Prefix.Address).String())
		}
	}
	return list
}()

func ipv6(destination string) packet.IPv6 {
	return packet.IPv6{Source: "2001:db8:a:1::1", Destination: destination, HopLimit: 64}
}

// ach6 is a channel type and a body that is a query, a request or a check.
func ach6(random *rand.Rand) []byte {
	start := pick(random,
		[]byte{0x00, 0x22, 0x20, 0x40, 3, 24, 0, 0, 0, 1}, []byte{0x00, 0x24, 0x42, 0x80}, []byte{0x00, 0x0a},
		[]byte{0x7f, 0xf8, 1, 1}, []byte{0x7f, 0xf8, 1, 2}, []byte{0x7f, 0xf9}, []byte{0x7f, 0xfa}, []byte{0x12, 0x34})
	return append(start, make([]byte, 60-len(start))...)
}

// option is a Destination Options header with an ACH6 message, and what follows it.
func option(random *rand.Rand, optionType, next byte, rest []byte) packet.Raw {
	return packet.Raw{Protocol: packet.DestinationOptions, Bytes: slices.Concat([]byte{next, 7, optionType, 60}, ach6(random), rest)}
}

// soundFrame is a well-formed frame for one of the destinations.
func soundFrame(random *rand.Rand) []byte {
	data := make(packet.Data, pick(random, 8, 8, 8, 8, 1300, 1900+random.IntN(200), 5000, 8500))
	udp := packet.UDP{Source: 1, Destination: 2}
	inner4 := packet.Packet{packet.IPv4{Source: "192.0.2.1", Destination: pick(random, "198.18.0.1", "203.0.113.1"), TTL: 64}, udp, data}
	inner6 := packet.Packet{ipv6(pick(random, destinations...)), udp, data}
	link := packet.Ethernet{Source: "02:00:00:00:00:0a", Destination: dutMAC}
	p := pick(random, inner4, inner4, inner6, inner6, inner4.In(link), packet.Packet{udp, data},
		packet.Packet{packet.ICMP{Type: 128}, data}, inner6.In(packet.ICMP{Type: 2, Value: 1280}),
		packet.Packet{packet.Data(ach6(random))}, packet.Packet{option(random, 0x1e, packet.NoNextHeader, nil)},
		packet.Packet{option(random, 0x1e, packet.ProtocolIPv4, inner4.Bytes())})

	to := pick(random, destinations...)
	srh := packet.SRH{Segments: []string{to}, Tag: random.IntN(100), Flags: pick[byte](random, 0, 0, 0x20)}
	if random.IntN(2) == 0 {
		srh.Segments, srh.Left = append(srh.Segments, pick(random, destinations...)), 1
	}
	srh.Segments = slices.Insert(srh.Segments, 0, pick(random, workingSegment, standbySegment, farSID))
	if random.IntN(8) == 0 { // The SRH ends on either side of the first buffer's end.
		srh.TLVs = make([]byte, bufferSize-headersSize-8-16*len(srh.Segments)-6-8*random.IntN(6)+24)
		srh.TLVs = srh.TLVs[:len(srh.TLVs)&^7]
	}
	switch random.IntN(8) {
	case 0:
	case 1:
		p = packet.Packet{option(random, 0x3e, packet.Routing, p.In(ipv6(to), srh).Bytes()[40:])}
	case 2:
		p = p.In(packet.Options(packet.HopByHop), srh)
	default:
		p = p.In(srh)
	}
	return p.In(link, ipv6(to)).Bytes()
}

// damaged cuts, pads or changes a frame, or leaves it.
func damaged(random *rand.Rand, frame []byte) []byte {
	for random.IntN(2) == 0 {
		at := ethernetSize + random.IntN(min(len(frame)-ethernetSize, pick(random, 48, 160, len(frame))))
		switch random.IntN(5) {
		case 0:
			frame = frame[:at+1]
		case 1: // The header agrees with the cut.
			if frame = frame[:max(at+1, min(headersSize, len(frame)))]; len(frame) >= headersSize {
				binary.BigEndian.PutUint16(frame[ethernetSize+4:], uint16(len(frame)-headersSize))
			}
		case 2:
			frame = append(frame, make([]byte, pick(random, 1, 20, 2*bufferSize))...)
		default:
			frame[at] = pick(random, 0, 1, 255, byte(random.Uint32()))
		}
	}
	return frame
}

func someFrames(random *rand.Rand, n int) (frames [][]byte) {
	for range n {
		frames = append(frames, damaged(random, soundFrame(random)))
	}
	return frames
}

// accounted is what the interfaces have sent or dropped, and the plugin has counted.
func (r *rig) accounted() int {
	return r.sum("show interface", `(?:tx packets|drops|punt) +(\d+)`) + r.sum("show sixrail counters", `(?m)^ *(\d+)  `)
}

func TestMalformedPacketsAreForwardedOrCountedAndLeakNoBuffer(t *testing.T) {
	r := newRig(t, lab.VPPOptions{})
	// Without checks, the node sends nothing of its own that could be taken for a packet's trace.
	r.must(everything(0)...)
	random := rand.New(rand.NewPCG(*seed, 0))

	frames := someFrames(random, 500**scale)
	r.stream("single", west, "limit 1", frames)
	count := r.accounted()
	for i, frame := range frames {
		r.configure("packet-generator enable-stream single")
		for before, deadline := count, time.Now().Add(harness.Patience); count == before; count = r.accounted() {
			if time.Now().After(deadline) {
				t.Fatalf("frame %d has vanished: %x", i, frame[:min(len(frame), 300)])
			}
		}
	}
	r.configure("packet-generator delete single")

	// Now in full vectors, with checks running, and the first of them traced.
	r.must(everything(10_000)...)
	frames = someFrames(random, 10_000**scale)
	want := r.sum("show interface pg0", `rx packets +(\d+)`) + 2*len(frames)
	r.stream("flood", west, fmt.Sprint("limit ", 2*len(frames)), frames)
	r.configure("trace add pg-input 500\npacket-generator enable-stream flood")
	harness.Eventually(t, func() error {
		if got := r.sum("show interface pg0", `rx packets +(\d+)`); got < want {
			return fmt.Errorf("%d of %d frames have come in", got, want)
		}
		return nil
	})
	r.configure("packet-generator delete flood")
	r.cli("show trace max 500")
	r.awaitBuffers()

	// The frames have reached what they were made for.
	for _, name := range []string{
		"truncated", "header_chain", "bad_srh", "bad_payload", "duplicate", "too_big", "ach6_malformed", "ach6_unknown_path",
		"ach6_taken", "ach6_passed", "misconnected", "unselected", "no_listener", "icmp_sent", "echo_replies",
	} {
		if r.counter(name) == 0 {
			t.Errorf("no frame was counted as %s", name)
		}
	}
}
