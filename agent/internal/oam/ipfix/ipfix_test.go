package ipfix

import (
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// The integration tests have tshark read a record.

func TestTheTemplateIsResent(t *testing.T) {
	var s stream
	var with []int
	for second := range 25 {
		if message := s.message(nil, time.Unix(int64(second), 0)); be.Uint16(message[headerSize:]) == templateSet {
			with = append(with, second)
		}
	}
	if !slices.Equal(with, []int{0, 10, 20}) {
		t.Errorf("the template went at %v s", with)
	}
}

func TestABacklogIsBoundedAndGoesInFullMessages(t *testing.T) {
	collector, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer collector.Close()
	a := netip.MustParseAddr("2001:db8::1")
	punt := dataplane.Punt{Packet: (&wire.Probe{Source: a, Segments: []netip.Addr{a, a}, Payload: wire.MinPayload}).Packet(1, 1)}
	record, _ := appendRecord(nil, punt)

	e := NewExporter(slog.Default())
	e.Offer(punt)
	e.SetCollector(collector.LocalAddr().(*net.UDPAddr).AddrPort())
	for range queueSize + 3 {
		e.Offer(punt)
	}
	if _, dropped := e.Records(); dropped != 3 {
		t.Errorf("%d records were dropped", dropped)
	}
	go e.Run(t.Context())

	// The collector's buffer holds at least the first few.
	message, each := make([]byte, 2000), maxRecords/len(record)
	for i := range 10 {
		if err := collector.SetDeadline(time.Now().Add(time.Minute)); err != nil {
			t.Fatal(err)
		}
		n, err := collector.Read(message)
		if err != nil || n > maxMessage || int(be.Uint16(message[2:])) != n || int(be.Uint32(message[8:])) != i*each ||
			!slices.Equal(message[n-each*len(record):n], slices.Repeat(record, each)) {
			t.Fatalf("message %d: %v: %x", i, err, message[:n])
		}
	}
}
