package integration

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const monitorKeys = "config/sixrail/v1/path-monitor/"

// awaitPath waits until the published status of a monitor passes a test, and returns it.
func awaitPath(t *testing.T, n *harness.Node, monitor string, sound func(*pb.PathStatus) bool) (status *pb.ValueStatus) {
	t.Helper()
	harness.Eventually(t, func() error {
		if status = n.Status(t, monitorKeys+monitor); !sound(status.GetPath()) {
			return fmt.Errorf("the monitor %s on %s has %v", monitor, n.Name, status)
		}
		return nil
	})
	return status
}

// monitors gives the node's monitor some functions until the end of a test.
func (p peer) monitors(t *testing.T, fields string) (stop func()) {
	p.Apply(t, fmt.Sprintf(peerMonitor, ", "+fields))
	return func() {
		p.Apply(t, fmt.Sprintf(peerMonitor, ""))
		p.drain(t)
	}
}

func ntpTime(b []byte) time.Time {
	const secondsTo1970 = 2208988800
	stamp := binary.BigEndian.Uint64(b)
	return time.Unix(int64(stamp>>32)-secondsTo1970, int64(stamp<<32>>32*1e9>>32))
}

// later adds to an NTP timestamp.
func later(stamp []byte, d time.Duration) uint64 {
	return binary.BigEndian.Uint64(stamp) + uint64(d.Seconds()*(1<<32))
}

func (p peer) delay(t *testing.T) {
	start := time.Now().Add(-time.Second)
	isNow := func(stamp []byte) []byte {
		t.Helper()
		if at := ntpTime(stamp); at.Before(start) || at.After(time.Now().Add(time.Second)) {
			t.Errorf("the node's timestamp is %s", at)
		}
		return stamp[:8]
	}
	same := func(what string, got []byte, fields ...any) {
		t.Helper()
		if want := bigEndian(fields...); !slices.Equal(got, want) {
			t.Fatalf("%s is %x, not %x", what, got, want)
		}
	}
	const estimate, hopsTLV = uint16(0x1601), 252

	t.Log("the node reflects, as in RFC 8762, section 4.3.1")
	sender := bigEndian(uint32(77), uint64(0xe0000000_80000000), uint16(0x8005))
	query := bigEndian(sender, make([]byte, 30))
	p.says(t, channelMessage{endToEndOption, delayChannel, query})
	reflected := p.hears(t, endToEndOption, delayChannel, 44)
	same("the reflection", reflected, uint32(77), isNow(reflected[4:]), estimate, uint16(0), isNow(reflected[16:]), sender, uint16(0), []byte{40, 0, 0, 0})

	t.Log("as a mid-point it takes the first free slot")
	slots := bigEndian(query, []byte{0x80, hopsTLV, 0, 36, 2, 0, 0, 0}, uint64(1), make([]byte, 24))
	p.send(t, west.sends(transit.says(0, channelMessage{hopByHopOption, delayChannel, slots})))
	stamped := p.next(t)
	const secondSlot = 44 + 4 + 12
	copy(slots[secondSlot:], bigEndian([]byte{1, 0, 0, 0}, isNow(stamped.bytes[ethernetSize+40+6+secondSlot+4:])))
	p.compare(t, []output{stamped}, []frame{east.gets(transit.says(1, channelMessage{hopByHopOption, delayChannel, slots}).Forwarded())})

	t.Log("it measures by the times that the far end gives, whose clock is an hour ahead")
	defer p.monitors(t, "delay: {interval: 1h, hopByHop: true}")()
	query = p.hears(t, hopByHopOption, delayChannel, 44+4+12)
	same("the query", query, uint32(0), isNow(query[4:]), estimate, make([]byte, 30), []byte{0x80, hopsTLV, 0, 12}, make([]byte, 12))
	arrived := later(query[4:], time.Hour+7*time.Millisecond)
	p.says(t, channelMessage{endToEndOption, delayChannel, bigEndian(uint32(0), arrived, estimate, uint16(0), arrived, query[:14], uint16(0), []byte{62, 0, 0, 0},
		[]byte{0, hopsTLV, 0, 12, 1, 0, 0, 0}, later(query[4:], 3*time.Millisecond))})
	d := awaitPath(t, p.Node, "peer", func(s *pb.PathStatus) bool { return s.GetDelay() != nil }).GetPath().GetDelay()
	var hops []string
	for _, hop := range d.GetHops() {
		hops = append(hops, fmt.Sprint(hop.GetSid(), " ", hop.GetDelay().AsDuration().Round(time.Microsecond)))
	}
	if took := d.GetRoundTrip().AsDuration(); took <= 0 || took > time.Since(start) || !slices.Equal(hops, []string{nextSID + " 3ms", lastSID + " 1h0m0.004s"}) {
		t.Errorf("it has found %v", d)
	}

	t.Run("tshark", func(t *testing.T) {
		twamp := east.gets(packet.Packet{ipv6(receiver6), packet.UDP{Source: 862, Destination: 862}, packet.Data(reflected)}).Bytes()
		decodes(t, [][]byte{twamp}, []string{"-d", "udp.port==862,twamp.test"}, "twamp.test.seq_number=77", "twamp.test.sender_seq_number=77",
			"twamp.test.sender_ttl=40", "twamp.test.sender_error_estimate=32773", "twamp.test.error_estimate.scale=22", "twamp.test.mbz1=0", "twamp.test.mbz2=0")
	})
}

func (p peer) loss(t *testing.T) {
	// These are the fields of RFC 6374, section 3.1, with 64-bit counters.
	lossBody := func(response, code byte, session, origin []byte, counters ...uint64) []byte {
		return bigEndian([]byte{response << 3, code, 0, 52, 0x81, 0, 0, 0}, session, origin, counters)
	}
	count := func(direction string) uint64 {
		return uint64(p.Metric(t, "sixrail_path_packets_total", `monitor="peer"`, `direction="`+direction+`"`))
	}
	sent, received, session, origin := count("sent"), count("received"), bigEndian(uint32(5<<6)), bigEndian(uint64(9))
	response := lossBody(1, 1, session, origin, sent, 0, 1234, received)
	p.exchange(t, west.sends(homeward.says(1, channelMessage{endToEndOption, lossChannel, lossBody(0, 0, session, origin, 1234, 0, 0, 0)})),
		east.gets(outward.says(0, channelMessage{endToEndOption, lossChannel, response})))

	defer p.monitors(t, "loss: {interval: 1h}")()
	query := p.hears(t, endToEndOption, lossChannel, 52)
	if want := lossBody(0, 0, query[8:12], make([]byte, 8), sent, 0, 0, 0); !slices.Equal(query, want) {
		t.Errorf("the query is %x, not %x", query, want)
	}
	t.Run("tshark", func(t *testing.T) {
		decodes(t, [][]byte{inMPLS(lossChannel, query), inMPLS(lossChannel, response)}, nil, "mpls_pm.flags.r=0,1", "mpls_pm.ctrl.code=0x00,0x01",
			"mpls_pm.length=52,52", "mpls_pm.dflags.x=1,1", "mpls_pm.dflags.b=0,0", "mpls_pm.origin.timestamp.seq=0,9",
			fmt.Sprintf("mpls_pm.counter1=%d,%[1]d", sent), "mpls_pm.counter3=0,1234", fmt.Sprint("mpls_pm.counter4=0,", received))
	})
}

// awaitCheck passes over the node's checks until one is in a state, for a reason.
func (p peer) awaitCheck(t *testing.T, state, diagnostic byte) []byte {
	t.Helper()
	for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); {
		if check := p.hears(t, endToEndOption, continuityChannel, 24); check[1]>>6 == state && check[0]&31 == diagnostic {
			return check
		}
	}
	t.Fatalf("no check has the state %d and the diagnostic %d", state, diagnostic)
	return nil
}

func (p peer) continuity(t *testing.T) {
	const expired, neighbourDown, misconnected = 1, 3, 9
	defer p.monitors(t, "continuity: {interval: 100ms, multiplier: 5}")()
	stands := func(state pb.PathStatus_State, defect pb.PathStatus_Defect, alarm string) {
		t.Helper()
		status := awaitPath(t, p.Node, "peer", func(s *pb.PathStatus) bool { return s.GetState() == state && s.GetDefect() == defect })
		if alarms := strings.Join(status.GetAlarms(), "\n"); !strings.HasPrefix(alarms, alarm) || alarm == "" && alarms != "" {
			t.Errorf("the alarms are %q", alarms)
		}
	}
	// One of these checks keeps the path alive for 255 times 10 s.
	own := bfd{state: bfdDown, multiplier: 255, mine: 0x51, microseconds: 10_000_000}
	say := func(change func(*bfd)) {
		c := own
		change(&c)
		body := c.body()
		binary.BigEndian.PutUint32(body[16:], 1000) // The peer takes checks at any pace.
		p.says(t, channelMessage{endToEndOption, continuityChannel, body})
	}

	down := p.awaitCheck(t, bfdDown, 0)
	stands(pb.PathStatus_DOWN, pb.PathStatus_LOSS_OF_CONTINUITY, "loss of continuity:")
	say(func(*bfd) {})
	waiting := p.awaitCheck(t, bfdInit, 0)
	own.yours, own.state = binary.BigEndian.Uint32(down[4:]), bfdUp
	say(func(*bfd) {})
	up := p.awaitCheck(t, bfdUp, 0)
	stands(pb.PathStatus_UP, pb.PathStatus_NONE, "")

	say(func(c *bfd) { c.state, c.diagnostic = bfdDown, expired })
	told := p.awaitCheck(t, bfdDown, neighbourDown)
	stands(pb.PathStatus_DOWN, pb.PathStatus_REMOTE, "remote defect:")
	say(func(c *bfd) { c.state, c.multiplier, c.microseconds = bfdInit, 2, 1000 })
	silent := p.awaitCheck(t, bfdDown, expired)
	stands(pb.PathStatus_DOWN, pb.PathStatus_LOSS_OF_CONTINUITY, "loss of continuity:")

	t.Log("the checks of another path are no sign of life")
	received := p.Metric(t, "sixrail_path_checks_total", `outcome="received"`)
	stray := func() { say(func(c *bfd) { c.state, c.mine, c.yours = bfdInit, 0x52, c.yours+64 }) }
	p.counts(t, "misconnected", stray)
	crossed := p.awaitCheck(t, bfdDown, misconnected)
	harness.Eventually(t, func() error {
		stray()
		if status := p.Status(t, monitorKeys+"peer"); !strings.HasPrefix(strings.Join(status.GetAlarms(), ""), "misconnection:") ||
			status.GetPath().GetState() != pb.PathStatus_DOWN || status.GetPath().GetFailures() != 2 {
			return fmt.Errorf("the monitor has %v", status)
		}
		return nil
	})
	if now := p.Metric(t, "sixrail_path_checks_total", `outcome="received"`); now != received || now != 4 {
		t.Errorf("the count of received checks went from %v to %v", received, now)
	}

	t.Run("tshark", func(t *testing.T) {
		var frames [][]byte
		for _, check := range [][]byte{down, waiting, up, told, silent, crossed} {
			frames = append(frames, inMPLS(continuityChannel, check))
		}
		all := func(value any) string { return strings.Repeat(fmt.Sprint(",", value), len(frames))[1:] }
		decodes(t, frames, nil, "bfd.sta=0x01,0x02,0x03,0x01,0x01,0x01", "bfd.diag=0x00,0x00,0x00,0x03,0x01,0x09",
			"bfd.your_discriminator=0x00000000,0x00000051,0x00000051,0x00000051,0x00000000,0x00000000",
			"bfd.my_discriminator="+all(fmt.Sprintf("%#08x", own.yours)), "bfd.version="+all(1), "bfd.flags.c="+all(1), "bfd.message_length="+all(24),
			"bfd.detect_time_multiplier="+all(5), "bfd.desired_min_tx_interval="+all(100000), "bfd.required_min_rx_interval="+all(100000))
	})
}

// intervals looks for a run of checks that a busy machine has not held up.
func (p peer) intervals(t *testing.T) {
	capture, err := p.network.Link("east").Capture("dut")
	harness.Must(t, err)
	defer capture.Close()
	defer time.AfterFunc(2*harness.Patience, func() { capture.Close() }).Stop()
	defer p.monitors(t, "continuity: {interval: 3.3ms}")()
	harness.Eventually(t, func() error {
		var gaps []time.Duration
		for last := (time.Time{}); len(gaps) < 50; {
			f, err := capture.Read()
			if harness.Must(t, err); isLinkChatter(f.Bytes) {
				continue
			}
			if check := p.bodyOf(t, output{"east", f.Bytes}, channelMessage{endToEndOption, continuityChannel, make([]byte, 24)}); binary.BigEndian.Uint32(check[12:]) != 3300 {
				t.Fatalf("the check %x names another interval", check)
			}
			if !last.IsZero() {
				gaps = append(gaps, f.Time.Sub(last))
			}
			last = f.Time
		}
		// RFC 5880, section 6.8.7, takes up to a quarter off each interval.
		slices.Sort(gaps)
		if median := gaps[len(gaps)/2]; median < 3300*time.Microsecond*3/4 || median > 3300*time.Microsecond {
			return fmt.Errorf("the gaps between checks are %s", gaps)
		}
		t.Log("the median gap is", gaps[len(gaps)/2])
		return nil
	})
}
