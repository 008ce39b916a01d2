package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

var (
	addr  = netip.MustParseAddr
	epoch = time.Unix(1_800_000_000, 0)
)

// Payloads as the manual's tables give them.
const (
	pathTLV = "01 0024 0102030405060708 0000000000000009 00002710 00a10000000000000000000000000000"
	hopsTLV = "02 0030 00a1000000000000000c000000000000 00a2000000000000000c000000000000 00a3000000000000000c000000000000"
	linkTLV = "03 0013 01 fe800000000000000000000000000003 6e33"

	bandwidthTLV = "07 0011 0000000000002710 00000000000000aa 05"

	setup    = "53585243 01 01 01 00" + pathTLV + hopsTLV + linkTLV + "04 000c 00000000 00010998 00000003"
	confirm  = "53585243 01 02 01 00" + pathTLV + hopsTLV + "05 0020 00a2000000000000000d000000010998 00a3000000000000000d000000000003"
	release  = "53585243 01 03 01 00" + pathTLV + hopsTLV
	released = "53585243 01 04 01 00" + pathTLV + hopsTLV + "80 0001 ff"
	failed   = "53585243 01 05 01 00" + pathTLV + hopsTLV + "06 0004 01 03 6e33"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func packetOf(from, to netip.Addr, payload []byte) []byte {
	body := echo(from, to, ipv6.ICMPTypeEchoRequest, 0, payload)
	return slices.Concat([]byte{0x60, 0, 0, 0}, order.AppendUint16(nil, uint16(len(body))), []byte{icmpv6, 1}, from.AsSlice(), to.AsSlice(), body)
}

var examples = []struct {
	payload, to string
	hop         int
	complete    func(*Message)
}{
	{setup, "a2::c:0:0:0", 1, func(m *Message) {
		m.Hops[1].Interface, m.Hops[1].NextHop, m.Wishes = "n3", addr("fe80::3"), []uint32{0, 0x10998, 3}
	}},
	{confirm, "a1::c:0:1:998", 0, func(m *Message) { m.Record = []netip.Addr{addr("a2::d:0:1:998"), addr("a3::d:0:0:3")} }},
	{release, "a3::c:0:0:1", 2, func(*Message) {}},
	{released, "a2::c:0:0:2", 1, func(m *Message) { m.Carried = unhex("80 0001 ff") }},
	{failed, "a1::c:0:0:4", 0, func(m *Message) { m.Failure = Failure{1, NoLink, "n3"} }},
	{setup + bandwidthTLV, "a2::c:0:0:0", 1, func(m *Message) {
		m.Hops[1].Interface, m.Hops[1].NextHop, m.Wishes = "n3", addr("fe80::3"), []uint32{0, 0x10998, 3}
		m.Bandwidth = Bandwidth{bandwidth.Demand{KBPS: 10000, Priority: 5}, 0xaa}
	}},
	{confirm + bandwidthTLV, "a1::c:0:1:998", 0, func(m *Message) {
		m.Record = []netip.Addr{addr("a2::d:0:1:998"), addr("a3::d:0:0:3")}
		m.Bandwidth = Bandwidth{bandwidth.Demand{KBPS: 10000, Priority: 5}, 0xaa}
	}},
}

func TestEachTypeOnTheWire(t *testing.T) {
	for _, e := range examples {
		m := &Message{
			Type: Type(unhex(e.payload)[5]), Path: 0x0102030405060708, Sequence: 9, Origin: addr("a1::"), Refresh: 10 * time.Second, KeepSRH: true,
			Hops: []intent.Hop{{SID: addr("a1::c:0:0:0")}, {SID: addr("a2::c:0:0:0")}, {SID: addr("a3::c:0:0:0")}},
		}
		e.complete(m)
		packet := Codec{}.Encode(epoch, m, e.hop)
		if !slices.Equal(packet[8:40], slices.Concat(m.Origin.AsSlice(), addr(e.to).AsSlice())) || !slices.Equal(packet[48:], unhex(e.payload)) {
			t.Errorf("%s is\n%s", m.Type, hex.Dump(packet))
		}
		key := auth.Key("sixteen bytes, or more")
		sealed := NewCodec(key, epoch).Encode(epoch, m, e.hop)
		if m.Type == Setup && len(sealed) != SetupSize(m.Hops, m.Bandwidth.KBPS) {
			t.Errorf("a Setup has %d bytes, not %d", len(sealed), SetupSize(m.Hops, m.Bandwidth.KBPS))
		}
		optioned := slices.Concat(packet[:4], order.AppendUint16(nil, uint16(len(packet)-32)), []byte{hopByHop}, packet[7:40], unhex("3a00 0104 00000000"), packet[40:])
		for _, c := range []struct {
			Codec
			packet []byte
		}{
			{Codec{}, packet}, {Codec{}, optioned}, {Codec{}, sealed}, {NewCodec(key, epoch.Add(-time.Minute)), sealed},
			{Codec{}, packetOf(addr("2001:db8::2"), addr(e.to), unhex(e.payload))},
		} {
			if got, hop, err := c.Decode(epoch, c.packet); !reflect.DeepEqual(got, m) || hop != e.hop {
				t.Errorf("%x gives %+v at %d, %v", c.packet, got, hop, err)
			}
		}
	}
}

func TestAFailuresDetailCannotSteerATerminal(t *testing.T) {
	m := &Message{
		Type: Failed, Sequence: 1, Origin: addr("a1::"), Refresh: 10 * time.Second,
		Hops:    []intent.Hop{{SID: addr("a1::c:0:0:0")}, {SID: addr("a2::c:0:0:0")}},
		Failure: Failure{Hop: 1, Cause: DataPlane, Detail: "?[2Jtext"},
	}
	payload := bytes.Replace(m.payload(), []byte("?[2J"), []byte("\x1b[2J"), 1)
	if got, err := parsePayload(payload); err != nil || got.Failure.Detail != "[2Jtext" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestUnsoundMessages(t *testing.T) {
	edit := strings.Replace
	for name, c := range map[string]struct{ payload, to string }{
		"no type":              {edit(setup, "01 01 01 00", "01 06 01 00", 1), "a2::c:0:0:0"},
		"a priority of 8":      {setup + edit(bandwidthTLV, "aa 05", "aa 08", 1), "a2::c:0:0:0"},
		"a rate of 0":          {setup + edit(bandwidthTLV, "2710", "0000", 1), "a2::c:0:0:0"},
		"a rate in a Release":  {release + bandwidthTLV, "a2::c:0:0:1"},
		"no hops":              {edit(release, hopsTLV, "", 1), "a2::c:0:0:1"},
		"hops twice":           {release + hopsTLV, "a2::c:0:0:1"},
		"a cut TLV":            {release + "80 0002 ff", "a2::c:0:0:1"},
		"a refresh of 1 ms":    {edit(setup, "00002710", "00000001", 1), "a2::c:0:0:0"},
		"a multicast hop":      {edit(setup, "00a30000", "ff020000", 1), "a2::c:0:0:0"},
		"a link of no hop":     {edit(setup, "0013 01", "0013 03", 1), "a2::c:0:0:0"},
		"not on the path":      {setup, "a4::c:0:0:0"},
		"a Setup to the head":  {setup, "a1::c:0:0:0"},
		"another label":        {confirm, "a1::c:0:1:999"},
		"a record too long":    {confirm, "a2::c:0:1:998"},
		"a reserved label":     {edit(confirm, "00010998", "00000005", 1), "a1::c:0:0:5"},
		"an answer to the end": {released, "a3::c:0:0:2"},
		"a failure upstream":   {failed, "a2::c:0:0:4"},
	} {
		if m, _, err := (Codec{}).Decode(epoch, packetOf(addr("a1::"), addr(c.to), unhex(c.payload))); !errors.Is(err, signalling.ErrMalformed) {
			t.Errorf("%s: got %+v, %v", name, m, err)
		}
	}
	decode := func(payload string, damage byte) (*Message, error) {
		packet := packetOf(addr("a1::"), addr("a2::c:0:0:0"), unhex(payload))
		packet[42] ^= damage
		m, _, err := Codec{}.Decode(epoch, packet)
		return m, err
	}
	if _, err := decode(setup, 1); !errors.Is(err, signalling.ErrMalformed) {
		t.Errorf("a wrong checksum: %v", err)
	}
	if _, err := decode(edit(setup, "53585243 01", "53585243 02", 1), 0); !errors.Is(err, signalling.ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
	if m, err := decode(setup+"08 0000", 0); err != nil || m.Unknown != 8 {
		t.Errorf("an unknown TLV: %+v, %v", m, err)
	}
}

// FuzzDecode demands that whatever is accepted can be passed on unchanged.
func FuzzDecode(f *testing.F) {
	for _, e := range examples {
		f.Add(addr(e.to).AsSlice(), unhex(e.payload))
		f.Add([]byte{}, packetOf(addr("a1::"), addr(e.to), unhex(e.payload)))
	}
	f.Fuzz(func(t *testing.T, destination, packet []byte) {
		if len(destination) == addrSize {
			packet = packetOf(addr("a1::"), netip.AddrFrom16([addrSize]byte(destination)), packet)
		}
		m, hop, err := Codec{}.Decode(epoch, packet)
		if err != nil {
			return
		}
		m.Unknown = 0
		m.Failure.Describe(m.Hops)
		if again, at, err := (Codec{}).Decode(epoch, Codec{}.Encode(epoch, m, hop)); !reflect.DeepEqual(again, m) || at != hop {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
