package intent

import (
	"cmp"
	"net/netip"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// OAMKind describes the node's OAM settings.
var OAMKind = &Kind{
	Name: "oam", Descriptor: "sixrail-oam", MessageName: "sixrail.v1.Oam",
	Prefix: "config/sixrail/v1/oam", Section: "sixrail_config", Field: "oam",
	typed: parser(parseOAM),
}

// OAM holds the node's OAM settings.
type OAM struct {
	// CopyRate is the most O-flag copies a second. With 0, the flag is disregarded.
	CopyRate uint32
	// Collector is the agent's business: a driver disregards it and dumps it unset.
	Collector netip.AddrPort
}

func parseOAM(c *checker, m *pb.Oam) *OAM {
	o := &OAM{}
	rate := c.between("oFlag.packetsPerSecond", cmp.Or(m.GetOFlag().GetPacketsPerSecond(), 100), 1, 100000)
	if m.GetOFlag().GetEnabled() {
		o.CopyRate = rate
	}
	if s := strings.TrimSpace(m.GetIpfixCollector()); s != "" {
		var err error
		if o.Collector, err = netip.ParseAddrPort(s); err != nil || o.Collector.Port() == 0 {
			c.fail("ipfixCollector", "%.64q is not an address and port such as 192.0.2.1:4739 or [2001:db8::1]:4739", s)
		}
	}
	return o
}

// Key implements Item.
func (*OAM) Key() string { return OAMKind.Prefix }

// Message implements Item.
func (o *OAM) Message() proto.Message {
	m := &pb.Oam{}
	if o.CopyRate != 0 {
		m.OFlag = &pb.Oam_OFlag{Enabled: true, PacketsPerSecond: o.CopyRate}
	}
	if o.Collector.IsValid() {
		m.IpfixCollector = o.Collector.String()
	}
	return m
}

// Relations implements Item.
func (*OAM) Relations() Relations { return Relations{} }
