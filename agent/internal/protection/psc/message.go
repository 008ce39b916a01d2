// Package psc is the Protection State Coordination protocol of RFC 6378, with the
// corrections of RFC 7324: its message, and the state machine of one end. It has no
// clock and does no I/O.
package psc

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
)

// Request is what a message asks for.
type Request uint8

// The requests of RFC 6378 4.2.2. Signal Degrade is a placeholder there, and unknown here.
const (
	NoRequest     Request = 0
	DoNotRevert   Request = 1
	WaitToRestore Request = 4
	ManualSwitch  Request = 5
	SignalFail    Request = 10
	ForcedSwitch  Request = 12
	Lockout       Request = 14
)

var requestNames = map[Request]string{
	NoRequest: "NR", DoNotRevert: "DNR", WaitToRestore: "WTR", ManualSwitch: "MS", SignalFail: "SF", ForcedSwitch: "FS", Lockout: "LO",
}

// Type is the protection type of RFC 6378 4.2.3.
type Type uint8

// The types. A message may also have 0, which matches none.
const (
	UnidirectionalPermanent Type = iota + 1
	BidirectionalSelector
	BidirectionalPermanent
)

// Message is a PSC message without its TLVs.
type Message struct {
	Request   Request
	Type      Type
	Revertive bool
	// AboutWorking is the field FPath, and OnProtection the field Path.
	AboutWorking, OnProtection bool
}

// String gives the RFC's notation, such as SF(1,1).
func (m Message) String() string {
	return fmt.Sprintf("%s(%d,%d)", requestNames[m.Request], bit(m.AboutWorking), bit(m.OnProtection))
}

const (
	version = 1
	// shortSize is the message of the ACH6 draft, which leaves out the length of the TLVs.
	shortSize, headerSize = 4, 8
)

// Parse's errors.
var (
	ErrMalformed = errors.New("the message is malformed")
	ErrUnknown   = errors.New("the message has a version, request or path that RFC 6378 does not define")
)

// Marshal encodes the message. The length of each value must be a multiple of four.
func (m Message) Marshal(tlvs ...wire.TLV) []byte {
	b := []byte{version<<6 | byte(m.Request)<<2 | byte(m.Type), bit(m.Revertive) << 7, bit(m.AboutWorking), bit(m.OnProtection), 0, 0, 0, 0}
	for _, tlv := range tlvs {
		b = tlv.Append(b)
	}
	binary.BigEndian.PutUint16(b[shortSize:], uint16(len(b)-headerSize))
	return b
}

// Parse decodes a message, with the checks of RFC 7324 2.2.1.
func Parse(b []byte) (Message, []wire.TLV, error) {
	tlvs, err := parseTLVs(b)
	if err != nil {
		return Message{}, nil, err
	}
	request, faultPath, path := Request(b[0]>>2&15), b[2], b[3]
	if request == WaitToRestore || request == DoNotRevert {
		faultPath = 0 // RFC 6378 4.2.2 has it ignored.
	}
	if b[0]>>6 != version || requestNames[request] == "" || faultPath > 1 || path > 1 {
		return Message{}, nil, ErrUnknown
	}
	return Message{Request: request, Type: Type(b[0] & 3), Revertive: b[1]>>7 == 1, AboutWorking: faultPath == 1, OnProtection: path == 1}, tlvs, nil
}

func parseTLVs(b []byte) ([]wire.TLV, error) {
	if len(b) == shortSize {
		return nil, nil
	}
	if len(b) < headerSize || len(b) != headerSize+int(binary.BigEndian.Uint16(b[shortSize:])) {
		return nil, ErrMalformed
	}
	tlvs, err := wire.ParseTLVs(b[headerSize:])
	if err != nil {
		return nil, ErrMalformed
	}
	for _, tlv := range tlvs {
		if len(tlv.Value)%4 != 0 {
			return nil, ErrMalformed
		}
	}
	return tlvs, nil
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
