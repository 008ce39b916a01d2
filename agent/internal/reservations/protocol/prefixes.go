package protocol

import (
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// prefixes finds items by IPv6 prefix and table. Its zero value is empty.
type prefixes[I intent.Item] struct {
	items map[place][]I
	// lengths counts the items of each prefix length.
	lengths [129]int
}

type place struct {
	table  uint32
	prefix netip.Prefix
}

func (p *prefixes[I]) add(table uint32, prefix netip.Prefix, item I) {
	if p.items == nil {
		p.items = map[place][]I{}
	}
	p.items[place{table, prefix}] = append(p.items[place{table, prefix}], item)
	p.lengths[prefix.Bits()]++
}

// remove takes out the item with the same key, if there is one.
func (p *prefixes[I]) remove(table uint32, prefix netip.Prefix, item I) {
	at := place{table, prefix}
	i := slices.IndexFunc(p.items[at], func(other I) bool { return other.Key() == item.Key() })
	if i < 0 {
		return
	}
	p.lengths[prefix.Bits()]--
	if p.items[at] = slices.Delete(p.items[at], i, i+1); len(p.items[at]) == 0 {
		delete(p.items, at)
	}
}

// longest returns the items of the longest prefix that has an address, or nil.
func (p *prefixes[I]) longest(table uint32, a netip.Addr) []I {
	for bits, count := range slices.Backward(p.lengths[:]) {
		if count == 0 {
			continue
		}
		if found := p.items[place{table, netip.PrefixFrom(a, bits).Masked()}]; found != nil {
			return found
		}
	}
	return nil
}
