package vpp

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"go.fd.io/govpp/api"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/ip"
	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// addressing is the layer 3 state of an interface.
type addressing struct {
	addresses []netip.Prefix
	// tables has the IPv4 table and then the IPv6 one.
	tables [2]uint32
	// lender is the interface whose addresses are borrowed, or noInterface.
	lender ifIndex
}

// isIPv6 gives the family of each entry of tables.
var isIPv6 = [2]bool{false, true}

func (s *session) readAddressing(ctx context.Context, index ifIndex) (a addressing, err error) {
	for f, ipv6 := range isIPv6 {
		var table interfaces.SwInterfaceGetTableReply
		if err := s.call(ctx, &interfaces.SwInterfaceGetTable{SwIfIndex: index, IsIPv6: ipv6}, &table); err != nil {
			return a, err
		}
		a.tables[f] = table.VrfID
		details, err := dump[ip.IPAddressDetails](ctx, s.conn, &ip.IPAddressDump{SwIfIndex: index, IsIPv6: ipv6})
		if err != nil {
			return a, err
		}
		for _, d := range details {
			a.addresses = append(a.addresses, fromPrefix(ip_types.Prefix(d.Prefix)))
		}
	}
	slices.SortFunc(a.addresses, netip.Prefix.Compare)
	a.lender = noInterface
	lenders, err := dump[ip.IPUnnumberedDetails](ctx, s.conn, &ip.IPUnnumberedDump{SwIfIndex: index})
	for _, d := range lenders {
		a.lender = d.IPSwIfIndex
	}
	return a, err
}

// wantedAddressing says what an intent comes to.
func (s *session) wantedAddressing(ctx context.Context, want *intent.Interface) (a addressing, err error) {
	a.addresses = want.Addresses
	if a.lender, err = s.indexOf(ctx, want.Unnumbered); err != nil {
		return a, err
	}
	if a.lender == noInterface {
		ipv4, ipv6 := want.Families()
		a.tables = [2]uint32{flag(ipv4, want.Table), flag(ipv6, want.Table)}
		return a, nil
	}
	// VPP insists on the lender's tables in both families.
	lent, err := s.readAddressing(ctx, a.lender)
	if a.tables = lent.tables; err == nil && max(a.tables[0], a.tables[1]) != want.Table {
		err = fmt.Errorf("vrf: an unnumbered interface must be in the VRF of %q", want.Unnumbered)
	}
	return a, err
}

// setAddressing adds addresses before it removes others, so that IP stays
// enabled. Only what stands in the way goes first.
func (s *session) setAddressing(ctx context.Context, l *link, have addressing, item *intent.Interface) error {
	want, err := s.wantedAddressing(ctx, item)
	if err != nil {
		return err
	}
	if have.lender != noInterface && (have.lender != want.lender || have.tables != want.tables) {
		if err := s.setLender(ctx, l.Index, noInterface); err != nil {
			return err
		}
		have.lender = noInterface
	}
	var kept, first, last []netip.Prefix
	for _, p := range have.addresses {
		f := flag(p.Addr().Is6(), uint8(1))
		switch {
		case have.tables[f] != want.tables[f] || want.lender != noInterface:
			first = append(first, p)
		case slices.Contains(want.addresses, p):
			kept = append(kept, p)
		case slices.ContainsFunc(want.addresses, func(w netip.Prefix) bool { return w.Overlaps(p) && w.Bits() != p.Bits() }):
			first = append(first, p)
		default:
			last = append(last, p)
		}
	}
	if err := s.changeAddresses(ctx, l.Index, false, first); err != nil {
		return err
	}
	for f, ipv6 := range isIPv6 {
		if have.tables[f] != want.tables[f] {
			if err := s.do(ctx, &interfaces.SwInterfaceSetTable{SwIfIndex: l.Index, IsIPv6: ipv6, VrfID: want.tables[f]}); err != nil {
				return err
			}
		}
	}
	added := slices.DeleteFunc(slices.Clone(want.addresses), func(p netip.Prefix) bool { return slices.Contains(kept, p) })
	if err := s.changeAddresses(ctx, l.Index, true, added); err != nil {
		return err
	}
	if err := s.changeAddresses(ctx, l.Index, false, last); err != nil || have.lender == want.lender {
		return err
	}
	return s.setLender(ctx, l.Index, want.lender)
}

func (s *session) changeAddresses(ctx context.Context, index ifIndex, add bool, addresses []netip.Prefix) error {
	for _, p := range addresses {
		err := s.do(ctx, &interfaces.SwInterfaceAddDelAddress{SwIfIndex: index, IsAdd: add, Prefix: ip_types.AddressWithPrefix(toPrefix(p))})
		if err != nil {
			return explain(err, fmt.Sprintf("ipAddresses: %s overlaps another interface's subnet in this VRF, or one of another length here", p),
				api.DUPLICATE_IF_ADDRESS, api.ADDRESS_IN_USE)
		}
	}
	return nil
}

// setLender starts or, with noInterface, ends borrowing. Neighbour discovery
// needs a link-local address, which otherwise comes with the first address.
func (s *session) setLender(ctx context.Context, index, lender ifIndex) error {
	borrow := lender != noInterface
	if err := s.do(ctx, &interfaces.SwInterfaceSetUnnumbered{UnnumberedSwIfIndex: index, SwIfIndex: lender, IsAdd: borrow}); err != nil {
		return err
	}
	err := s.do(ctx, &ip.SwInterfaceIP6EnableDisable{SwIfIndex: index, Enable: borrow})
	return except(err, api.VALUE_EXIST, api.IP6_NOT_ENABLED)
}

// table gives the one VRF that an intent would name, and not noted if the
// families disagree.
func (a addressing) table(item *intent.Interface, noted uint32) uint32 {
	if a.lender != noInterface {
		return max(a.tables[0], a.tables[1])
	}
	ipv4, ipv6 := item.Families()
	if !ipv6 || ipv4 && a.tables[0] != noted {
		return a.tables[0]
	}
	return a.tables[1]
}
