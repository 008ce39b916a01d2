package bandwidth

import (
	"cmp"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// links is what the intents say of the links' rates. All is by name.
type links struct {
	capacities map[string]uint64
	// parents has the port of each sub-interface.
	parents map[string]string
	// carriers has each one's port, and carrierOn each port's carrier.
	carriers  map[string]string
	carrierOn map[string]*intent.Carrier
	channels  map[string]*intent.Channel
	// carried is the sum of each carrier's channels.
	carried map[string]uint64
}

// size is a link's rate, which is 0 if unknown, and what its channels take of it.
type size struct{ capacity, channels uint64 }

// room is what can be reserved.
func (s size) room() uint64 { return s.capacity - min(s.channels, s.capacity) }

func newLinks() links {
	return links{
		capacities: map[string]uint64{}, parents: map[string]string{}, carriers: map[string]string{},
		carrierOn: map[string]*intent.Carrier{}, channels: map[string]*intent.Channel{}, carried: map[string]uint64{},
	}
}

func bearsOnLinks(item intent.Item) bool {
	switch item.(type) {
	case *intent.LinkCapacity, *intent.Interface, *intent.Carrier, *intent.Channel:
		return true
	}
	return false
}

func (l *links) note(item intent.Item, present bool) {
	switch item := item.(type) {
	case *intent.LinkCapacity:
		if delete(l.capacities, item.Interface); present {
			l.capacities[item.Interface] = item.KBPS
		}
	case *intent.Interface:
		delete(l.parents, item.Name)
		if sub, ok := item.Link.(intent.SubInterface); ok && present {
			l.parents[item.Name] = sub.Parent
		}
	case *intent.Carrier:
		delete(l.carrierOn, l.carriers[item.Name])
		if delete(l.carriers, item.Name); present {
			l.carriers[item.Name], l.carrierOn[item.Interface] = item.Interface, item
		}
	case *intent.Channel:
		if old := l.channels[item.Name]; old != nil {
			if l.carried[old.Carrier] -= old.Placement.Kbps; l.carried[old.Carrier] == 0 {
				delete(l.carried, old.Carrier)
			}
		}
		if delete(l.channels, item.Name); present {
			l.channels[item.Name] = item
			l.carried[item.Carrier] += item.Placement.Kbps
		}
	}
}

// booked returns the link against which another's traffic counts.
func (l *links) booked(link Link) Link {
	if !link.Channel {
		link.Name = cmp.Or(l.parents[link.Name], link.Name)
	}
	return link
}

func (l *links) size(link Link) size {
	if link.Channel {
		if ch := l.channels[link.Name]; ch != nil {
			return size{capacity: ch.Placement.Kbps}
		}
		return size{}
	}
	s := size{capacity: l.capacities[link.Name]}
	if carrier := l.carrierOn[link.Name]; carrier != nil {
		s.capacity, s.channels = cmp.Or(s.capacity, carrier.PortKbps), l.carried[carrier.Name]
	}
	return s
}

// sizes has every link with a rate.
func (l *links) sizes() map[Link]size {
	all := map[Link]size{}
	add := func(link Link) { all[link] = l.size(link) }
	for name := range l.capacities {
		add(Link{Name: name})
	}
	for name := range l.carrierOn {
		add(Link{Name: name})
	}
	for name := range l.channels {
		add(Link{Name: name, Channel: true})
	}
	return all
}
