package connections

import (
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Install implements protocol.Host.
func (p *plane) Install(entry *intent.LabelSwap) error {
	if !p.fits(entry) {
		return fmt.Errorf("interface %q or the End.XCopd SID of %s is not in force", entry.Interface, entry.In)
	}
	before := p.want[entry.In]
	p.want[entry.In] = entry
	err := p.settle(entry.In)
	if err != nil && before != nil {
		p.want[entry.In] = before
	} else if err != nil {
		delete(p.want, entry.In)
	}
	return err
}

// Remove implements protocol.Host. If it fails, repair goes on trying.
func (p *plane) Remove(in netip.Addr) {
	delete(p.want, in)
	_ = p.settle(in)
}

func (p *plane) fits(entry *intent.LabelSwap) bool {
	sid, _ := intent.SplitLabel(entry.In)
	return p.tables[sid] && p.interfaces[entry.Interface]
}

// settle makes the data plane hold the signalled entry that is wanted under a
// label, or none while it does not fit.
func (p *plane) settle(in netip.Addr) (err error) {
	want, have := p.want[in], p.have[in]
	waiting := want != nil && !p.fits(want)
	switch {
	case want == nil || waiting:
		if have != nil {
			err = p.delete(have)
		}
		if err == nil {
			delete(p.have, in)
		}
	case have == nil || *have != *want:
		if err = p.put(orNone(have), want); err == nil {
			p.have[in] = want
		}
	}
	if delete(p.amiss, in); err != nil || waiting {
		p.amiss[in] = true
	}
	return err
}

// orNone keeps a nil pointer from becoming an Item that is not nil.
func orNone[P interface {
	comparable
	intent.Item
}](item P) intent.Item {
	var none P
	if item == none {
		return nil
	}
	return item
}

// repair settles the entries that are amiss.
func (p *plane) repair() {
	for in := range p.amiss {
		if p.away != nil {
			return
		}
		if err := p.settle(in); err != nil {
			p.env.Log.Debug("cannot repair a signalled label", "label", in, "error", err)
		}
	}
}

// setUsable notes an item that entries may depend on, and reports whether it is one.
func (p *plane) setUsable(item intent.Item, usable bool) bool {
	switch item := item.(type) {
	case *intent.Interface:
		mark(p.interfaces, item.Name, usable)
		return true
	case *intent.LocalSID:
		mark(p.tables, item.Prefix.Addr(), usable && item.Behaviour == intent.EndXCopd)
		return item.Behaviour == intent.EndXCopd
	}
	return false
}

func mark[K comparable](set map[K]bool, key K, member bool) {
	if delete(set, key); member {
		set[key] = true
	}
}

// offer restores the entries that waited for an item, which may be nil.
func (p *plane) offer(item intent.Item) {
	if p.setUsable(item, true) {
		p.repair()
	}
}

// withdraw takes out the entries that depend on an item which is about to go. The
// reconciler does not know of them.
func (p *plane) withdraw(item intent.Item) error {
	if !p.setUsable(item, false) {
		return nil
	}
	for in, entry := range p.have {
		if p.fits(entry) {
			continue
		}
		if err := p.settle(in); err != nil {
			p.offer(item)
			return fmt.Errorf("removing the signalled label %s: %w", in, err)
		}
	}
	return nil
}
