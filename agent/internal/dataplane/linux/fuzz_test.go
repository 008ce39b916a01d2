package linux

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"
)

// FuzzNetlink gives any bytes to the parsers of the kernel's messages.
func FuzzNetlink(f *testing.F) {
	a := netip.MustParseAddr
	id := routeID{table: 4711, prefix: netip.MustParsePrefix("10.1.0.0/16"), metric: routeMetric}
	for _, seed := range []message{
		unicast(id, hop{1, a("10.0.1.2"), 1}).encode(),
		unicast(id, hop{1, a("fe80::1"), 3}, hop{2, a("10.0.2.2"), 256}).encode().bytes(unix.RTA_METRICS, message{}.uint32(unix.RTAX_MTU, 1400)),
		id.encode(unix.RTN_UNICAST, 0, 0).bytes(unix.RTA_MULTIPATH, make([]byte, 8)).bytes(unix.RTA_VIA, nil).bytes(unix.RTA_OIF, nil),
		kernelAddress{link: 2, prefix: netip.MustParsePrefix("2001:db8::1/64")}.encode().bytes(ifaProto, nil),
		neighbourID{2, a("10.0.2.2")}.encode(unix.NUD_PERMANENT, 0).bytes(unix.NDA_LLADDR, nobody).bytes(ndaProtocol, nil),
		policyRule{priority: tablePriority, table: 7, out: "east"}.encode(unix.AF_INET6),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		parseAddress(b)
		parseNeighbour(b)
		isOwnedRule(b)
		r, ok := parseTableRoute(b)
		if !ok {
			return
		}
		shadows{}.note(r, nil, false, false)
		// It must be the same route that a deletion names.
		if again, _ := parseRoute(r.routeID.encode(r.kind, 0, 0)); again.table != r.table || again.prefix != r.prefix || again.metric != r.metric {
			t.Errorf("%+v came back as %+v", r.routeID, again.routeID)
		}
	})
}

// FuzzFrames gives any frame to each kind of TAP of a node that has one of everything.
func FuzzFrames(f *testing.F) {
	n := newNode(f)
	n.open()
	n.put(everything)
	must(f, n.Police(f.Context(), reservation))
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(f, err)
	f.Cleanup(func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) })

	inner := plain(westHost, "2001:db8:b::b2", 9, "inner")
	for _, packet := range [][]byte{
		routed(1, []string{"2001:db8:b::1", far}, 0, 0, experiment, nil),
		routed(9, []string{"2001:db8:b::b2", "2001:db8:b::6", far}, 0, 0, experiment, nil),
		routed(9, []string{"2001:db8:b:d::10", goldSID, far}, 0, 0, experiment, nil),
		routed(9, []string{"2001:db8:b:e::7"}, 0, 2, layers.IPProtocolIPv6, inner),
		toGold(9, 0, 0, 100),
		endToEnd("2001:db8:5::f1", "2001:db8:b::4", 0x7ff9, make([]byte, 44)),
		ip(westHost, "2001:db8:b::1", 9, ach6Payload, append([]byte{0x7f, 0xf8, 1, 1}, make([]byte, 42)...)),
		ip(westHost, "2001:db8:b::5", 9, 143, framed(nobody, 7, inner)),
		plain("10.0.1.2", "10.4.0.1", 9, "four"),
	} {
		frame := (&wire{peer: n.west}).frame(packet)
		f.Add(frame)
		f.Add(slices.Concat(tapMAC[:], frame[len(tapMAC):]))
		f.Add(framed(nobody, 100, packet))
	}
	fw, main, from := n.forwarder, n.tables[0], &tap{fd: pair[0], stamped: true}
	carrier, frames := n.carriers["line"], n.steerings["frames"].policy
	readers := []func() bool{
		func() bool { return fw.receivePacket(main, from) },
		func() bool { return fw.receiveChannel(carrier, from, main) },
		func() bool { return fw.receiveFrame(from.fd, frames) },
	}
	// Each buffer is either free or waits in a queue.
	buffers := func() int {
		return len(fw.buffers.small) + len(fw.buffers.large) + fw.frames + int(fw.handles.next) - len(fw.handles.free)
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, read := range readers {
			_, err := unix.Write(pair[1], frame[:min(len(frame), 2*maxFrame)])
			must(t, err)
			fw.change(func() {
				fw.clock.tick(time.Now(), shortestSleep)
				before := buffers()
				if !read() {
					t.Error("the frame was not read")
				}
				if fw.drain(); buffers() < before {
					t.Errorf("%d buffers were lost", before-buffers())
				}
			})
		}
	})
}
