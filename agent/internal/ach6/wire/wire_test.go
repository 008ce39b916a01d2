package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

var (
	options = Options{EndToEnd: 0x1E, HopByHop: 0x3E}
	route   = Route{
		Source: netip.MustParseAddr("a::1"), Segments: []netip.Addr{netip.MustParseAddr("b::1"), netip.MustParseAddr("b::2")},
		PathSegment: netip.MustParseAddr("f::1"), TrafficClass: 0xb8,
	}
	forms = []Form{EndToEnd, HopByHop, Payload}
)

// fromHex also takes the route's addresses by name.
func fromHex(t testing.TB, text string) []byte {
	t.Helper()
	const zeros = "000000000000000000000000"
	b, err := hex.DecodeString(strings.NewReplacer(
		" ", "", "SRC", "000a"+zeros+"0001", "S1", "000b"+zeros+"0001", "S2", "000b"+zeros+"0002", "PS", "000f"+zeros+"0001",
	).Replace(text))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func build(t testing.TB, r Route, form Form, body []byte) []byte {
	t.Helper()
	packet, err := r.Packet(options, form, Protection, body)
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestTheForms(t *testing.T) {
	reduced, direct := route, Route{Source: route.Source, Segments: route.Segments[1:]}
	reduced.Reduced = true
	for _, c := range []struct {
		route Route
		form  Form
		want  string
	}{
		{route, EndToEnd, "6b800000 0048 2b 40 SRC S1  3c060401 02000000 S2 S1 PS  3b01 1e06 0024 42800000 0104 00000000"},
		{route, HopByHop, "6b800000 0048 3c 40 SRC S1  2b01 3e06 0024 42800000 0104 00000000  3b060401 02000000 S2 S1 PS"},
		{route, Payload, "6b800000 003e 2b 40 SRC S1  fd060401 02000000 S2 S1 PS  0024 42800000"},
		{reduced, Payload, "6b800000 002e 2b 40 SRC S1  fd040401 01000000 S2 PS  0024 42800000"},
		{direct, Payload, "60000000 0006 fd 40 SRC S2  0024 42800000"},
	} {
		if got := build(t, c.route, c.form, []byte{0x42, 0x80, 0, 0}); !bytes.Equal(got, fromHex(t, c.want)) {
			t.Errorf("got %x, want %s", got, c.want)
		}
	}
}

func TestEveryLengthIsReadBack(t *testing.T) {
	for _, form := range forms {
		for size := range MaxOptionBody + 1 {
			body := bytes.Repeat([]byte{byte(size)}, size)
			packet := build(t, route, form, body)
			m, err := Parse(options, packet)
			if err != nil || m.Form != form || m.Type != Protection || !bytes.Equal(m.Body, body) || m.Source != route.Source ||
				m.TrafficClass != route.TrafficClass || m.PathSegment != route.PathSegment || !slices.Equal(m.Ahead(), route.Segments[1:]) {
				t.Fatalf("%x is read as %+v, %v", packet, m, err)
			}
			if _, err := Parse(options, packet[:len(packet)-1]); !errors.Is(err, ErrMalformed) {
				t.Fatalf("without its last byte, %x gives %v", packet, err)
			}
		}
		if _, err := route.Packet(options, form, Echo, make([]byte, MaxOptionBody+1)); errors.Is(err, ErrTooLong) != (form != Payload) {
			t.Errorf("a long body in the form %d gives %v", form, err)
		}
	}
}

func TestWhatIsNoMessage(t *testing.T) {
	for text, want := range map[string]error{
		"60000000 0008 3c 40 SRC S1  3b00 1d04 0024 0000":                              ErrNoMessage,
		"60000000 0020 2b 40 SRC S1  3c020400 00000000 PS  3b00 3e04 0024 0000":        ErrNoMessage,
		"60000000 0008 3c 40 SRC S1  3b00 1e05 0024 0000":                              ErrMalformed,
		"60000000 0008 3c 40 SRC S1  3b00 1e01 00 000000":                              ErrMalformed,
		"60000000 0001 fd 40 SRC S1  00":                                               ErrMalformed,
		"60000000 001a 2b 40 SRC S1  fd020401 00000000 PS  0024":                       ErrMalformed,
		"60000000 001a 2b 40 SRC S1  fd020400 01000000 PS  0024":                       ErrMalformed,
		"60000000 0018 2b 40 SRC S1  3b020400 00000000 PS  3b00 1e04 0024 0000 000000": ErrNoMessage,
	} {
		if _, err := Parse(options, fromHex(t, text)); !errors.Is(err, want) {
			t.Errorf("%s gives %v, not %v", text, err, want)
		}
	}
}

func TestOnwardChangesOnlyTheBodyAndTheHopLimit(t *testing.T) {
	const srh = "3b060401 02200007 S2 S1 PS"
	for _, c := range [][3]string{
		{"6b812345 0040 3c 05 SRC S1  2b00 3e03 7ffa aa 00" + srh, "bbbbbb", "6b812345 0048 3c 04 SRC S1  2b01 3e05 7ffa bbbbbb 0105 0000000000" + srh},
		{"60000000 0048 3c 02 SRC S1  2b01 3e05 7ffa bbbbbb 0105 0000000000" + srh, "aa", "60000000 0040 3c 01 SRC S1  2b00 3e03 7ffa aa 00" + srh},
		{"60000000 0048 3c 09 SRC S1  2b01 0500 3e04 7ffa aaaa 0604 11223344" + srh, "bb", "60000000 0048 3c 08 SRC S1  2b01 0500 3e03 7ffa bb 00 0604 11223344" + srh},
	} {
		m, err := Parse(options, fromHex(t, c[0]))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := m.Onward(fromHex(t, c[1])); err != nil || !bytes.Equal(got, fromHex(t, c[2])) {
			t.Errorf("got %x, %v, want %s", got, err, c[2])
		}
		m.HopLimit = 1
		if _, err := m.Onward(nil); !errors.Is(err, ErrHopLimit) {
			t.Errorf("with one hop left it gives %v", err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, form := range forms {
		f.Add(build(f, route, form, []byte{1, 2, 3}), []byte{4})
	}
	f.Add(fromHex(f, "60000000 0018 00 09 SRC S1  3c00 0104 00000000  3b01 0500 3e04 7ffa aaaa 0604 11223344"), []byte{})
	f.Fuzz(func(t *testing.T, packet, body []byte) {
		m, err := Parse(options, packet)
		if err != nil {
			return
		}
		onward, err := m.Onward(body)
		if len(m.Ahead()) != int(m.Left) {
			t.Fatalf("%d segments are left, and ahead are %v", m.Left, m.Ahead())
		} else if err != nil {
			return
		}
		next, err := Parse(options, onward)
		if err != nil || !bytes.Equal(next.Body, body) || next.Type != m.Type || next.HopLimit != m.HopLimit-1 || !slices.Equal(next.Segments, m.Segments) {
			t.Fatalf("it goes on as %x, which is read as %+v, %v", onward, next, err)
		}
	})
}

func FuzzParseEcho(f *testing.F) {
	f.Add(fromHex(f, "01010000 00000007 00000001 PS S1"))
	f.Add(fromHex(f, "01020201 00000007 00000001 PS S1  0001 0002 0000  7fff 0000"))
	f.Add(fromHex(f, "01010000 00000007 00000001 PS S1  0001 0003 0000"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if e, err := ParseEcho(body); err == nil && !bytes.Equal(e.Body(), body) {
			t.Fatalf("it is written back as %x", e.Body())
		}
	})
}
