package wire

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var (
	node, router = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")
	sid, target  = netip.MustParseAddr("5f00::1"), netip.MustParseAddr("5f00::2")

	probe = &Probe{Session: 77, Source: node, Segments: []netip.Addr{sid, target}, Protocol: UDP, Payload: MinPayload}
)

func inIPv6(from, to netip.Addr, protocol Protocol, payload []byte) []byte {
	return slices.Concat(be.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(payload))), []byte{byte(protocol), 64}, from.AsSlice(), to.AsSlice(), payload)
}

func icmpError(kind, code byte, value uint32, quote []byte) []byte {
	message := append(be.AppendUint32([]byte{kind, code, 0, 0}, value), quote...)
	be.PutUint16(message[2:], checksum(router, node, ICMP, message))
	return inIPv6(router, node, ICMP, message)
}

func TestErrorsAreExplained(t *testing.T) {
	sent := probe.Packet(9, 1)
	for want, packet := range map[string][]byte{
		"no route to 5f00::1":             icmpError(1, 0, 0, sent),
		"a firewall rejects":              icmpError(1, 4, 0, sent),
		"type 1 and code 99":              icmpError(1, 99, 0, sent),
		"at most 1280 bytes":              icmpError(2, 0, 1280, sent),
		"ran out on the way to 5f00::2":   icmpError(3, 0, 0, inIPv6(node, target, ipv6, sent)),
		"no such SID":                     icmpError(4, 0, 24, sent),
		"it may lack SRv6":                icmpError(4, 0, 42, sent),
		"5f00::1 must be the last":        icmpError(4, 0, 43, sent),
		"does not take this kind":         icmpError(4, 4, 80, sent),
		"code 0, at byte 7 of the packet": icmpError(4, 0, 7, sent),
	} {
		a := ParseAnswer(packet)
		if a == nil || a.Session != 77 || a.Number != 9 || a.From != router || a.Reached() || !strings.Contains(a.Explain(), want) {
			t.Errorf("got %+v, want %q", a, want)
		}
	}
}

func TestADamagedErrorIsNoAnswer(t *testing.T) {
	sound := icmpError(3, 0, 0, probe.Packet(9, 1))
	for at := 8; at < len(sound); at++ {
		damaged := slices.Clone(sound)
		damaged[at] ^= 0x10
		if ParseAnswer(damaged) != nil || ParseAnswer(sound[:at]) != nil {
			t.Errorf("damage at byte %d goes unnoticed", at)
		}
	}
}

func TestAnyBytesCanBeRead(t *testing.T) {
	random, answers := rand.New(rand.NewPCG(1, 2)), 0
	for range 20000 {
		quote := inIPv6(node, sid, ipv6, probe.Packet(9, 1))
		for range 3 {
			quote[random.IntN(len(quote))] = byte(random.Uint32())
		}
		quote = quote[:len(quote)-random.IntN(2)*random.IntN(len(quote))]
		if a := ParseAnswer(icmpError(byte(random.IntN(6)), byte(random.IntN(9)), random.Uint32N(90), quote)); a != nil {
			if answers++; a.Explain() == "" || a.Quote.Identity() == "" {
				t.Fatalf("%x has no explanation or no identity", quote)
			}
		}
	}
	if answers < 1000 {
		t.Errorf("only %d were answers", answers)
	}
}
