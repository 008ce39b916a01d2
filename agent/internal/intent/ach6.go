package intent

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ACH6Kind describes the node's ACH6 code points.
var ACH6Kind = &Kind{
	Name: "ach6", Descriptor: "sixrail-ach6", MessageName: "sixrail.v1.Ach6",
	Prefix: "config/sixrail/v1/ach6", Section: "sixrail_config", Field: "ach6",
	typed: parser(parseACH6),
}

// ACH6 holds the types of the destination options that carry the channel.
type ACH6 struct{ EndToEnd, HopByHop uint8 }

// DefaultACH6 is what a node without the intent uses: RFC 4727's experimental types.
var DefaultACH6 = ACH6{EndToEnd: 0x1E, HopByHop: 0x3E}

// The layout of an option's type, from RFC 8200, section 4.2.
const (
	optionPadN       = 0x01
	optionChangeable = 0x20
	optionSkippable  = 0x3F
)

func parseACH6(c *checker, m *pb.Ach6) *ACH6 {
	a := &ACH6{
		EndToEnd: c.option("endToEndOption", cmp.Or(m.GetEndToEndOption(), uint32(DefaultACH6.EndToEnd))),
		HopByHop: c.option("hopByHopOption", cmp.Or(m.GetHopByHopOption(), uint32(DefaultACH6.HopByHop))),
	}
	if a.HopByHop&optionChangeable == 0 {
		c.fail("hopByHopOption", "an option of type %d may not change on the way; use %d to %d", a.HopByHop, optionChangeable, optionSkippable)
	}
	if len(c.problems) == 0 && a.EndToEnd == a.HopByHop {
		c.fail("endToEndOption", "%d is also the type of hopByHopOption; they must differ", a.EndToEnd)
	}
	return a
}

func (c *checker) option(field string, n uint32) uint8 {
	switch {
	case n == optionPadN:
		c.fail(field, "%d is the type of padding; use another", n)
	case n > optionSkippable:
		c.fail(field, "%d is not a type that nodes without ACH6 skip; use at most %d", n, optionSkippable)
	}
	return uint8(n)
}

// Key implements Item.
func (*ACH6) Key() string { return ACH6Kind.Prefix }

// Message implements Item.
func (a *ACH6) Message() proto.Message {
	return &pb.Ach6{EndToEndOption: uint32(a.EndToEnd), HopByHopOption: uint32(a.HopByHop)}
}

// Relations implements Item.
func (*ACH6) Relations() Relations { return Relations{} }
