package linux

import (
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// ingress is what happens to a frame that arrives on a port, before the kernel
// routes it.
type ingress struct {
	// channels, if set, takes what comes in the link's channels, and with whole
	// that includes untagged packets.
	channels *tap
	whole    bool
	// frames, if set, takes everything else.
	frames *tap
	// edge, if set, has the blocks for which packets are dropped.
	edge *intent.Global
	// tap is that of the IPv6 table.
	tap          *tap
	mark4, mark6 uint32
	// marked is also set where a mark of 0 must replace the parent's.
	marked bool
}

func (in ingress) rules(l *link) (rules []rule) {
	if in.channels != nil {
		rules = channelRules(l, in.whole, in.channels)
	}
	if in.frames != nil {
		return append(rules, takeRule(in.frames))
	}
	if in.edge != nil {
		blocks := slices.Concat(in.edge.Locators, in.edge.SIDBlocks)
		slices.SortFunc(blocks, netip.Prefix.Compare)
		for _, block := range slices.Compact(blocks) {
			rules = append(rules, edgeRule(block))
		}
	}
	if in.marked {
		rules = append(rules, markRule(false, in.mark4), markRule(true, in.mark6))
	}
	if in.tap != nil {
		rules = append(rules, lastHopRule(in.tap))
	}
	return rules
}

// syncIngress gives a port its nftables rules, and the policy rules that put
// sockets which are bound to it into its VRF.
func (d *Driver) syncIngress(p *port) error {
	ipv4, ipv6, err := d.tablesOf(p)
	if err != nil {
		return err
	}
	_, vlan := p.item.Link.(intent.SubInterface)
	in := ingress{frames: p.frames, tap: ipv6.tap, mark4: ipv4.mark, mark6: ipv6.mark, marked: p.item.Table != 0 || vlan}
	if p.item.DomainEdge {
		in.edge = d.global
	}
	if c := p.carrier; c != nil {
		in.channels, in.whole = c.tap, c.byVLAN[0] != nil
	}
	if in != p.ingress {
		if err := d.filter.setChain(ingressChain(p.link), in.rules(p.link)...); err != nil {
			return err
		}
		p.ingress = in
	}

	var rules []policyRule
	if t := d.tables[p.item.Table]; t.id != 0 {
		rules = []policyRule{{priority: tablePriority, out: p.hostName, table: t.kernel}}
	}
	if err := d.rtnl.addRules(rules...); err != nil || slices.Equal(rules, p.rules) {
		return err
	}
	old := p.rules
	p.rules = rules
	return d.rtnl.deleteRules(old...)
}
