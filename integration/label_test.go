package integration

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	swapLabel, popLabel, keepLabel = "5f00:0:2:0:d::445", "5f00:0:2:0:d::117", "5f00:0:2:0:d:0:f:ffff"
	nextLabel                      = "5f00:0:3:0:d::998"
	labelKeys                      = "config/sixrail/v1/label-swap/"

	labelIntents = `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:0:2:0:c::", prefixLength: 80, endFunctionCopc: {dataSid: "5f00:0:2:0:d::"}}
    - {sid: "5f00:0:2:0:d::", prefixLength: 80, endFunctionXcopd: {}}
sixrailConfig:
  labelSwaps:
    - &swap {inSid: "` + swapLabel + `", outSid: "` + nextLabel + `", outgoingInterface: east, nextHop: "2001:db8:2::3"}
    - {<<: *swap, inSid: "` + popLabel + `", outSid: "5f00:0:3:0:d::3"}
    - {<<: *swap, inSid: "` + keepLabel + `", outSid: "5f00:0:3:0:d::3", keepSrh: true}
`
)

func TestLabels(t *testing.T) {
	onRig(t, labelIntents, func(t *testing.T, r *rig) {
		t.Run("switching", func(t *testing.T) { labelSwitching(t, r) })
		t.Run("refusals", func(t *testing.T) { labelRefusals(t, r) })
		t.Run("head end", func(t *testing.T) { labelAtTheHeadEnd(t, r) })
		t.Run("redundancy needs keepSrh", func(t *testing.T) { labelMustKeepTheSRH(t, r) })
		t.Run("signalling", func(t *testing.T) { signallingInTransit(t, r) })
	})
}

// addressedTo is an IPv6 packet with another destination, and no other change.
func addressedTo(p packet.Packet, destination string) packet.Packet {
	ip := p[0].(packet.IPv6)
	ip.Destination = destination
	return p[1:].In(ip)
}

// labelled is a datagram in the middle of a connection: the SRH is the head end's.
func labelled(label string) packet.Packet {
	return addressedTo(along(datagram(receiver4), 0, "5f00:0:1:0:d::1111", lastSID), label)
}

func printsAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	if slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
		t.Errorf("want %q in:\n%s", parts, text)
	}
}

func labelSwitching(t *testing.T, r *rig) {
	const first = "5f00:0:1:0:d::1111"
	inner := datagram(receiver4)
	for range 3 {
		r.exchange(t, west.sends(labelled(swapLabel)), adjacent.gets(labelled(nextLabel).Forwarded()))
	}
	r.exchange(t, west.sends(labelled(popLabel)), adjacent.gets(inner.In(ipv6(lastSID)).Forwarded()))
	r.exchange(t, west.sends(tagged(labelled(keepLabel), 7)), adjacent.gets(tagged(along(inner, 1, first, lastSID), 7).Forwarded()))
	// An SRH that is not spent stays.
	r.exchange(t, west.sends(addressedTo(along(inner, 0, first, nextSID, lastSID), popLabel)),
		adjacent.gets(along(inner, 1, first, nextSID, lastSID).Forwarded()))
	options := packet.Options(packet.HopByHop)
	r.exchange(t, west.sends(labelled(popLabel)[1:].In(ipv6(popLabel), options)), adjacent.gets(inner.In(ipv6(lastSID), options).Forwarded()))

	size, sid := len(labelled(swapLabel).Bytes()), fmt.Sprintf("sid=%q", swapLabel)
	if packets, bytes := r.Metric(t, "sixrail_label_packets_total", sid), r.Metric(t, "sixrail_label_bytes_total", sid); packets != 3 || int(bytes) != 3*size {
		t.Errorf("the label counts %v packets and %v bytes, not 3 of %d", packets, bytes, size)
	}
	if r.VPP != nil {
		printsAll(t, r.Run(t, "vppctl", "show sixrail labels"), swapLabel+" -> "+nextLabel, fmt.Sprintf("3 packets, %d bytes", 3*size), "keeps the SRH")
	}
	printsAll(t, r.Run(t, "sixrail", "get", "labels"), nextLabel, "next segment, keep SRH")
	printsAll(t, r.Run(t, "sixrail", "status"), "no key")
}

func labelRefusals(t *testing.T, r *rig) {
	for _, label := range []string{"5f00:0:2:0:d::446", "5f00:0:2:0:d::3", "5f00:0:2:0:d:0:8:445", "5f00:0:2:0:d:0:10:445"} {
		r.drops(t, "unknown_label", west.sends(labelled(label)))
	}
	for _, label := range []string{swapLabel, popLabel} {
		r.refuses(t, "hop_limit", withHopLimit(labelled(label), 1), timeExceeded6)
	}
	// Only the penultimate hop reads the segment list.
	r.refuses(t, "bad_srh", damaged(labelled(popLabel), segmentsLeftAt, 3), erroneousField(segmentsLeftAt))
	r.refuses(t, "bad_srh", damaged(labelled(keepLabel), lastEntryAt, 2), erroneousField(segmentsLeftAt))
}

func labelAtTheHeadEnd(t *testing.T, r *rig) {
	intents := steered("5f00:0:2:b::1", "srhEncapsulation: true, "+segmentLists([]string{swapLabel, lastSID}), "198.19.0.0/16")
	r.Apply(t, intents)
	defer r.Remove(t, intents)
	in := datagram("198.19.0.1")
	r.exchange(t, west.sends(in), adjacent.gets(addressedTo(encapsulated(in.Forwarded(), swapLabel, lastSID), nextLabel)))
}

func labelMustKeepTheSRH(t *testing.T, r *rig) {
	policy := func(label string) string {
		return `vppConfig: {srv6Policies: [{bsid: "5f00:0:2:b::2", srhEncapsulation: true, redundancy: {}, ` + segmentLists([]string{label, lastSID}) + "}]}"
	}
	keys := r.Put(t, policy(popLabel))
	r.Await(t, pb.ValueState_INVALID, keys...)
	printsAll(t, r.Status(t, keys[0]).GetError(), popLabel)
	r.Apply(t, policy(keepLabel))
}

// A path from the west through the node to the east.
var signalledHops = []string{"2001:db8:a:1:c::", "5f00:0:2:0:c::", "5f00:0:3:0:c::"}

// The node is asked for the label `givenLabel`, and the next hop answers with toLast.
const givenLabel, toLast = "5f00:0:2:0:d:0:1:445", "5f00:0:3:0:d::3"

func wishForGiven() []byte { return tlv(4, []byte{0, 0, 0, 0, 0, 1, 4, 0x45, 0, 0, 0, 3}) }

// confirm answers a Setup as the last hop, and expects the node's own Confirm.
func (r *rig) confirm(t *testing.T, source string, sequence byte) {
	t.Helper()
	r.exchange(t, east.sends(signalling(source, "5f00:0:2:0:c::3", confirmType, sequence, tlv(5, octets(toLast)))),
		west.gets(signalling(sender6, "2001:db8:a:1:c:0:1:445", confirmType, sequence, tlv(5, octets(givenLabel, toLast)))))
}

const setupType, confirmType, releaseType, releasedType, failedType = 1, 2, 3, 4, 5

func tlv(kind byte, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	return append([]byte{kind, byte(len(value) >> 8), byte(len(value))}, value...)
}

func octets(addresses ...string) (bytes []byte) {
	for _, a := range addresses {
		bytes = append(bytes, netip.MustParseAddr(a).AsSlice()...)
	}
	return bytes
}

// signalling is a message as docs/connections.md describes it.
func signalling(source, destination string, kind, sequence byte, more ...[]byte) packet.Packet {
	path, _ := hex.DecodeString(fmt.Sprintf("000000000000abcd%016x0000ea60", sequence))
	payload := slices.Concat([]byte("SXRC"), []byte{1, kind, 0, 0}, tlv(1, path, octets(sender6)), tlv(2, octets(signalledHops...)), slices.Concat(more...))
	echo := packet.ICMP{Type: 129, Value: 0xabcd<<16 | uint32(sequence)}
	if kind == setupType || kind == releaseType {
		echo.Type = 128
	}
	return packet.Packet{packet.IPv6{Source: source, Destination: destination, Class: 0xc0, HopLimit: 64}, echo, packet.Data(payload)}
}

func signallingInTransit(t *testing.T, r *rig) {
	// Tshark wants an answer to each echo request.
	defer func(judged [][]byte) { r.passed = judged }(r.passed)

	own, next := signalledHops[1], signalledHops[2]
	link := func(name string) []byte { return tlv(3, []byte{1}, octets("2001:db8:2::3"), []byte(name)) }
	wishes, optional := wishForGiven(), tlv(200, []byte("passed on"))
	setUp := func(sequence byte) {
		t.Helper()
		r.exchange(t, west.sends(signalling(sender6, own, setupType, sequence, link("east"), wishes, optional)),
			east.gets(signalling(sender6, next, setupType, sequence, link("east"), wishes, optional)))
	}

	ping := packet.Packet{ipv6(own), packet.ICMP{Type: 128}, message}
	r.send(t, west.sends(ping))
	if o := r.next(t); o.link != "west" || o.bytes[ethernetSize+40] != 129 || !strings.HasSuffix(string(o.bytes), string(message)) {
		t.Errorf("an echo without the magic number gets %v", o)
	}
	r.exchange(t, west.sends(signalling(sender6, own, setupType, 1, link("up"))),
		west.gets(signalling(sender6, "2001:db8:a:1:c::4", failedType, 1, tlv(6, []byte{1, 3}, []byte(`interface "up" is not in force`)))))
	r.exchange(t, west.sends(signalling(sender6, own, setupType, 2, tlv(99))),
		west.gets(signalling(sender6, "2001:db8:a:1:c::4", failedType, 2, tlv(6, []byte{1, 8}, []byte("TLV 99")))))

	// The way back may have the head end's source address, or the neighbour's.
	for i, source := range []string{sender6, "2001:db8:2::2"} {
		sequence := byte(3 + i)
		setUp(sequence)
		r.confirm(t, source, sequence)
	}
	switched := func() {
		t.Helper()
		r.exchange(t, west.sends(labelled(givenLabel)), adjacent.gets(datagram(receiver4).In(ipv6(lastSID)).Forwarded()))
	}
	switched()

	static := fmt.Sprintf(`sixrailConfig: {labelSwaps: [{inSid: %q, outSid: %q, outgoingInterface: east, nextHop: "2001:db8:2::2"}]}`, givenLabel, nextLabel)
	r.Await(t, pb.ValueState_RETRYING, r.Put(t, static)...)
	printsAll(t, r.Status(t, labelKeys+givenLabel).GetError(), "in use by a connection")
	r.Remove(t, static)
	switched()

	// The End.XCopd SID can go from under a signalled label, which comes back with it.
	table := `vppConfig: {srv6Localsids: [{sid: "5f00:0:2:0:d::", prefixLength: 80, endFunctionXcopd: {}}]}`
	r.Remove(t, table)
	r.Apply(t, labelIntents)
	switched()
	// So can its interface.
	r.Remove(t, "vppConfig: {interfaces: [{"+eastInterface+"}]}")
	r.counts(t, "unknown_label", func() { r.send(t, west.sends(labelled(givenLabel))) })
	r.Apply(t, rigIntents)
	switched()

	r.exchange(t, west.sends(signalling(sender6, "5f00:0:2:0:c::1", releaseType, 5)), east.gets(signalling(sender6, "5f00:0:3:0:c::1", releaseType, 5)))
	r.exchange(t, east.sends(signalling(sender6, "5f00:0:2:0:c::2", releasedType, 5)), west.gets(signalling(sender6, "2001:db8:a:1:c::2", releasedType, 5)))
	r.drops(t, "unknown_label", west.sends(labelled(givenLabel)))
	if held := r.Metric(t, "sixrail_labels", `use="held_down"`); held != 1 {
		t.Errorf("%v labels are held down", held)
	}
}

func TestALabelGoesWithItsInterface(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		r := newRig(t, dataplane, "kind: sixrail", labelIntents)
		r.exchange(t, west.sends(labelled(swapLabel)), adjacent.gets(labelled(nextLabel).Forwarded()))
		r.exchange(t, west.sends(signalling(sender6, signalledHops[1], setupType, 1, wishForGiven())),
			east.gets(signalling(sender6, signalledHops[2], setupType, 1, wishForGiven())))
		r.confirm(t, sender6, 1)
		r.exchange(t, west.sends(labelled(givenLabel)), east.gets(datagram(receiver4).In(ipv6(lastSID)).Forwarded()))

		r.Run(t, "ip", "link", "delete", "east")
		r.Await(t, pb.ValueState_PENDING, labelKeys+swapLabel)
		for _, label := range []string{swapLabel, givenLabel} {
			r.counts(t, "unknown_label", func() { r.send(t, west.sends(labelled(label))) })
		}
		// The answer to this comes after anything that the packets before have caused.
		r.refuses(t, "unknown_sid", along(datagram(receiver4), 0, "5f00:0:2:bad::", lastSID), erroneousField(destinationAt))
	})
}
