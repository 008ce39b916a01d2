package linux

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/lab"
)

// wire is a host's end of a link, as bytes.
type wire struct {
	t    testing.TB
	peer *peer
	port *lab.Port
}

func (p *peer) wire(t testing.TB) *wire {
	t.Helper()
	port, err := p.OpenPort("eth0")
	must(t, err)
	t.Cleanup(func() { must(t, port.Close()) })
	return &wire{t, p, port}
}

func serialise(parts ...gopacket.SerializableLayer) []byte {
	b := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err)
	}
	return b.Bytes()
}

// ip wraps a payload in an IPv4 or IPv6 header.
func ip(from, to string, hops uint8, next layers.IPProtocol, payload []byte) []byte {
	source, destination := net.ParseIP(from), net.ParseIP(to)
	if source.To4() != nil {
		header := &layers.IPv4{Version: 4, TTL: hops, Protocol: next, Flags: layers.IPv4DontFragment, SrcIP: source, DstIP: destination}
		return serialise(header, gopacket.Payload(payload))
	}
	return serialise(&layers.IPv6{Version: 6, HopLimit: hops, NextHeader: next, SrcIP: source, DstIP: destination}, gopacket.Payload(payload))
}

// experiment is a protocol that no host takes.
const experiment layers.IPProtocol = 254

func plain(from, to string, hops uint8, text string) []byte {
	return ip(from, to, hops, experiment, []byte(text))
}

// routed is a packet from west with an SRH, on its way to segments[at].
func routed(hops uint8, segments []string, at int, tag uint16, next layers.IPProtocol, payload []byte) []byte {
	last := len(segments) - 1
	srh := []byte{byte(next), byte(2 * len(segments)), 4, byte(last - at), byte(last), 0, byte(tag >> 8), byte(tag)}
	for _, s := range slices.Backward(segments) {
		srh = append(srh, net.ParseIP(s)...)
	}
	return ip("2001:db8:1::2", segments[at], hops, layers.IPProtocolIPv6Routing, append(srh, payload...))
}

func (w *wire) frame(packet []byte) []byte {
	kind := []byte{0x86, 0xdd}
	if packet[0]>>4 == 4 {
		kind = []byte{8, 0}
	}
	return slices.Concat(w.peer.nodeMAC, w.peer.mac, kind, packet)
}

func (w *wire) send(packet []byte) {
	w.t.Helper()
	must(w.t, w.port.Write(w.frame(packet)))
}

// await returns the next frame that passes a test.
func (w *wire) await(wanted func(frame []byte) bool) []byte {
	w.t.Helper()
	must(w.t, w.port.SetDeadline(time.Now().Add(patience)))
	for {
		frame, err := w.port.Read()
		if err != nil {
			w.t.Fatalf("waiting for a frame at %s: %v", w.peer.name, err)
		}
		if wanted(frame) {
			return frame
		}
	}
}

func decode(frame []byte) gopacket.Packet {
	return gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
}

// next returns the next IP packet that is not ICMP.
func (w *wire) next() []byte {
	w.t.Helper()
	return w.await(func(frame []byte) bool {
		p := decode(frame)
		return frame[0]&1 == 0 && p.NetworkLayer() != nil && p.Layer(layers.LayerTypeICMPv6) == nil && p.Layer(layers.LayerTypeICMPv4) == nil
	})[ethernetSize:]
}

func (w *wire) expect(want []byte) {
	w.t.Helper()
	if got := w.next(); !bytes.Equal(got, want) {
		w.t.Fatalf("%s got\n%x, want\n%x", w.peer.name, got, want)
	}
}

// expectInside checks that the next packet is a tunnel to far around inner.
func (w *wire) expectInside(inner []byte) (outer []byte) {
	w.t.Helper()
	got := w.next()
	if len(got) <= len(inner) || !bytes.HasSuffix(got, inner) || got[7] != 64 || !net.IP(got[24:40]).Equal(net.ParseIP(far)) {
		w.t.Fatalf("%s got\n%x, want hop limit 64 to %s around\n%x", w.peer.name, got, far, inner)
	}
	return got
}

// expectError waits for an ICMPv6 message of a type, and returns its source and body.
func (w *wire) expectError(kind uint8) (source netip.Addr, hops uint8, body []byte) {
	w.t.Helper()
	p := decode(w.await(func(frame []byte) bool {
		icmp, ok := decode(frame).Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
		return ok && icmp.TypeCode.Type() == kind
	}))
	header := p.NetworkLayer().(*layers.IPv6)
	return address(header.SrcIP), header.HopLimit, p.Layer(layers.LayerTypeICMPv6).LayerPayload()
}

func expectSoundUDP(t testing.TB, packet []byte, hops uint8) {
	t.Helper()
	first, got := layers.LayerTypeIPv6, packet[7]
	if packet[0]>>4 == 4 {
		first, got = layers.LayerTypeIPv4, packet[8]
	}
	p := gopacket.NewPacket(packet, first, gopacket.Default)
	udp, ok := p.TransportLayer().(*layers.UDP)
	if !ok {
		t.Fatalf("%x is not UDP", packet)
	}
	must(t, udp.SetNetworkLayerForChecksum(p.NetworkLayer()))
	if err, wrong := p.VerifyChecksums(); err != nil || len(wrong) > 0 || got != hops {
		t.Errorf("%x has hop limit %d, want %d, and the wrong checksums %v (%v)", packet, got, hops, wrong, err)
	}
}
