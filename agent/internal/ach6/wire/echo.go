package wire

import "net/netip"

// EchoCode says who has answered an echo request. It is 0 in a request.
type EchoCode uint8

// The codes.
const (
	Egress EchoCode = 1 + iota
	MidPoint
	// UnknownPath is an egress without a monitor for the request's Path Segment.
	UnknownPath
)

const (
	// EchoSize is that of an echo message without sub-TLVs.
	EchoSize = 44
	// EchoPadding is the type of a sub-TLV that only makes a request longer.
	EchoPadding = 1

	echoVersion, echoRequest, echoReply = 1, 1, 2
)

// EchoMessage is the body of an echo request or reply.
type EchoMessage struct {
	Reply bool
	Code  EchoCode
	// Left is the request's Segments Left where it was answered.
	Left                 uint8
	Identifier, Sequence uint32
	// PathSegment is the request's, and SID the one that answered.
	PathSegment, SID netip.Addr
	TLVs             []TLV
}

// Body encodes the message.
func (e *EchoMessage) Body() []byte {
	kind := byte(echoRequest)
	if e.Reply {
		kind = echoReply
	}
	body := be.AppendUint32(be.AppendUint32([]byte{echoVersion, kind, byte(e.Code), e.Left}, e.Identifier), e.Sequence)
	body = appendAddress(appendAddress(body, e.PathSegment), e.SID)
	for _, tlv := range e.TLVs {
		body = tlv.Append(body)
	}
	return body
}

// ParseEcho reads the body of an echo message.
func ParseEcho(body []byte) (*EchoMessage, error) {
	if len(body) < EchoSize || body[0] != echoVersion || body[1] != echoRequest && body[1] != echoReply {
		return nil, ErrMalformed
	}
	tlvs, err := ParseTLVs(body[EchoSize:])
	if err != nil {
		return nil, err
	}
	return &EchoMessage{
		Reply: body[1] == echoReply, Code: EchoCode(body[2]), Left: body[3], Identifier: be.Uint32(body[4:]), Sequence: be.Uint32(body[8:]),
		PathSegment: address(body[12:]), SID: address(body[28:]), TLVs: tlvs,
	}, nil
}
