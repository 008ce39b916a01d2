package linux

import (
	"errors"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// sid is an address with a behaviour: a local SID, a binding SID, a locator or
// the source address. It is not changed once the forwarder can see it.
type sid struct {
	core core.SID
	// item is nil but for a local SID.
	item    *intent.LocalSID
	traffic *traffic
	// table holds the SID. The others are where its verdicts lead.
	table, lookup *table
	adjacency     *adjacency
	port          *port
	policy        *policy
}

func newSID(t *table, config core.SIDConfig) (*sid, error) {
	checked, err := core.MakeSID(config)
	if err != nil {
		return nil, refused(err)
	}
	return &sid{core: checked, table: t, lookup: t, traffic: new(traffic)}, nil
}

func (d *Driver) buildSID(item *intent.LocalSID) (*sid, error) {
	t, err := d.table(item.Table)
	if err != nil {
		return nil, err
	}
	s, err := newSID(t, core.SIDConfig{
		Prefix: item.Prefix, Behaviour: string(item.Behaviour), PSP: item.PSP, USP: item.USP, USD: item.USD,
		CSIDBlock: item.CSIDBlock, Field: core.Field(item.Sequence), VLAN: item.VLAN,
	})
	if err != nil {
		return nil, err
	}
	s.item = item
	switch item.Behaviour {
	case intent.EndT, intent.EndDT4, intent.EndDT6, intent.EndDT46, intent.EndM:
		s.lookup, err = d.table(item.LookupTable)
	case intent.EndB6Encaps, intent.EndR:
		s.policy, err = d.policy(item.Policy)
	case intent.EndDX2:
		s.port, err = d.port(item.Interface)
	case intent.EndX, intent.EndDX4, intent.EndDX6:
		if s.port, err = d.port(item.Interface); err == nil {
			s.adjacency, err = d.takeAdjacency(adjacencyID{t, s.port, item.NextHop})
		}
	case intent.End:
	}
	return s, err
}

func (d *Driver) putSID(item *intent.LocalSID) error {
	s, err := d.buildSID(item)
	if err != nil {
		return err
	}
	old := d.sids[item.Prefix.Addr()]
	if old != nil {
		s.traffic = old.traffic
	}
	if err := d.placeSID(s, item.Prefix); err != nil {
		return errors.Join(err, d.releaseAdjacency(s.adjacency))
	}
	d.sids[item.Prefix.Addr()] = s
	if old == nil {
		return nil
	}
	return errors.Join(d.removeSID(old, old.item.Prefix), d.releaseAdjacency(old.adjacency))
}

func (d *Driver) deleteSID(address netip.Addr) error {
	s := d.sids[address]
	if s == nil {
		return nil
	}
	if err := d.removeSID(s, s.item.Prefix); err != nil {
		return err
	}
	delete(d.sids, address)
	return d.releaseAdjacency(s.adjacency)
}

func (d *Driver) placeSID(s *sid, prefix netip.Prefix) error {
	return d.edit(s.table, prefix, func(u *uses) { u.sid = s })
}

// removeSID leaves the prefix alone if another SID has taken it.
func (d *Driver) removeSID(s *sid, prefix netip.Prefix) error {
	return d.edit(s.table, prefix, func(u *uses) {
		if u.sid == s {
			u.sid = nil
		}
	})
}
