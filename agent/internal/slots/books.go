// Package slots admits channels to the slots of their carriers. The agent and the
// offline check of a file keep the same books.
package slots

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Books holds one node's carriers, channels and interfaces, and disregards every
// other kind. Repeated IDs and VLANs among channels are the intent.Ledger's to
// find. Even Plan needs the books to itself.
type Books struct {
	carriers, byPort map[string]*carrier
	channels         map[string]*booking
	// ports has each port and its sub-interfaces.
	ports map[string][]*intent.Interface
	// former has the channels that have gone. One that returns, as after a fault of
	// its port, gets its slots back if they are free.
	former map[string]*intent.Channel
}

// New returns empty books.
func New() *Books {
	return &Books{
		carriers: map[string]*carrier{}, byPort: map[string]*carrier{}, channels: map[string]*booking{},
		ports: map[string][]*intent.Interface{}, former: map[string]*intent.Channel{},
	}
}

// Reset empties the books, but remembers which slots the channels had.
func (b *Books) Reset() {
	for _, ch := range b.channels {
		b.removeChannel(ch.Name)
	}
	clear(b.carriers)
	clear(b.byPort)
	clear(b.ports)
}

// Plan returns the item as a driver is to get it, a channel with its Placement, or
// says why it is refused and what is free. It changes nothing.
func (b *Books) Plan(item intent.Item) (intent.Item, error) {
	switch item := item.(type) {
	case *intent.Interface:
		return item, b.checkInterface(item)
	case *intent.Carrier:
		return item, b.checkCarrier(item)
	case *intent.Channel:
		return b.planChannel(item)
	}
	return item, nil
}

func (b *Books) checkCarrier(next *intent.Carrier) error {
	c := b.carriers[next.Name]
	if c == nil {
		return nil
	}
	for _, ch := range c.sorted() {
		if err := b.checkHandoff(ch.Channel, next.Interface); err != nil {
			return err
		}
	}
	return c.checkChange(next)
}

func (b *Books) planChannel(ch *intent.Channel) (intent.Item, error) {
	c, held, earlier := b.carriers[ch.Carrier], b.channels[ch.Name], b.former[ch.Name]
	switch {
	case transportOf(ch) == nil:
		return nil, fmt.Errorf("the channel type %d with the container %d is unknown", ch.Type, ch.ODU)
	case c == nil:
		return nil, fmt.Errorf("there is no carrier %q", ch.Carrier)
	case held == nil && len(b.channels) >= intent.MaxChannels:
		return nil, fmt.Errorf("the node is at the limit %q of %d", "channels", intent.MaxChannels)
	case held != nil && held.Carrier == ch.Carrier:
		earlier = held.Channel
		c.remove(held)
		defer c.add(held)
	}
	if err := b.checkHandoff(ch, c.Interface); err != nil {
		return nil, err
	}
	slotMap := ch.Placement.SlotMap
	if earlier != nil && earlier.Carrier == ch.Carrier {
		slotMap = cmp.Or(slotMap, earlier.Placement.SlotMap)
	}
	next, err := c.book(ch, slotMap)
	if err != nil {
		return nil, err
	}
	return next.Channel, nil
}

// Enter records an item that Plan has just returned.
func (b *Books) Enter(item intent.Item) {
	switch item := item.(type) {
	case *intent.Interface:
		b.Remove(item)
		b.ports[portOf(item)] = append(b.ports[portOf(item)], item)
	case *intent.Carrier:
		c := &carrier{Carrier: item, slots: make([]slot, item.Slots), channels: map[string]*booking{}}
		if old := b.carriers[item.Name]; old != nil {
			c.channels, c.kbps = old.channels, old.kbps
			copy(c.slots, old.slots)
			delete(b.byPort, old.Interface)
		}
		b.carriers[item.Name], b.byPort[item.Interface] = c, c
	case *intent.Channel:
		b.removeChannel(item.Name)
		delete(b.former, item.Name)
		c, parts := b.carriers[item.Carrier], int(transportOf(item).Parts)
		b.channels[item.Name] = &booking{item, parseMap(item.Placement.SlotMap, len(c.slots), parts), parts}
		c.add(b.channels[item.Name])
	}
}

// Remove forgets an item, and a carrier's channels with it.
func (b *Books) Remove(item intent.Item) {
	switch item := item.(type) {
	case *intent.Interface:
		port := portOf(item)
		b.ports[port] = slices.DeleteFunc(b.ports[port], func(i *intent.Interface) bool { return i.Name == item.Name })
		if len(b.ports[port]) == 0 {
			delete(b.ports, port)
		}
	case *intent.Carrier:
		if c := b.carriers[item.Name]; c != nil {
			for name := range c.channels {
				b.removeChannel(name)
			}
			delete(b.carriers, c.Name)
			delete(b.byPort, c.Interface)
		}
	case *intent.Channel:
		b.removeChannel(item.Name)
	}
}

func (b *Books) removeChannel(name string) {
	held := b.channels[name]
	if held == nil {
		return
	}
	b.carriers[held.Carrier].remove(held)
	delete(b.channels, name)
	if len(b.former) >= 2*intent.MaxChannels {
		clear(b.former)
	}
	b.former[name] = held.Channel
}

// Channel returns a channel with its Placement, or nil.
func (b *Books) Channel(name string) *intent.Channel {
	if held := b.channels[name]; held != nil {
		return held.Channel
	}
	return nil
}

// Channels is their number.
func (b *Books) Channels() int { return len(b.channels) }

// HasCarrier reports whether a carrier has been entered.
func (b *Books) HasCarrier(name string) bool { return b.carriers[name] != nil }

// Usage is a carrier, its channels by name, and what they leave.
type Usage struct {
	*intent.Carrier
	Channels []*intent.Channel
	// FreeFGUSlots is also bounded by SpareKbps.
	FreeSlots, FreeFGUSlots uint32
	// SpareKbps is what the channels leave of the port.
	SpareKbps uint64
}

// Usage lists the carriers by name.
func (b *Books) Usage() (all []Usage) {
	fine := intent.TransportOf(pb.ChannelType_FGU, 0)
	for _, name := range slices.Sorted(maps.Keys(b.carriers)) {
		c := b.carriers[name]
		u := Usage{Carrier: c.Carrier, FreeSlots: uint32(c.free(1)), SpareKbps: c.spareKbps()}
		if fine.Rides == c.Type {
			u.FreeFGUSlots = uint32(min(uint64(c.free(int(fine.Parts))), u.SpareKbps/fine.Kbps))
		}
		for _, held := range c.sorted() {
			u.Channels = append(u.Channels, held.Channel)
		}
		all = append(all, u)
	}
	return all
}
