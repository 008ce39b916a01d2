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
	// address is without the argument.
	address netip.Addr
	// item is nil but for a local SID.
	item    *intent.LocalSID
	traffic *traffic
	merges  bool
	// table holds the SID. The others are where its verdicts lead.
	table, lookup *table
	adjacency     *adjacency
	port          *port
	policy        *policy
	labels        core.Labels
	channels      []*channel
	channelList   core.ChannelList
}

func newSID(t *table, config core.SIDConfig) (*sid, error) {
	checked, err := core.MakeSID(config)
	if err != nil {
		return nil, refused(err)
	}
	return &sid{core: checked, address: config.Prefix.Addr(), table: t, lookup: t, traffic: new(traffic)}, nil
}

// buildSID takes over the counters and the labels of the old SID, if any. Also
// when it fails, the caller releases what it returns.
func (d *Driver) buildSID(item *intent.LocalSID, old *sid) (s *sid, err error) {
	s = &sid{item: item, address: item.Prefix.Addr(), traffic: new(traffic), merges: item.Behaviour == intent.EndM}
	if old != nil {
		s.traffic = old.traffic
	}
	if s.table, err = d.table(item.Table); err != nil {
		return s, err
	}
	s.lookup = s.table
	switch item.Behaviour {
	case intent.EndT, intent.EndDT4, intent.EndDT6, intent.EndDT46, intent.EndM:
		s.lookup, err = d.table(item.LookupTable)
	case intent.EndB6Encaps, intent.EndR:
		s.policy, err = d.policy(item.Policy)
	case intent.EndDX2:
		s.port, err = d.port(item.Interface)
	case intent.EndX, intent.EndDX4, intent.EndDX6:
		if s.port, err = d.port(item.Interface); err == nil {
			s.adjacency, err = d.takeAdjacency(adjacencyID{s.table, s.port, item.NextHop})
		}
	case intent.EndXCopd:
		if old.switches() {
			s.labels = old.labels
		} else {
			s.labels = core.NewLabels()
		}
	case intent.EndBXC:
		var list []core.Channel
		for _, name := range item.Channels {
			ch := d.useChannel(name)
			s.channels, list = append(s.channels, ch), append(list, ch.core)
		}
		s.channelList = core.NewChannelList(list)
	case intent.End, intent.EndCopc:
	}
	if err != nil {
		return s, err
	}
	if s.core, err = core.MakeSID(core.SIDConfig{
		Prefix: item.Prefix, Behaviour: string(item.Behaviour), PSP: item.PSP, USP: item.USP, USD: item.USD, Fallback: item.Fallback,
		CSIDBlock: item.CSIDBlock, Field: core.Field(item.Sequence), VLAN: item.VLAN, Labels: s.labels, Channels: s.channelList,
	}); err != nil {
		return s, refused(err)
	}
	return s, nil
}

// releaseSID lets go of what a SID that no packet can reach uses, except for the
// labels if its heir has them.
func (d *Driver) releaseSID(s, heir *sid) (err error) {
	if heir == nil || heir.labels != s.labels {
		err = d.removeLabels(s, nil)
		s.freeLabels()
	}
	s.channelList.Free()
	for _, ch := range s.channels {
		d.releaseChannel(ch)
	}
	return errors.Join(err, d.releaseAdjacency(s.adjacency))
}

func (s *sid) freeLabels() {
	if s.switches() {
		s.labels.Free()
	}
}

func (d *Driver) putSID(item *intent.LocalSID) error {
	old := d.sids[item.Prefix.Addr()]
	s, err := d.buildSID(item, old)
	if err == nil {
		err = d.placeSID(s, item.Prefix)
	}
	if err != nil {
		return errors.Join(err, d.releaseSID(s, old))
	}
	if d.sids[s.address] = s; old == nil {
		return nil
	}
	if err = d.removeSID(old, old.item.Prefix); err != nil {
		// Its route stays until the next Dump, but no packet may meet what is freed.
		e, _ := old.table.entries.Get(old.item.Prefix)
		rest := e.uses
		rest.sid = nil
		d.store(old.table, e, rest)
	}
	if old.table != s.table {
		// A next hop belongs to a table.
		for _, label := range d.appendLabels(nil, s) {
			err = errors.Join(err, d.putLabel(label.(*intent.LabelSwap)))
		}
	}
	return errors.Join(err, d.releaseSID(old, s))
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
	return d.releaseSID(s, nil)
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
