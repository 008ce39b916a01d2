package linux

import (
	"errors"
	"math"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// leastRestKbps is what other traffic gets of a port that the channels fill.
const leastRestKbps = 1000

// division is how a port is divided between channels, what goes first, and the
// rest. It is zero for a port with neither a carrier nor a capacity.
type division struct {
	// kbps is what the channels leave.
	kbps uint64
	// whole is set if a channel has the whole port.
	carrier, whole, capacity bool
}

func (p *port) wantedDivision() (v division) {
	if p.gone() {
		return v
	}
	total, channels := uint64(math.MaxUint64), uint64(0)
	if c := p.carrier; c != nil {
		total, channels, v.carrier, v.whole = c.item.PortKbps, c.channelKbps, true, c.byVLAN[0] != nil
	}
	if p.capacity != nil {
		total, v.capacity = min(total, p.capacity.KBPS), true
	}
	if v.carrier || v.capacity {
		v.kbps = max(total, channels+leastRestKbps) - channels
	}
	return v
}

func (v division) rules(l *link) []rule {
	if v.carrier {
		return append(guardRules(l, v.whole), controlRules()...)
	}
	return controlRules()
}

var goFirst = rule{
	&expr.Immediate{Register: 1, Data: word(firstClass)}, &expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1},
}

// reservedRule lets a packet that the forwarder wrote go first, if it says so.
func reservedRule() rule {
	return append(rule{load(expr.PayloadBaseLLHeader, reservedOffset, 1), &expr.Cmp{Register: 1, Data: []byte{reservedSource}}}, goFirst...)
}

// controlRules let ARP, neighbour discovery and ACH6 without data go first. They
// are rules because the forwarder does not see what the kernel sends or forwards.
func controlRules() []rule {
	const routerSolicitation, redirect = 133, 137
	ipv6 := metaIs(expr.MetaKeyPROTOCOL, etherTypeIPv6)
	short := append(slices.Clone(ipv6), load(expr.PayloadBaseNetworkHeader, ipv6Length, 2),
		&expr.Cmp{Op: expr.CmpOpLte, Register: 1, Data: bigEndian(core.MaxACH6Size - ipv6Size)})
	return []rule{
		slices.Concat(metaIs(expr.MetaKeyPROTOCOL, bigEndian(unix.ETH_P_ARP)), goFirst),
		slices.Concat(ipv6, byteIs(ipv6NextHeader, unix.IPPROTO_ICMPV6), rule{
			load(expr.PayloadBaseNetworkHeader, ipv6Size, 1), &expr.Range{Register: 1, FromData: []byte{routerSolicitation}, ToData: []byte{redirect}},
		}, goFirst),
		slices.Concat(short, metaIs(expr.MetaKeyL4PROTO, []byte{ach6Payload}), goFirst),
		slices.Concat(short, metaIs(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_NONE}), rule{
			&expr.Exthdr{DestRegister: 1, Type: unix.IPPROTO_DSTOPTS, Len: 1},
		}, goFirst),
	}
}

// share brings the port's qdisc and egress rules in line with its carrier and its
// capacity. With repair it does not trust what the kernel was last told.
func (d *Driver) share(p *port, repair bool) (err error) {
	have, want := p.division, p.wantedDivision()
	switch {
	case want == have && (!repair || want == division{}):
		return nil
	case want == division{}:
		return d.unshare(p)
	}
	if repair || (have == division{}) {
		if err := d.rtnl.addLimit(p.link); err != nil {
			return err
		}
	}
	if have.kbps = want.kbps; repair || want != have {
		err = d.filter.setChain(egressChain(p.link), want.rules(p.link)...)
	}
	if err = errors.Join(err, d.rtnl.setLimit(p.link, want.kbps, want.capacity)); err != nil {
		// There is a qdisc to delete, and the next call tries again.
		want = division{kbps: math.MaxUint64}
	}
	d.forwarder.change(func() { p.division = want })
	return err
}

func (d *Driver) unshare(p *port) (err error) {
	if !p.deleted() {
		excess, failed := limitDrops(p.link)
		d.excessBefore += excess
		err = errors.Join(failed, d.rtnl.deleteLimit(p.link))
	}
	d.forwarder.change(func() { p.division = division{} })
	return errors.Join(err, d.filter.deleteChain(egressChain(p.link)))
}

func (d *Driver) putCapacity(item *intent.LinkCapacity) error {
	p, err := d.port(item.Interface)
	if err != nil {
		return err
	}
	old := p.capacity
	p.capacity = item
	if err := d.share(p, true); err != nil {
		p.capacity = old
		return errors.Join(err, d.share(p, false))
	}
	return nil
}

func (d *Driver) deleteCapacity(name string) error {
	p := d.ports[name]
	if p == nil {
		return nil
	}
	p.capacity = nil
	return d.share(p, false)
}

// dumpCapacities leaves out one that cannot be repaired.
func (d *Driver) dumpCapacities() (items []intent.Item) {
	for name, p := range d.ports {
		if p.capacity == nil {
			continue
		}
		if err := d.share(p, true); err != nil {
			d.log.Warn("could not restore a link's capacity", "interface", name, "error", err)
		} else {
			items = append(items, p.capacity)
		}
	}
	return items
}
