package vpp

import (
	"testing"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/lab"
)

const switching = `
vppConfig:
  interfaces:
    - {name: east, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64"], afpacket: {hostIfName: east}}
  srv6Localsids:
    - {sid: "2001:db8:b:2:d::", prefixLength: 80, endFunctionXcopd: {}}
    - {sid: "2001:db8:b:2:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:b:2:d::"}}
    - {sid: "2001:db8:b:2:bc::", prefixLength: 80, endFunctionBxc: {channels: [one, absent], fallbackToRouting: true, usd: true}}
  srv6Policies:
    - {bsid: "2001:db8:b:2:b::1", oFlagEvery: 7, segmentLists: [{segments: ["2001:db8:b:3::"]}]}
sixrailConfig:
  oam: {oFlag: {enabled: true}}
  labelSwaps:
    - {inSid: "2001:db8:b:2:d::998", outSid: "2001:db8:b:3:d::3", outgoingInterface: east, nextHop: "2001:db8:1::2", keepSrh: true}
  carriers:
    - {name: metro, type: MTN, interface: east, slots: 10}
`

func TestThePluginRefusesBadLabelsAndChannels(t *testing.T) {
	const invalid, inUse, absent = api.INVALID_VALUE, api.INSTANCE_IN_USE, api.NO_SUCH_ENTRY
	n := start(t, lab.VPPOptions{})
	n.host("east", 1, 1500)
	n.put(switching)
	n.holds(switching)
	east := n.api().links["east"].Index

	label := func(edit func(*sixrail.SixrailLabel)) api.Message {
		m := &sixrail.SixrailLabelSet{Label: sixrail.SixrailLabel{
			Owner: owner, InSid: ip6("2001:db8:b:2:d::999"), OutSid: ip6("2001:db8:b:3:d::20"), SwIfIndex: east, NextHop: ip6("2001:db8:1::2"),
		}}
		edit(&m.Label)
		return m
	}
	channel := func(edit func(*sixrail.SixrailChannel)) api.Message {
		m := &sixrail.SixrailChannelSet{Channel: sixrail.SixrailChannel{
			Owner: owner, Name: "two", Carrier: "metro", Type: 2, ID: 2, Vlan: 102, Kbps: 10000, Enabled: true,
		}}
		edit(&m.Channel)
		return m
	}
	bxc := func(length uint8, channels int) api.Message {
		return sidSet(func(s *sixrail.SixrailSid) {
			s.Behaviour, s.Prefix.Len, s.Channels = sixrail.SIXRAIL_API_END_BXC, length, make([]sixrail.SixrailName, channels)
		})
	}
	type (
		l = sixrail.SixrailLabel
		c = sixrail.SixrailChannel
	)
	n.must(n.api().do(t.Context(), channel(func(c *c) { c.Name, c.ID, c.Vlan = "one", 1, 101 })))
	xcopd := ip_types.IP6Prefix{Address: ip6("2001:db8:b:2:d::"), Len: 80}
	for name, bad := range map[string]struct {
		request api.Message
		want    api.VPPApiError
	}{
		"reserved label":          {label(func(l *l) { l.InSid = ip6("2001:db8:b:2:d::f") }), invalid},
		"label of 21 bits":        {label(func(l *l) { l.InSid = ip6("2001:db8:b:2:d:0:10:20") }), absent},
		"label under End.Copc":    {label(func(l *l) { l.InSid = ip6("2001:db8:b:2:c::20") }), absent},
		"label to multicast":      {label(func(l *l) { l.OutSid = ip6("ff02::20") }), invalid},
		"label without next hop":  {label(func(l *l) { l.NextHop = ip6("::") }), invalid},
		"label to no interface":   {label(func(l *l) { l.SwIfIndex = 9999 }), api.INVALID_SW_IF_INDEX},
		"label of another owner":  {label(func(l *l) { l.Owner, l.InSid = 2, ip6("2001:db8:b:2:d::998") }), inUse},
		"deleting no label":       {&sixrail.SixrailLabelDel{Owner: owner, InSid: ip6("2001:db8:b:2:d::999")}, absent},
		"deleting a labelled SID": {&sixrail.SixrailSidDel{Owner: owner, Address: xcopd.Address}, inUse},
		"changing a labelled SID": {sidSet(func(s *sixrail.SixrailSid) { s.Prefix, s.Behaviour = xcopd, sixrail.SIXRAIL_API_END }), inUse},

		"End.BXC without channels": {bxc(80, 0), invalid},
		"End.BXC with 255":         {bxc(80, 255), invalid},
		"two without an argument":  {bxc(128, 2), invalid},
		"a channel without a name": {bxc(80, 1), invalid},
		"channel on no carrier":    {channel(func(c *c) { c.Carrier = "core" }), absent},
		"channel of type 0":        {channel(func(c *c) { c.Type = 0 }), invalid},
		"channel in VLAN 65535":    {channel(func(c *c) { c.Vlan = 65535 }), invalid},
		"channel of rate 0":        {channel(func(c *c) { c.Kbps = 0 }), invalid},
		"channel of endless queue": {channel(func(c *c) { c.MaxDelayUs = ^uint32(0) }), invalid},
		"slot map with an escape":  {channel(func(c *c) { c.SlotMap = []byte("\x1b") }), invalid},
		"repeated ID":              {channel(func(c *c) { c.ID = 1 }), inUse},
		"repeated VLAN":            {channel(func(c *c) { c.Vlan = 101 }), inUse},
		"deleting a listed name":   {&sixrail.SixrailChannelDel{Owner: owner, Name: "absent"}, absent},
		"deleting a used carrier":  {&sixrail.SixrailCarrierDel{Owner: owner, Name: "metro"}, inUse},
		"second carrier on a port": {&sixrail.SixrailCarrierSet{Carrier: sixrail.SixrailCarrier{Name: "core", SwIfIndex: east, PortKbps: 1000}}, inUse},
		"carrier on no port":       {&sixrail.SixrailCarrierSet{Carrier: sixrail.SixrailCarrier{Name: "core", SwIfIndex: 9999}}, api.INVALID_SW_IF_INDEX},
		"too many copies":          {&sixrail.SixrailOamSet{CopyRate: 100001}, invalid},
		"the way in no table":      {&sixrail.SixrailWayGet{TableID: 99}, api.NO_SUCH_FIB},
	} {
		if err := n.api().do(t.Context(), bad.request); !refusedWith(err, bad.want) {
			t.Errorf("%s: %v, and not %v", name, err, bad.want)
		}
	}

	t.Log("the requests themselves are valid, and all can be taken back")
	n.must(n.api().do(t.Context(), label(func(*l) {})))
	n.must(n.api().do(t.Context(), channel(func(*c) {})))
	n.shows("show sixrail labels", "d::998 -> ", "d::999 -> ")
	n.shows("show sixrail channels", "one: FGU 1", "two: FGU 2")
	n.clear()
	n.shows("show interface", "!channel")
	n.shows("show ip6 fib", "!2001:db8")
}
