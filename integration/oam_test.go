package integration

import (
	"bytes"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

const oamIntents = `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:0:2:bb::", endFunctionBxc: {channels: [slice]}}
    - {sid: "5f00:0:2:bc::", prefixLength: 80, endFunctionBxc: {channels: [slice]}}
    - {sid: "5f00:0:2:d::", prefixLength: 80, endFunctionXcopd: {}}
    - {sid: "5f00:0:2:c::", prefixLength: 80, endFunctionCopc: {dataSid: "5f00:0:2:d::"}}
  srv6Policies:
    - {bsid: "5f00:0:2:b::5", srhEncapsulation: true, oFlagEvery: 4, segmentLists: [{segments: ["5f00:0:3:1::", "5f00:0:4:6::"]}]}
  srv6Steerings:
    - {name: sampled, policyBsid: "5f00:0:2:b::5", l3Traffic: {prefixAddress: "2001:db8:e::/48"}}
sixrailConfig:
  carriers: [{name: metro, type: MTN, interface: north, slots: 10}]
  channels: [{name: slice, type: FGU, id: 7, carrier: metro, slots: 5, vlan: 107, peerMac: "02:00:00:00:04:0a"}]
  labelSwaps: [{inSid: "5f00:0:2:d::998", outSid: "5f00:0:3:d::445", outgoingInterface: east, nextHop: "2001:db8:2::3"}]
`

const plainEnd = "5f00:0:2:10::"

func TestOAMPackets(t *testing.T) {
	onRig(t, everySID, func(t *testing.T, r *rig) {
		r.Apply(t, oamIntents)
		for _, c := range []struct {
			name string
			test func(*testing.T, *rig)
		}{
			{"the transport SIDs answer", transportSIDsAnswer},
			{"an address answers behind a spent SRH", addressAnswers},
			{"probes", probesOnTheWire},
			{"the O-flag is off unless configured", oFlagIsOff},
			{"one packet in four is marked", oneInFourIsMarked},
			{"every SID takes a copy", everySIDCopies},
			{"IPFIX", ipfixDecodes},
			{"floods", oamFloods},
			{"dumps", newKindsAreDumped},
		} {
			t.Run(c.name, func(t *testing.T) { c.test(t, r) })
		}
	})
}

var transportSIDs = []string{"5f00:0:2:bb::", "5f00:0:2:bc:0:2:0:7", "5f00:0:2:d::", "5f00:0:2:d::998", "5f00:0:2:c::"}

var anEcho = packet.Packet{packet.ICMP{Type: 128, Value: 0x00070001}, message}

func echoReplyFrom(sid string) frame {
	return west.gets(packet.Packet{
		packet.IPv6{Source: sid, Destination: sender6, Class: trafficClass &^ 3, HopLimit: 64}, packet.ICMP{Type: 129, Value: 0x00070001}, message,
	})
}

// everySIDAnswers has the other kinds.
func transportSIDsAnswer(t *testing.T, r *rig) {
	for _, sid := range transportSIDs {
		r.exchange(t, west.sends(anEcho.In(ipv6(sid))), echoReplyFrom(sid))
		r.exchange(t, west.sends(withHopLimit(along(anEcho, 1, nextSID, sid), 1)), echoReplyFrom(sid))
		for _, probe := range []packet.Packet{withHopLimit(datagram(sid), 1), along(packet.Packet{udp, message}, 1, nextSID, sid)} {
			r.send(t, west.sends(probe))
			if source := r.expectError(t, probe, portUnreachable); netip.MustParseAddr(source) != netip.MustParseAddr(sid) {
				t.Errorf("Port Unreachable comes from %s, not %s", source, sid)
			}
		}
	}
}

// The host's own stack answers, and chooses the rest of the header and what it quotes.
func addressAnswers(t *testing.T, r *rig) {
	const address = "2001:db8:1::2"
	reply := layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoReply, 0)
	unreachable := layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodePortUnreachable)
	for _, c := range []struct {
		name   string
		probe  packet.Packet
		answer layers.ICMPv6TypeCode
	}{
		{"an echo", along(anEcho, 1, nextSID, address), reply},
		{"an echo by way of a SID of this node", along(anEcho, 0, plainEnd, address), reply},
		{"UDP", along(packet.Packet{udp, message}, 1, nextSID, address), unreachable},
	} {
		r.send(t, west.sends(c.probe))
		o := r.next(t)
		decoded := gopacket.NewPacket(o.bytes, layers.LayerTypeEthernet, gopacket.NoCopy)
		icmp, ok := decoded.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
		if !ok || icmp.TypeCode != c.answer || o.link != "west" || !bytes.HasSuffix(o.bytes, message) ||
			decoded.NetworkLayer().NetworkFlow().String() != address+"->"+sender6 {
			t.Errorf("%s: got %vwant %s", c.name, o, c.answer)
		}
	}
}

// probesOnTheWire holds what the agent sends to the draft's section 6.1.1.
func probesOnTheWire(t *testing.T, r *rig) {
	const node = "2001:db8:a:2::"
	header := func(destination string, hopLimit byte) packet.IPv6 {
		return packet.IPv6{Source: node, Destination: destination, HopLimit: hopLimit}
	}
	for _, c := range []struct {
		args    string
		to      neighbour
		headers packet.Packet
	}{
		{"ping " + receiver6, east, packet.Packet{header(receiver6, 64)}},
		{
			"ping -Q 184 -F 77 -t 9 -I 2001:db8:1::2 --o-flag --via " + nextSID + "," + lastSID + " " + receiver6, east, packet.Packet{
				packet.IPv6{Source: "2001:db8:1::2", Destination: nextSID, Class: 184, Label: 77, HopLimit: 9},
				packet.SRH{Segments: []string{nextSID, lastSID, receiver6}, Left: 2, Flags: oFlag},
			},
		},
		{"traceroute -m 1 --policy 5f00:0:2:b::5", east, packet.Packet{header(nextSID, 1), packet.SRH{Segments: []string{nextSID, lastSID}, Left: 1}}},
		{
			"traceroute -m 1 --via 5f00:0:2:20:: " + lastSID, adjacent,
			packet.Packet{header(lastSID, 1), packet.SRH{Segments: []string{"5f00:0:2:20::", lastSID}}},
		},
		{
			"traceroute -m 1 --via 5f00:0:2:d::998 " + lastSID, adjacent,
			packet.Packet{header("5f00:0:3:d::445", 1), packet.SRH{Segments: []string{"5f00:0:2:d::998", lastSID}, Left: 1}},
		},
		{"ping --vrf 4711 " + receiver6, south, packet.Packet{header(receiver6, 64)}},
	} {
		const size = 25
		out, err := r.Try(t, "sixrail", strings.Fields(fmt.Sprint(c.args, " -c 1 -W 20ms -s ", size))...)
		if exitCodeOf(t, err) != 1 {
			t.Fatalf("sixrail %s, which nothing answers: %v\n%s", c.args, err, out)
		}
		// The agent chooses the identifier, the source port and the payload.
		o := r.next(t)
		upper := o.bytes[len(o.bytes)-size-8:]
		var probe packet.Layer = packet.ICMP{Type: 128, Value: uint32(upper[4])<<24 | uint32(upper[5])<<16 | 1}
		if strings.HasPrefix(c.args, "traceroute") {
			probe = packet.UDP{Source: int(upper[0])<<8 | int(upper[1]), Destination: 33434}
		}
		r.compare(t, []output{o}, []frame{c.to.gets(packet.Packet{probe, packet.Data(upper[8:])}.In(c.headers...))})
	}
}

// marked is a payload with the O-flag, at the segment with that index.
func marked(payload packet.Packet, at int, list ...string) packet.Packet {
	return payload.In(ipv6(list[at]), packet.SRH{Segments: list, Left: len(list) - 1 - at, Flags: oFlag, Tag: 0x1234})
}

var (
	markedIn  = marked(datagram(receiver6), 0, plainEnd, lastSID)
	markedOut = marked(datagram(receiver6), 1, plainEnd, lastSID).Forwarded()
)

func copiesTaken(t *testing.T, r *rig) int {
	return r.Events(t, "oam_copies") + r.Events(t, "oam_limited")
}

func awaitCount(t *testing.T, what string, want int, read func() int) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got := read(); got != want {
			return fmt.Errorf("%s: %d, want %d", what, got, want)
		}
		return nil
	})
}

func oFlagIsOff(t *testing.T, r *rig) {
	r.exchange(t, west.sends(markedIn), east.gets(markedOut))
	r.Apply(t, `sixrailConfig: {oam: {oFlag: {packetsPerSecond: 100}}}`)
	r.exchange(t, west.sends(markedIn), east.gets(markedOut))
	const on = `sixrailConfig: {oam: {oFlag: {enabled: true}}}`
	r.Apply(t, on)
	r.exchange(t, west.sends(markedIn), east.gets(markedOut))
	r.Remove(t, on)
	r.exchange(t, west.sends(markedIn), east.gets(markedOut))
	r.expectNothing(t)
	awaitCount(t, "copies", 1, func() int { return copiesTaken(t, r) })
}

func oneInFourIsMarked(t *testing.T, r *rig) {
	inner := datagram("2001:db8:e::1")
	plain := encapsulated(inner.Forwarded(), nextSID, lastSID)
	flagged := slices.Clone(plain)
	flagged[1] = packet.SRH{Segments: []string{nextSID, lastSID}, Left: 1, Flags: oFlag}
	for range 3 {
		r.send(t, slices.Repeat([]frame{west.sends(inner)}, 4)...)
		r.expect(t, east.gets(flagged), east.gets(plain), east.gets(plain), east.gets(plain))
	}
}

// A marked ping gets one reply: the SID's, and none to the copy.
func everySIDCopies(t *testing.T, r *rig) {
	r.Apply(t, `sixrailConfig: {oam: {oFlag: {enabled: true, packetsPerSecond: 10000}}}`)
	sids, before := slices.Clone(transportSIDs), r.Events(t, "oam_copies")
	for _, kinds := range []map[string]string{advancingSIDs, finalSIDs} {
		for _, sid := range kinds {
			sids = append(sids, sid)
		}
	}
	for _, sid := range sids {
		r.exchange(t, west.sends(marked(anEcho, 1, nextSID, sid)), echoReplyFrom(sid))
	}
	awaitCount(t, "copies", len(sids), func() int { return r.Events(t, "oam_copies") - before })
	r.expectNothing(t)
}

// dissected is a field in tshark's PDML.
type dissected struct {
	Name   string      `xml:"name,attr"`
	Show   string      `xml:"show,attr"`
	Value  string      `xml:"value,attr"`
	Fields []dissected `xml:",any"`
}

func (d dissected) find(match func(dissected) bool) (found []dissected) {
	if match(d) {
		return []dissected{d}
	}
	for _, f := range d.Fields {
		found = append(found, f.find(match)...)
	}
	return found
}

func ipfixDecodes(t *testing.T, r *rig) {
	harness.Need(t, "tshark")
	r.Apply(t, `sixrailConfig: {oam: {oFlag: {enabled: true, packetsPerSecond: 10000}, ipfixCollector: "127.0.0.1:4739"}}`)
	// The first template goes to a collector that is not there yet.
	r.exchange(t, west.sends(markedIn), east.gets(markedOut))
	awaitCount(t, "records", 1, func() int { return int(r.Metric(t, "sixrail_ipfix_records_total")) })
	var collector net.PacketConn
	harness.Must(t, r.Do(func() (err error) {
		collector, err = net.ListenPacket("udp", "127.0.0.1:4739")
		return err
	}))
	defer collector.Close()

	// With PSP the SID removes the SRH, so only a copy that is taken first has it.
	const psp = "5f00:0:2:11::"
	inner := datagram(receiver6).Sized(900)
	sent, start := marked(inner, 1, nextSID, psp, lastSID), time.Now()
	r.exchange(t, west.sends(sent), east.gets(inner.In(ipv6(lastSID)).Forwarded()))
	export := make([]byte, 2000)
	harness.Must(t, collector.SetDeadline(time.Now().Add(harness.Patience)))
	n, _, err := collector.ReadFrom(export)
	harness.Must(t, err)
	end := time.Now()

	captured := east.gets(packet.Packet{ipv4(receiver4), packet.UDP{Source: 50000, Destination: 4739}, packet.Data(export[:n])})
	var tree dissected
	harness.Must(t, xml.Unmarshal([]byte(strings.Join(harness.Tshark(t, [][]byte{captured.Bytes()}, "-T", "pdml"), "\n")), &tree))
	named := func(name string) []dissected { return tree.find(func(d dissected) bool { return d.Name == name }) }
	elements, records := named("cflow.template_ipfix_field_type"), tree.find(func(d dissected) bool { return d.Show == "Flow 1" })
	if len(records) != 1 || len(records[0].Fields) != len(elements) || len(named("_ws.malformed")) > 0 {
		t.Fatalf("tshark finds the elements %v and the records %v", elements, records)
	}
	// An older tshark knows RFC 9487's elements only by their numbers.
	got := map[string]string{}
	for i, element := range elements {
		got[element.Show] = records[0].Fields[i].Value
	}
	raw := func(addresses ...string) (text string) {
		for _, a := range addresses {
			text += hex.EncodeToString(netip.MustParseAddr(a).AsSlice())
		}
		return text
	}
	for element, want := range map[string]string{
		"27": raw(sender6), "28": raw(psp), "5": "8a", "31": "00012345", "192": "28", "224": fmt.Sprintf("%016x", len(sent.Bytes())), "234": "00000000",
		"492": "20", "493": "1234", "495": raw(psp), "497": raw(lastSID, psp, nextSID), "498": "01", "313": hex.EncodeToString(sent.Bytes()[:512]),
	} {
		if got[element] != want {
			t.Errorf("element %s is %s, want %s", element, got[element], want)
		}
	}
	shown := harness.Tshark(t, [][]byte{captured.Bytes()}, "-T", "fields", "-e", "cflow.observation_time_nanoseconds")[0]
	at, err := time.Parse("Jan _2, 2006 15:04:05.999999999 MST", shown)
	if err != nil {
		at, err = time.Parse("2006-01-02T15:04:05.999999999Z0700", shown)
	}
	if err != nil || at.Before(start) || at.After(end) {
		t.Errorf("the copy was taken at %s, and the packet sent at %s: %v", shown, start.UTC(), err)
	}
}

// oamFlood is one kind of packet that makes work for the node.
type oamFlood struct {
	name string
	in   frame
	// served and excess read the node's counters, and rate is their limit.
	served, excess func() int
	rate           float64
}

func oamFloods(t *testing.T, r *rig) {
	// Nothing listens for the export.
	r.Apply(t, `sixrailConfig: {oam: {oFlag: {enabled: true, packetsPerSecond: 50}, ipfixCollector: "127.0.0.1:4739"}}`)
	event := func(name string) func() int { return func() int { return r.Events(t, name) } }
	floods := []oamFlood{
		{"pings", west.sends(anEcho.In(ipv6(plainEnd))), event("echo_replies"), func() int { return r.Drops(t, "rate_limited") }, 1000},
		{"unknown SIDs", west.sends(datagram("5f00:0:2:dead::")), event("icmp_sent"), event("icmp_suppressed"), 1000},
		// This is last, since its limit takes longest to recover.
		{"the O-flag", west.sends(markedIn), event("oam_copies"), event("oam_limited"), 50},
	}
	answer := oamFlood{
		name: "answers", served: event("punted"),
		in: west.sends(packet.Packet{ipv6(plainEnd), packet.ICMP{Type: 129}, packet.Data("SXRP and no session's")}),
	}
	for i, f := range floods {
		t.Run(f.name, func(t *testing.T) { f.run(t, r, append(slices.Delete(slices.Clone(floods), i, i+1), answer)) })
	}
}

// run floods the node until it holds back, with one packet of each other kind at
// the end of each burst.
func (f oamFlood) run(t *testing.T, r *rig, others []oamFlood) {
	const burst = 256
	before := map[string]int{}
	for _, o := range others {
		before[o.name] = o.served()
	}
	served, excess, start := f.served(), f.excess(), time.Now()
	var bursts, forwarded, answered int
	harness.Eventually(t, func() error {
		r.send(t, slices.Repeat([]frame{f.in}, burst)...)
		for _, o := range others {
			r.send(t, o.in)
		}
		bursts++
		for _, o := range r.drain(t) {
			if east.gets(markedOut).Matches(o.bytes) {
				forwarded++
			} else {
				answered++
			}
		}
		// The pause after this lets the other kinds keep within their own rates.
		if held := f.excess() - excess; held < burst {
			return fmt.Errorf("only %d of %d packets were held back", held, bursts*burst)
		}
		return nil
	})
	awaitCount(t, "served and held back", bursts*burst, func() int { return f.served() - served + f.excess() - excess })
	served = f.served() - served
	// A tenth of a second's worth may come at once.
	if most := f.rate*(time.Since(start).Seconds()+0.1) + 1; served == 0 || float64(served) > most {
		t.Errorf("%d packets were served, and the limit is %.0f", served, most)
	}
	wantForwarded, wantAnswered := bursts, served+bursts
	if f.in.Matches(west.sends(markedIn).Bytes()) {
		wantForwarded, wantAnswered = bursts*burst, 2*bursts
	}
	answered += len(r.drain(t))
	if forwarded != wantForwarded || answered != wantAnswered {
		t.Errorf("%d marked packets were forwarded and %d others answered, want %d and %d", forwarded, answered, wantForwarded, wantAnswered)
	}
	for _, o := range others {
		awaitCount(t, o.name+" served during the flood", bursts, func() int { return o.served() - before[o.name] })
	}
}

func newKindsAreDumped(t *testing.T, r *rig) {
	for path, want := range map[string]string{
		"labels": `"Packets": 1`, "channels": `"Up": true`, "carriers": `"name": "metro"`, "oam": `"ipfix_collector": "127.0.0.1:4739"`,
		"connections": "[]", "probes": "[]",
	} {
		if got := r.Get(t, "/dump/sixrail/v1/"+path); !strings.Contains(got, want) {
			t.Errorf("the %s lack %s:\n%s", path, want, got)
		}
	}
}
