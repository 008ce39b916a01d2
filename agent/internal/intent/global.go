package intent

import (
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// GlobalKind describes the node's SRv6 settings.
var GlobalKind = &Kind{
	Name: "globals", Descriptor: "vpp-srv6-global", MessageName: "ligato.vpp.srv6.SRv6Global",
	Prefix: "config/vpp/srv6/v2/srv6-global", Section: "vpp_config", Field: "srv6_global",
	typed: parser(parseGlobal),
}

var globalResource = Resource{Class: "srv6Global"}

// Global holds the node's SRv6 settings. Its addresses are in table 0.
type Global struct {
	// Source is unset when the data plane picks one for each segment list.
	Source netip.Addr
	// Locators and SIDBlocks are sorted by netip.Prefix.Compare.
	Locators, SIDBlocks []netip.Prefix
	// DropUnknown silences the error for an unprogrammed SID in a locator.
	DropUnknown bool
}

func parseGlobal(c *checker, m *pb.SRv6Global) *Global {
	g := &Global{
		Locators:    c.blocks("locators", m.GetLocators()),
		SIDBlocks:   c.blocks("sidBlocks", m.GetSidBlocks()),
		DropUnknown: c.between("unknownSid", uint32(m.GetUnknownSid()), 0, 1) == uint32(pb.SRv6Global_DROP),
	}
	if strings.TrimSpace(m.GetEncapSourceAddress()) != "" {
		g.Source = c.sid("encapSourceAddress", m.GetEncapSourceAddress())
	}
	return g
}

func (c *checker) blocks(field string, texts []string) []netip.Prefix {
	if !c.within(field, len(texts), "prefixes", MaxPrefixes) {
		return nil
	}
	var blocks []netip.Prefix
	for i, s := range texts {
		p := c.prefix(index(field, i), s).Masked()
		if !p.Addr().Is6() || p.Bits() < 8 || p.Bits() > 127 || p.Addr().IsMulticast() || p.Addr().IsLinkLocalUnicast() {
			c.fail(index(field, i), "%s is not a routable IPv6 prefix of 8 to 127 bits", p)
		}
		blocks = append(blocks, p)
	}
	slices.SortFunc(blocks, netip.Prefix.Compare)
	return slices.Compact(blocks)
}

// Key implements Item.
func (*Global) Key() string { return GlobalKind.Prefix }

// Message implements Item.
func (g *Global) Message() proto.Message {
	m := &pb.SRv6Global{EncapSourceAddress: text(g.Source), Locators: texts(g.Locators), SidBlocks: texts(g.SIDBlocks)}
	if g.DropUnknown {
		m.UnknownSid = pb.SRv6Global_DROP
	}
	return m
}

// Relations implements Item.
func (*Global) Relations() Relations { return Relations{Offers: []Resource{globalResource}} }
