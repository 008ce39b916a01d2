package linux

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// vlanSet has the VLANs of the channels on a link. One that has the whole port has 0.
func vlanSet(l *link) *nftables.Set {
	return &nftables.Set{Table: ingressTable, Name: "vlans" + strconv.Itoa(l.index), KeyType: nftables.TypeInetService}
}

func vlanElements(vlans ...uint16) (elements []nftables.SetElement) {
	for _, vlan := range vlans {
		elements = append(elements, nftables.SetElement{Key: bigEndian(vlan)})
	}
	return elements
}

// addVLANs also makes the set.
func (f filter) addVLANs(l *link, vlans ...uint16) error {
	const perMessage = 1024
	err := f.AddSet(vlanSet(l), nil)
	for some := range slices.Chunk(vlans, perMessage) {
		if err == nil {
			err = f.SetAddElements(vlanSet(l), vlanElements(some...))
		}
	}
	return f.commit(err, "adding the VLANs of", l)
}

func (f filter) deleteVLAN(l *link, vlan uint16) error {
	return ignoreGone(f.commit(f.SetDeleteElements(vlanSet(l), vlanElements(vlan)), "deleting a VLAN of", l))
}

func (f filter) deleteVLANs(l *link) error {
	f.DelSet(vlanSet(l))
	return ignoreGone(f.commit(nil, "deleting the VLANs of", l))
}

func (f filter) commit(err error, doing string, l *link) error {
	if failed := f.Flush(); err == nil {
		err = failed
	}
	if err != nil {
		return fmt.Errorf("%s %s in nftables: %w", doing, l.name, err)
	}
	return nil
}

func etherTypeIs(offset uint32, kind uint16) rule {
	return rule{load(expr.PayloadBaseLLHeader, offset, 2), &expr.Cmp{Register: 1, Data: bigEndian(kind)}}
}

func inChannelVLAN(l *link) rule {
	return append(etherTypeIs(etherTypeOffset, unix.ETH_P_8021Q),
		load(expr.PayloadBaseLLHeader, ethernetSize, 2),
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 2, Mask: []byte{0x0f, 0xff}, Xor: []byte{0, 0}},
		&expr.Lookup{SourceRegister: 1, SetName: vlanSet(l).Name})
}

var ipEtherTypes = []uint16{unix.ETH_P_IPV6, unix.ETH_P_IP}

// channelRules move the IP packets that arrive in a link's channels to a TAP.
func channelRules(l *link, whole bool, to *tap) (rules []rule) {
	for _, kind := range ipEtherTypes {
		rules = append(rules, slices.Concat(inChannelVLAN(l), etherTypeIs(etherTypeOffset+4, kind), takeRule(to)))
		if whole {
			rules = append(rules, slices.Concat(etherTypeIs(etherTypeOffset, kind), takeRule(to)))
		}
	}
	return rules
}

// guardRules keep other traffic from passing for a channel's.
func guardRules(l *link, whole bool) []rule {
	rules := []rule{
		append(metaIs(expr.MetaKeyPRIORITY, word(limitHandle)), &expr.Verdict{Kind: expr.VerdictAccept}),
		slices.Concat(inChannelVLAN(l), countAndDrop(intruderCounter)),
	}
	for _, kind := range ipEtherTypes {
		if whole {
			rules = append(rules, slices.Concat(etherTypeIs(etherTypeOffset, kind), countAndDrop(intruderCounter)))
		}
	}
	return rules
}
