package psc

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
)

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// The bytes are worked out from figure 2 of RFC 6378.
var encodings = []struct {
	bytes, notation string
	message         Message
}{
	{"42 80 00 00 00 00 00 00", "NR(0,0)", Message{NoRequest, BidirectionalSelector, true, false, false}},
	{"6A 80 01 01 00 00 00 00", "SF(1,1)", Message{SignalFail, BidirectionalSelector, true, true, true}},
	{"6B 00 01 00 00 00 00 00", "SF(1,0)", Message{SignalFail, BidirectionalPermanent, false, true, false}},
	{"79 00 00 00 00 00 00 00", "LO(0,0)", Message{Lockout, UnidirectionalPermanent, false, false, false}},
	{"72 80 01 01 00 00 00 00", "FS(1,1)", Message{ForcedSwitch, BidirectionalSelector, true, true, true}},
	{"56 80 01 01 00 00 00 00", "MS(1,1)", Message{ManualSwitch, BidirectionalSelector, true, true, true}},
	{"52 80 00 01 00 00 00 00", "WTR(0,1)", Message{WaitToRestore, BidirectionalSelector, true, false, true}},
	{"46 00 00 01 00 00 00 00", "DNR(0,1)", Message{DoNotRevert, BidirectionalSelector, false, false, true}},
}

func TestEncodings(t *testing.T) {
	for _, c := range encodings {
		b := unhex(t, c.bytes)
		if got := c.message.Marshal(); !bytes.Equal(got, b) || c.message.String() != c.notation {
			t.Errorf("%s is written %s and encoded % X", c.notation, c.message, got)
		}
		for _, form := range [][]byte{b, b[:4]} {
			if got, _, err := Parse(form); got != c.message || err != nil {
				t.Errorf("% X is read as %+v, %v", form, got, err)
			}
		}
	}
}

func TestParseChecksWhatRFC7324AsksFor(t *testing.T) {
	for _, c := range []struct {
		what, bytes string
		err         error
	}{
		{"reserved bits", "42 FF 00 00 00 00 FF FF", nil},
		{"an unknown TLV", "42 80 00 00 00 08 00 00 12 34 00 04 01 02 03 04", nil},
		{"two empty TLVs", "42 80 00 00 00 08 00 00 00 01 00 00 00 02 00 00", nil},
		{"a fault path in WTR", "52 80 07 01 00 00 00 00", nil},
		{"nothing", "", ErrMalformed},
		{"six bytes", "42 80 00 00 00 00", ErrMalformed},
		{"bytes beyond the length", "42 80 00 00 00 00 00 00 00 01 00 00", ErrMalformed},
		{"a length beyond the bytes", "42 80 00 00 00 04 00 00", ErrMalformed},
		{"a TLV beyond the length", "42 80 00 00 00 04 00 00 00 01 00 04", ErrMalformed},
		{"a value of two bytes", "42 80 00 00 00 06 00 00 00 01 00 02 00 00", ErrMalformed},
		{"version 0", "02 80 00 00 00 00 00 00", ErrUnknown},
		{"version 2", "82 80 00 00 00 00 00 00", ErrUnknown},
		{"signal degrade", "5E 80 01 01 00 00 00 00", ErrUnknown},
		{"request 15", "7E 80 00 00 00 00 00 00", ErrUnknown},
		{"fault path 2", "6A 80 02 01 00 00 00 00", ErrUnknown},
		{"path 2", "6A 80 01 02 00 00 00 00", ErrUnknown},
	} {
		if _, _, err := Parse(unhex(t, c.bytes)); !errors.Is(err, c.err) {
			t.Errorf("%s: got %v, want %v", c.what, err, c.err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range encodings {
		f.Add(unhex(f, c.bytes))
		f.Add(c.message.Marshal(wire.TLV{Type: 1}, wire.TLV{Type: 2, Value: make([]byte, 24)}))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, tlvs, err := Parse(b)
		if err != nil {
			return
		}
		if again, more, err := Parse(m.Marshal(tlvs...)); again != m || !reflect.DeepEqual(more, tlvs) || err != nil {
			t.Errorf("% X is read as %+v %v, and then as %+v %v, %v", b, m, tlvs, again, more, err)
		}
	})
}
