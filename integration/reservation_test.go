package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	isReserved, isRefused = pb.ReservationStatus_RESERVED, pb.ReservationStatus_REFUSED

	// bookedOuter is the outer headers of a policy with two segments and a Path Segment.
	bookedOuter = 40 + 8 + 3*16
)

func TestReservations(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		k := startBookings(t, dataplane)
		for _, story := range []struct {
			name string
			tell func(*testing.T)
		}{
			{"on the wire", k.onTheWire},
			{"congestion", k.congestion},
			{"refusals and changes", k.refusalsAndChanges},
			{"priorities", k.priorities},
			{"an endpoint without ACH6", k.bystander},
			{"a group", k.group},
			{"a connection", k.connection},
			{"static labels", k.staticLabels},
			{"a carrier's rate", k.carrier},
			{"channels", k.channels},
			{"restart and expiry", k.restartAndExpiry},
		} {
			t.Run(story.name, story.tell)
			k.awaitBooks(t, "")
		}
	})
}

func (k bookings) onTheWire(t *testing.T) {
	taps := map[string]*lab.Port{}
	for _, from := range []string{"b", "d"} {
		tap, err := k.Link("b-d").Tap(from)
		harness.Must(t, err)
		defer tap.Close()
		taps[from] = tap
	}
	during(t, k.a, booking(1, bookedByB, "kbps: 4000, priority: 3, refreshInterval: 2s"))
	k.awaitReservation(t, 1, isReserved, 4000, "")
	k.awaitBooks(t, "a>b:4000 b>d:4000")

	var frames [][]byte
	for _, from := range []string{"b", "d"} {
		harness.Must(t, taps[from].SetDeadline(time.Now().Add(harness.Patience)))
		for found := false; !found; {
			frame, err := taps[from].Read()
			harness.Must(t, err)
			if found = !isLinkChatter(frame); found {
				frames = append(frames, frame)
			}
		}
	}
	// A Query as b has passed it on, and d's Accept of it.
	const identity, seal = "[0-9a-f]{32}", "ffff0018[0-9a-f]{48}"
	want := regexp.MustCompile(`^5f00:a:: 5f00:d::6 60 0x3e,0x01 0 5f00:d::6,5f00:b::1,5f00:a::f:1 ` +
		`7ffa01010[02]00` + identity + `00000001` + `0001000d0000000000000fa0000007d003` + seal + ` ?\n` +
		`5f00:d:: 5f00:a:: 253 +7ffa01040000` + identity + `00000003` + seal + `$`)
	got := strings.Join(harness.Tshark(t, frames, "-T", "fields", "-E", "separator=/s", "-e", "ipv6.src", "-e", "ipv6.dst", "-e", "ipv6.nxt",
		"-e", "ipv6.opt.type", "-e", "ipv6.routing.segleft", "-e", "ipv6.routing.srh.addr", "-e", "ipv6.opt.experimental", "-e", "data.data"), "\n")
	if !want.MatchString(got) {
		t.Errorf("the link carries:\n%s", got)
	}

	printsAll(t, k.a.Run(t, "sixrail", "get", "reservations"), "r1", "RESERVED")
	if free := k.b.Metric(t, "sixrail_link_bits_per_second", `interface="d"`, `part="free"`); free != 6e6 || k.a.Metric(t, "sixrail_reservations", `state="reserved"`) != 1 {
		t.Errorf("b has %v bit/s free, or a counts no reservation", free)
	}
	if k.b.VPP != nil {
		printsAll(t, k.b.Run(t, "vppctl", "show sixrail reservations"), "5f00:a::f:1: 4.000 Mbit/s")
	}
}

func (k bookings) congestion(t *testing.T) {
	during(t, k.a, "vppConfig: {srv6Policies: ["+bookablePolicy(1, bookedByB)+"]}")
	during(t, k.a, intoBooking(1))
	k.contest(t, bookedOuter).flood(t, func(unreserved, _ lab.Tally) bool { return unreserved.Lost > unreserved.InFlight })

	// The refreshes must pass the floods too.
	during(t, k.a, `sixrailConfig: {reservations: [{name: r1, policyBsid: "5f00:a::b:1", kbps: 4000, refreshInterval: 0.5s}]}`)
	k.awaitReservation(t, 1, isReserved, 4000, "")
	// These flows are new, because the first ones may still have datagrams in the queue.
	c := k.contest(t, bookedOuter)
	c.losesNothing(t)
	c.divides(t, 4000, narrowKbps)
	const path = `match="5f00:a::f:1"`
	if k.a.Metric(t, "sixrail_policer_packets_total", path, `"excess"`) == 0 || k.b.Metric(t, "sixrail_policer_packets_total", path, `"passed"`) == 0 {
		t.Error("the head end has dropped nothing, or b's policer has seen nothing")
	}
}

func (k bookings) refusalsAndChanges(t *testing.T) {
	const standing = "a>b:6000 b>d:6000"
	during(t, k.a, booking(1, bookedByB, "kbps: 6000"))
	k.awaitReservation(t, 1, isReserved, 6000, "")
	during(t, k.a, booking(2, bookedByB, "kbps: 5000, refreshInterval: 0.5s"))
	status := k.awaitReservation(t, 2, isRefused, 0, `segments[0] (5f00:b::1): it cannot give the bandwidth: interface "d" has 4000 kbit/s`)
	if by := status.GetPaths()[0].GetRefusedBy(); by != "5f00:b::1" || status.GetState() != isRefused {
		t.Errorf("the status is %v", status)
	}
	k.awaitBooks(t, standing)

	k.a.Apply(t, booking(1, bookedByB, "kbps: 11000"))
	k.awaitReservation(t, 1, isReserved, 6000, "kept at 6000 kbit/s, since the change is refused: segments[0] (5f00:b::1)")
	k.awaitBooks(t, standing)
	k.a.Apply(t, booking(1, bookedByB, "kbps: 5000"))
	k.awaitReservation(t, 2, isReserved, 5000, "")
	k.awaitBooks(t, "a>b:10000 b>d:10000")

	// Only the policy changes. No route of c leads to d, and End.X needs none.
	k.a.Apply(t, "vppConfig: {srv6Policies: ["+bookablePolicy(2, bookedByC)+"]}")
	k.awaitReservation(t, 2, isRefused, 0, `(5f00:c::4): it cannot give the bandwidth: interface "d" has no known rate; add it to sixrailConfig.linkCapacities`)
	k.awaitBooks(t, "a>b:5000 b>d:5000")
	during(t, k.c, capacityTowardsD(5000))
	k.awaitBooks(t, "a>b:5000 a>c:5000 b>d:5000 c>d:5000")
}

func (k bookings) priorities(t *testing.T) {
	// With an hour between refreshes, only b's own message can tell the head end.
	during(t, k.a, booking(1, bookedByB, "kbps: 6000, refreshInterval: 1h"))
	k.awaitReservation(t, 1, isReserved, 6000, "")
	during(t, k.a, booking(2, bookedByB, "kbps: 5000, priority: 1, refreshInterval: 1h"))
	k.awaitReservation(t, 1, isRefused, 0, "(5f00:b::1): it has displaced the reservation: a path of priority 1")
	k.awaitBooks(t, "a>b:5000 b>d:5000")

	k.b.Apply(t, capacityTowardsD(4000))
	k.awaitReservation(t, 2, isRefused, 0, `it has displaced the reservation: interface "d" has only 4000 kbit/s`)
	k.awaitBooks(t, "")
	k.b.Apply(t, capacityTowardsD(narrowKbps))
}

func (k bookings) bystander(t *testing.T) {
	during(t, k.a, booking(1, `"5f00:e::1", "5f00:d::6"`, "kbps: 4000"))
	k.awaitReservation(t, 1, isReserved, 4000, "segments[0] (5f00:e::1): it does not know ACH6")
	k.awaitBooks(t, "a>r:4000")
}

func (k bookings) group(t *testing.T) {
	end := func(here, there string, policies ...string) string {
		return fmt.Sprintf(`
vppConfig: {srv6Policies: [%[3]s]}
sixrailConfig:
  pathMonitors:
    - {name: upper, policyBsid: "5f00:%[1]s::b:2", reversePathSegment: "5f00:%[2]s::f:2", continuity: `+slowChecks+`}
    - {name: lower, policyBsid: "5f00:%[1]s::b:3", reversePathSegment: "5f00:%[2]s::f:3", continuity: `+slowChecks+`}
  protectionGroups: [{name: pair, bsid: "5f00:%[1]s::b:1", working: upper, protection: lower}]`, here, there, strings.Join(policies, ", "))
	}
	back := func(n int, via string) string {
		return strings.ReplaceAll(bookablePolicy(n, fmt.Sprintf("%q, FAR", via)), "5f00:a", "5f00:d")
	}
	during(t, k.c, capacityTowardsD(5000))
	during(t, k.d, strings.ReplaceAll(end("d", "a", back(2, "5f00:b::1"), back(3, "5f00:c::1")), "FAR", `"5f00:a::6"`))
	during(t, k.a, end("a", "d", bookablePolicy(2, bookedByB), bookablePolicy(3, bookedByC)))
	during(t, k.a, `sixrailConfig: {reservations: [{name: r1, policyBsid: "5f00:a::b:1", kbps: 4000, refreshInterval: 1h}]}`)
	during(t, k.a, intoBooking(1))
	k.awaitReservation(t, 1, isReserved, 4000, "")
	k.awaitBooks(t, "a>b:4000 a>c:4000(4000 standby) b>d:4000 c>d:4000(4000 standby)")

	second := `sixrailConfig: {reservations: [{name: r3, policyBsid: "5f00:a::b:3", kbps: 1000}]}`
	keys := k.a.Put(t, second)
	k.a.Await(t, pb.ValueState_FAILED, keys...)
	printsAll(t, k.a.Status(t, keys[0]).GetError(), `the reservation "r1" holds the policy 5f00:a::b:3 already`)
	k.a.Remove(t, second)

	// The fault also takes d's route to a, so its answers must use the protection path.
	flow := k.Node("h1").FlowTo(t, k.Node("h2"), bookedHost)
	harness.Must(t, k.Link("b-d").Mute("d"))
	k.awaitBooks(t, "a>b:4000(4000 standby) a>c:4000 b>d:4000(4000 standby) c>d:4000")
	harness.Must(t, flow.Probe(harness.Context(t)))
	k.a.Apply(t, `sixrailConfig: {reservations: [{name: r1, policyBsid: "5f00:a::b:1", kbps: 5000, refreshInterval: 1h}]}`)
	k.awaitBooks(t, "a>b:4000(4000 standby) a>c:5000 b>d:4000(4000 standby) c>d:5000")
	harness.Must(t, k.Link("b-d").Heal())
	if paths := k.awaitReservation(t, 1, isReserved, 5000, "").GetPaths(); paths[0].GetActive() || !paths[1].GetActive() {
		t.Errorf("the paths are %v", paths)
	}
	if k.c.Metric(t, "sixrail_policer_packets_total", `match="5f00:a::f:3"`, `"passed"`) == 0 {
		t.Error("the traffic does not meet c's policer")
	}
}

func (k bookings) connection(t *testing.T) {
	line := func(kbps int) string {
		return fmt.Sprintf(`sixrailConfig: {connections: [{name: line, bsid: "5f00:a::b:9", finalSid: "5f00:d::6", kbps: %d, refreshInterval: 0.5s,
			keepSrh: true, hops: [{sid: "5f00:a:0:0:c::"}, {sid: "5f00:b:0:0:c::"}, {sid: "5f00:d:0:0:c::"}]}]}`, kbps)
	}
	signalled := fiveNodes{k.Network, k.a}
	during(t, k.a, line(4000))
	during(t, k.a, intoBooking(9))
	signalled.awaitConnection(t, "line", pb.ConnectionStatus_UP, "")
	k.awaitBooks(t, "a>b:4000 b>d:4000")
	c := k.contest(t, 40+8+2*16)
	c.losesNothing(t)
	c.divides(t, 4000, narrowKbps)

	k.a.Apply(t, line(11000))
	signalled.awaitConnection(t, "line", pb.ConnectionStatus_REROUTING, `hops[1] (5f00:b:0:0:c::): it cannot give the bandwidth: interface "d" has 10000`)
	k.awaitBooks(t, "a>b:4000 b>d:4000")
	k.a.Apply(t, line(6000))
	during(t, k.a, booking(1, bookedByB, "kbps: 7000"))
	k.awaitReservation(t, 1, isRefused, 0, `interface "d" has 4000 kbit/s`)
	k.a.Apply(t, booking(1, bookedByB, "kbps: 7000, priority: 1"))
	signalled.awaitConnection(t, "line", pb.ConnectionStatus_DOWN, "hops[1] (5f00:b:0:0:c::): it has displaced the connection")
	k.awaitBooks(t, "a>b:7000 b>d:7000")
}

func (k bookings) staticLabels(t *testing.T) {
	const swap = `sixrailConfig: {labelSwaps: [{inSid: %q, outSid: %q, outgoingInterface: %s, nextHop: %q, keepSrh: true}]}`
	during(t, k.a, fmt.Sprintf(swap, "5f00:a::d:0:0:10", "5f00:b::d:0:0:20", "b", "2001:db8:ab::b"))
	during(t, k.b, fmt.Sprintf(swap, "5f00:b::d:0:0:20", "5f00:d::d:0:0:3", "d", "2001:db8:bd::d"))
	during(t, k.a, booking(1, `"5f00:a::d:0:0:10", "5f00:d::6"`, "kbps: 4000"))
	during(t, k.a, intoBooking(1))
	k.awaitReservation(t, 1, isReserved, 4000, "")
	k.awaitBooks(t, "a>b:4000 b>d:4000")
	k.contest(t, bookedOuter).losesNothing(t)
}

func (k bookings) carrier(t *testing.T) {
	k.b.Remove(t, capacityTowardsD(narrowKbps))
	defer k.b.Apply(t, capacityTowardsD(narrowKbps))
	during(t, k.b, "sixrailConfig: {carriers: [{name: metro, type: MTN, interface: d, slots: 1, portMbps: 10}]}")
	during(t, k.a, booking(1, bookedByB, "kbps: 4000"))
	during(t, k.a, intoBooking(1))
	k.awaitReservation(t, 1, isReserved, 4000, "")
	k.contest(t, bookedOuter).losesNothing(t)
}

func (k bookings) channels(t *testing.T) {
	const line = `sixrailConfig:
  carriers: [{name: metro, type: MTN, interface: %s, slots: 1, portMbps: 15}]
  channels: [{name: leased, type: FGU, id: 7, carrier: metro, slots: 1, vlan: 107}]`
	during(t, k.c, fmt.Sprintf(line, "d"))
	during(t, k.d, fmt.Sprintf(line, "c"))
	during(t, k.c, `vppConfig: {srv6Localsids: [{sid: "5f00:c::bb", endFunctionBxc: {channels: [leased]}}]}`)
	const inChannel = `"5f00:c::bb", "5f00:d::6"`
	during(t, k.a, booking(1, inChannel, "kbps: 11000"))
	during(t, k.a, booking(2, bookedByC, "kbps: 6000"))
	k.awaitReservation(t, 1, isRefused, 0, `(5f00:c::bb): it cannot give the bandwidth: channel "leased" has 10000 kbit/s`)
	k.awaitReservation(t, 2, isRefused, 0, `(5f00:c::4): it cannot give the bandwidth: interface "d" has 5000 kbit/s`)
	k.a.Apply(t, booking(1, inChannel, "kbps: 4000"))
	k.a.Apply(t, booking(2, bookedByC, "kbps: 5000"))
	k.awaitReservation(t, 1, isReserved, 4000, "")
	k.awaitBooks(t, "a>c:9000 c>d:5000 c>leased:4000")
}

var policerWrite = regexp.MustCompile(`sixrail_policer_(set|del)\w*`)

func (k bookings) restartAndExpiry(t *testing.T) {
	lasting, brief := booking(1, bookedByB, "kbps: 4000, refreshInterval: 2s"), booking(2, bookedByB, "kbps: 1000, refreshInterval: 0.1s")
	during(t, k.a, lasting)
	k.a.Apply(t, brief)
	k.awaitBooks(t, "a>b:5000 b>d:5000")

	// Nobody releases the brief one.
	k.a.Agent.Kill()
	_, err := k.a.Delete(harness.Context(t), []byte(brief))
	harness.Must(t, err)
	k.a.RestartAgent(t)
	k.awaitBooks(t, "a>b:4000 b>d:4000")
	if k.b.Metric(t, "sixrail_reservations_expired_total") == 0 {
		t.Error("b has let nothing expire")
	}

	// On VPP the policers keep the books. On Linux the next refresh brings them back.
	if k.b.VPP != nil {
		k.a.Apply(t, booking(1, bookedByB, "kbps: 3000, refreshInterval: 1h"))
		k.awaitReservation(t, 1, isReserved, 3000, "")
		k.b.Run(t, "vppctl", "api trace on nitems 100000")
	} else {
		k.a.Apply(t, booking(1, bookedByB, "kbps: 3000, refreshInterval: 0.5s"))
	}
	k.b.RestartAgent(t)
	harness.Eventually(t, func() error {
		if got := k.b.Metric(t, "sixrail_link_bits_per_second", `part="reserved"`); got != 3e6 {
			return fmt.Errorf("b has %v bit/s reserved", got)
		}
		return nil
	})
	if k.b.VPP == nil {
		return
	}
	calls := k.b.Run(t, "vppctl", "api trace dump")
	if writes := policerWrite.FindAllString(calls, -1); writes != nil || !strings.Contains(calls, "sixrail_policer_dump") {
		t.Errorf("b has called %q, or the trace is empty", writes)
	}

	// And the books bring the policers back.
	for _, n := range []*harness.Node{k.b, k.a} {
		n.VPP.Kill()
		harness.Must(t, n.VPP.Start(harness.Context(t)))
		k.awaitBooks(t, "a>b:3000 b>d:3000")
	}
	k.awaitReservation(t, 1, isReserved, 3000, "")
}
