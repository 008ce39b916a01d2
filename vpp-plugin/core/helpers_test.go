package core

import (
	"encoding/binary"
	"flag"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"
)

// TestMain seeds the property tests; -rapid.seed picks other cases.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var (
	ip = netip.MustParseAddr

	sender     = ip("2001:db8:1::1")
	receiver   = ip("2001:db8:9::1")
	mergingSID = netip.MustParsePrefix("2001:db8:b:2:e::/80")
	flowSID    = ip("2001:db8:b:2:e:7::")
)

// tester is what *testing.T and *rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

func must(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func ipv6(to netip.Addr, next byte, payload []byte) []byte {
	header := []byte{0x60, 0, 0, 0, byte(len(payload) >> 8), byte(len(payload)), next, 64}
	return slices.Concat(header, sender.AsSlice(), to.AsSlice(), payload)
}

func udp(port uint16, size int) []byte {
	datagram := make([]byte, size-40)
	binary.BigEndian.PutUint16(datagram, port)
	return ipv6(receiver, 17, datagram)
}

// srh lists its segments as they are on the wire, the last one first.
func srh(next, left byte, tag uint16, segments ...netip.Addr) []byte {
	header := []byte{next, byte(2 * len(segments)), 4, left, byte(len(segments) - 1), 0, byte(tag >> 8), byte(tag)}
	for _, s := range segments {
		header = append(header, s.AsSlice()...)
	}
	return header
}

func newPacket(t tester) *Packet {
	p := NewPacket(10000)
	t.Cleanup(p.Free)
	return p
}

func load(p *Packet, bytes []byte) *Packet {
	p.Load(IPv6, 0, copy(p.Buffer(), bytes))
	return p
}

// merger is a node with one End.M SID and one flow.
type merger struct {
	node   Node
	sid    SID
	field  Field
	flow   Flow
	config FlowConfig
	packet *Packet
}

func newMerger(t tester, field Field, config FlowConfig) *merger {
	t.Helper()
	m := &merger{node: NewNode(), field: field, packet: newPacket(t)}
	t.Cleanup(m.node.Free)
	var err error
	m.sid, err = MakeSID(SIDConfig{Prefix: mergingSID, Behaviour: "End.M", Field: field})
	must(t, err)
	m.flow = m.node.NewFlow(1)
	t.Cleanup(m.flow.Free)
	config.SIDs, config.Copies = []netip.Addr{flowSID}, max(config.Copies, 2)
	if config.ResetTimeout == 0 {
		config.ResetTimeout = 100 * time.Millisecond
	}
	m.config = config
	must(t, m.flow.Set(config))
	return m
}

// numbered is a copy as it arrives, with the number in the Tag or in the last bits of the SID.
func (m *merger) numbered(number uint32) []byte {
	if m.field.Bits == 0 {
		return ipv6(flowSID, 43, slices.Concat(srh(41, 0, uint16(number), flowSID), udp(1, 48)))
	}
	to := flowSID.As16()
	binary.BigEndian.PutUint32(to[12:], number&(1<<m.field.Bits-1))
	return ipv6(netip.AddrFrom16(to), 41, udp(1, 48))
}

// receive gives End.M a copy and returns "pass" or the reason for the drop.
func (m *merger) receive(number uint32, now Time) string {
	v := m.node.Endpoint(&m.sid, load(m.packet, m.numbered(number)), now)
	if v.Action == Lookup {
		return "pass"
	}
	return v.Reason.String()
}
