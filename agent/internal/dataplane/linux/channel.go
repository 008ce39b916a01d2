package linux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// channel stands for a name that is configured or that a SID lists. What the
// forwarder reads of it changes under the forwarder's lock.
type channel struct {
	name      string
	id, users uint32
	core      core.Channel
	// item and carrier are nil unless it is configured.
	item    *intent.Channel
	carrier *carrier
	dataplane.ChannelState

	// queue has the frames that wait for their time, from the index first on.
	queue []waitingFrame
	first int
	// offered is the latest time that the shaper has been told.
	offered time.Duration
}

// channelKey is what the argument of End.BXC names a channel by.
type channelKey struct {
	kind pb.ChannelType
	id   uint32
}

func keyOf(item *intent.Channel) channelKey { return channelKey{item.Type, item.ID} }

func (d *Driver) useChannel(name string) *channel {
	ch := d.channels[name]
	if ch == nil {
		id, _ := d.channelIDs.take(1<<32 - 1)
		ch = &channel{name: name, id: id, core: core.NewChannel(id)}
		d.channels[name] = ch
		d.forwarder.change(func() { d.forwarder.setChannel(id, ch) })
	}
	ch.users++
	return ch
}

func (d *Driver) releaseChannel(ch *channel) {
	if ch.users--; ch.users > 0 {
		return
	}
	delete(d.channels, ch.name)
	d.channelIDs.give(ch.id)
	d.forwarder.change(func() { d.forwarder.setChannel(ch.id, nil) })
	ch.core.Free()
}

func (f *forwarder) setChannel(id uint32, ch *channel) {
	f.channels = setAt(f.channels, id, ch)
	all := make([]core.Channel, len(f.channels))
	for i, ch := range f.channels {
		if ch != nil {
			all[i] = ch.core
		}
	}
	f.channelList.Free()
	f.channelList = core.NewChannelList(all)
	f.node.SetChannels(f.channelList)
}

// configure gives the core a channel's settings and those that follow its port.
func (ch *channel) configure(item *intent.Channel, c *carrier) error {
	mtu := uint16(min(c.state.mtu, intent.MaxMTU))
	err := ch.core.Set(core.ChannelConfig{
		Type: uint16(item.Type), ID: item.ID, PeerMAC: item.PeerMAC, PortMAC: c.state.mac, VLAN: item.VLAN, MTU: min(cmp.Or(item.MTU, mtu), mtu),
		Kbps: item.Placement.Kbps, Overhead: item.Placement.Overhead, MaxDelay: item.MaxQueueDelay,
	})
	if err == nil {
		ch.Up = c.state.alive && !item.Disabled
		ch.core.SetUp(ch.Up)
	}
	return err
}

func (d *Driver) checkChannel(item *intent.Channel, c *carrier) error {
	ch := d.channels[item.Name]
	if other := d.channelKeys[keyOf(item)]; other != nil && other != ch {
		return fmt.Errorf("the channel %q has this type and ID", other.name)
	}
	if other := c.byVLAN[item.VLAN]; other != nil && other != ch {
		return fmt.Errorf("the channel %q has this VLAN", other.name)
	}
	if (ch == nil || ch.item == nil) && len(d.channelKeys) == intent.MaxChannels {
		return fmt.Errorf("the node is at the limit \"channels\" of %d", intent.MaxChannels)
	}
	trial := channel{core: core.NewChannel(0)}
	defer trial.core.Free()
	return trial.configure(item, c)
}

func (d *Driver) putChannel(item *intent.Channel) error {
	c := d.carriers[item.Carrier]
	if c == nil {
		return fmt.Errorf("there is no carrier %q", item.Carrier)
	}
	if err := d.checkChannel(item, c); err != nil {
		return refused(err)
	}
	if err := d.filter.addVLANs(c.port.link, item.VLAN); err != nil {
		return err
	}
	ch := d.channels[item.Name]
	if ch == nil || ch.item == nil {
		ch = d.useChannel(item.Name)
	}
	old, from := ch.item, ch.carrier
	moved := old != nil && (from != c || old.VLAN != item.VLAN)
	var err error
	d.forwarder.change(func() {
		if moved {
			// What waits is framed for the old way, where another channel may come to be.
			d.forwarder.discard(ch)
		}
		if old != nil {
			d.leave(ch)
		}
		ch.item, ch.carrier, c.byVLAN[item.VLAN], d.channelKeys[keyOf(item)] = item, c, ch, ch
		c.channelKbps += item.Placement.Kbps
		err = ch.configure(item, c)
	})
	if moved {
		err = errors.Join(err, d.vacate(from, old.VLAN))
	}
	return errors.Join(err, d.shareCarrier(c, false))
}

func (d *Driver) leave(ch *channel) {
	delete(ch.carrier.byVLAN, ch.item.VLAN)
	delete(d.channelKeys, keyOf(ch.item))
	ch.carrier.channelKbps -= ch.item.Placement.Kbps
	ch.item, ch.carrier = nil, nil
}

// vacate gives the kernel back what a channel had of a port.
func (d *Driver) vacate(c *carrier, vlan uint16) error {
	if c.port.gone() {
		return nil
	}
	return errors.Join(d.filter.deleteVLAN(c.port.link, vlan), d.shareCarrier(c, false))
}

func (d *Driver) deleteChannel(name string) error {
	ch := d.channels[name]
	if ch == nil || ch.item == nil {
		return nil
	}
	c, vlan := ch.carrier, ch.item.VLAN
	d.forwarder.change(func() {
		d.forwarder.discard(ch)
		d.leave(ch)
		ch.core.Unset()
		ch.ChannelState = dataplane.ChannelState{}
	})
	d.releaseChannel(ch)
	return d.vacate(c, vlan)
}

// ChannelStates implements dataplane.Channels.
func (d *Driver) ChannelStates(ctx context.Context) (map[string]dataplane.ChannelState, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	states := make(map[string]dataplane.ChannelState, len(d.channelKeys))
	for _, ch := range d.channelKeys {
		var state dataplane.ChannelState
		d.forwarder.change(func() { state = ch.ChannelState })
		states[ch.name] = state
	}
	return states, nil
}
