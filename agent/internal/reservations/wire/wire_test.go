package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

var (
	addr  = netip.MustParseAddr
	epoch = time.Unix(1_800_000_000, 0)
	key   = auth.Key("sixteen bytes, or more")
	terms = Terms{bandwidth.Demand{KBPS: 10000, Priority: 5}, 10 * time.Second}
)

// Bodies as the manual's tables give them.
const (
	header   = "00 0102030405060708 0000000000000009 00000003"
	termsTLV = "0001 000d 0000000000002710 00002710 05"

	query   = "01 01 02" + header + termsTLV
	reserve = "01 02 01" + header + termsTLV + "8000 0001 ff"
	release = "01 03 00" + header
	accept  = "01 04 00" + header
	refuse  = "01 05 00" + header + "0002 0013 00a20000000000000000000000000001 03 6e6f"
)

var examples = map[string]Message{
	query:               {Type: Query, Trace: true, Terms: terms},
	reserve:             {Type: Reserve, Standby: true, Terms: terms, Carried: unhex("8000 0001 ff")},
	release:             {Type: Release},
	accept:              {Type: Accept},
	refuse:              {Type: Refuse, Failure: Failure{addr("a2::1"), NoBandwidth, "no"}},
	"01 06 00" + header: {Type: Progress},
}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// arrival puts a body in the headers of a request, or else of an answer.
func arrival(request bool, body []byte) *ach6.Message {
	if !request {
		return &ach6.Message{Form: ach6.Payload, Body: body, Source: addr("a3::"), Destination: addr("a1::")}
	}
	return &ach6.Message{
		Form: ach6.HopByHop, Body: body, Source: addr("a1::"), Destination: addr("a2::1"),
		Segments: []netip.Addr{addr("a2::1"), addr("a3::1")}, Left: 1, PathSegment: addr("a1::f"),
	}
}

func TestEachTypeOnTheWire(t *testing.T) {
	for text, m := range examples {
		m.Path, m.Sequence, m.Record = 0x0102030405060708, 9, 3
		plain := arrival(m.Type.Request(), unhex(text))
		if got := (Codec{}).Encode(epoch, EnvelopeOf(plain), &m); !slices.Equal(got, plain.Body) {
			t.Errorf("%s is %x", m.Type, got)
		}

		covered := "00"
		if m.Type.Request() {
			covered = "00a1000000000000000000000000000f 02 00a10000000000000000000000000000 00a20000000000000000000000000001 00a30000000000000000000000000001"
		}
		stamped := order.AppendUint64(unhex(text+"ffff 0018"), uint64(epoch.UnixNano()))
		mac := hmac.New(sha256.New, key)
		mac.Write(slices.Concat([]byte("sixrail reservation\x00"), unhex(covered), stamped))
		sealed := arrival(m.Type.Request(), slices.Concat(stamped, mac.Sum(nil)[:16]))
		if got := NewCodec(key, epoch).Encode(epoch, EnvelopeOf(plain), &m); !slices.Equal(got, sealed.Body) {
			t.Errorf("%s is sealed as %x, not %x", m.Type, got, sealed.Body)
		}

		for _, c := range []struct {
			Codec
			arrived *ach6.Message
		}{{Codec{}, plain}, {Codec{}, sealed}, {NewCodec(key, epoch.Add(-time.Minute)), sealed}} {
			if got, err := c.Decode(epoch, c.arrived); !reflect.DeepEqual(got, &m) {
				t.Errorf("%x gives %+v, %v", c.arrived.Body, got, err)
			}
		}
	}
}

func TestTheLongestBodyFitsAnOption(t *testing.T) {
	m := &Message{Type: Refuse, Sequence: 1, Failure: Failure{addr("a2::1"), DataPlane, "\x1b[2J" + strings.Repeat("é", 200)}}
	body := NewCodec(key, epoch).Encode(epoch, Envelope{}, m)
	got, err := Codec{}.Decode(epoch, arrival(false, body))
	if err != nil || len(body) > ach6.MaxOptionBody || got.Failure.Detail != "[2J"+strings.Repeat("é", 78) {
		t.Errorf("%d bytes give %+v, %v", len(body), got, err)
	}
}

func TestUnsoundMessages(t *testing.T) {
	edit := func(body, old, changed string) []byte { return unhex(strings.Replace(body, old, changed, 1)) }
	reduced := arrival(true, unhex(query))
	reduced.Segments = reduced.Segments[1:]
	for name, arrived := range map[string]*ach6.Message{
		"nothing":                  arrival(true, nil),
		"a cut header":             arrival(true, unhex(release)[:headerSize-1]),
		"no type":                  arrival(false, edit(accept, "01 04", "01 07")),
		"no sequence":              arrival(true, edit(release, "0009", "0000")),
		"no terms":                 arrival(true, edit(query, termsTLV, "")),
		"terms twice":              arrival(true, unhex(query+termsTLV)),
		"terms in a Release":       arrival(true, unhex(release+termsTLV)),
		"a rate of 16 kbit/s":      arrival(true, edit(query, "0000000000002710", "0000000000000010")),
		"a refresh of 1 ms":        arrival(true, edit(query, "00002710 05", "00000001 05")),
		"a priority of 8":          arrival(true, edit(query, "2710 05", "2710 08")),
		"a cut sub-TLV":            arrival(true, unhex(query+"8000 0002 ff")),
		"a refusal without cause":  arrival(false, edit(refuse, "03 6e6f", "00 6e6f")),
		"an unknown one in Accept": arrival(false, unhex(accept+"0003 0000")),
		"a request as an answer":   arrival(false, unhex(query)),
		"an answer as a request":   arrival(true, unhex(accept)),
		"a reduced SRH":            reduced,
	} {
		if m, err := (Codec{}).Decode(epoch, arrived); !errors.Is(err, signalling.ErrMalformed) {
			t.Errorf("%s: got %+v, %v", name, m, err)
		}
	}
	if _, err := (Codec{}).Decode(epoch, arrival(true, edit(query, "01", "02"))); !errors.Is(err, signalling.ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
	if m, err := (Codec{}).Decode(epoch, arrival(true, unhex(query+"0003 0000"))); err != nil || m.Unknown != 3 {
		t.Errorf("an unknown sub-TLV: %+v, %v", m, err)
	}
}

// FuzzDecode demands that whatever is accepted can be passed on unchanged, and that no
// seal is made without the key.
func FuzzDecode(f *testing.F) {
	for text, m := range examples {
		f.Add(m.Type.Request(), unhex(text))
	}
	f.Fuzz(func(t *testing.T, request bool, body []byte) {
		if m, err := NewCodec(key, epoch).Decode(epoch, arrival(request, body)); !errors.Is(err, auth.ErrForged) {
			t.Errorf("a node with a key finds %+v, %v", m, err)
		}
		m, err := Codec{}.Decode(epoch, arrival(request, body))
		if err != nil {
			return
		}
		if m.Unknown = 0; m.Terms != (Terms{}) && (m.Terms.KBPS > intent.MaxKBPS || m.Terms.Priority > intent.MaxPriority) {
			t.Errorf("the terms %+v are accepted", m.Terms)
		}
		if again, err := (Codec{}).Decode(epoch, arrival(request, Codec{}.Encode(epoch, Envelope{}, m))); !reflect.DeepEqual(again, m) {
			t.Errorf("%+v comes back as %+v, %v", m, again, err)
		}
	})
}
