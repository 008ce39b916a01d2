package slots

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// carrier is a carrier with what its channels have taken.
type carrier struct {
	*intent.Carrier
	slots    []slot
	channels map[string]*booking
	kbps     uint64
}

// slot is cut into the parts of the type that first uses it, and is whole again
// when the last of them is given back.
type slot struct {
	taken []bool
	used  int
}

// booking is a channel with its placement.
type booking struct {
	*intent.Channel
	places []place
	parts  int
}

func transportOf(ch *intent.Channel) *intent.Transport { return intent.TransportOf(ch.Type, ch.ODU) }

func (c *carrier) isFree(p place, parts int) bool {
	s := &c.slots[p.slot]
	return s.used == 0 || len(s.taken) == parts && !s.taken[p.part]
}

func (c *carrier) take(p place, parts int) {
	s := &c.slots[p.slot]
	if s.used == 0 {
		s.taken = make([]bool, parts)
	}
	s.taken[p.part] = true
	s.used++
}

func (c *carrier) giveBack(places []place) {
	for _, p := range places {
		c.slots[p.slot].taken[p.part] = false
		c.slots[p.slot].used--
	}
}

func (c *carrier) add(b *booking) {
	for _, p := range b.places {
		c.take(p, b.parts)
	}
	c.channels[b.Name], c.kbps = b, c.kbps+b.Placement.Kbps
}

func (c *carrier) remove(b *booking) {
	c.giveBack(b.places)
	delete(c.channels, b.Name)
	c.kbps -= b.Placement.Kbps
}

// free counts what a type that cuts a slot into so many parts could have.
func (c *carrier) free(parts int) (n int) {
	for _, s := range c.slots {
		if s.used == 0 || len(s.taken) == parts {
			n += parts - s.used
		}
	}
	return n
}

// spareKbps is what the channels leave of the port.
func (c *carrier) spareKbps() uint64 { return c.PortKbps - min(c.kbps, c.PortKbps) }

// choose finds n places, of which there must be enough: first those preferred,
// then those in slots that are cut already, so that whole ones stay whole.
func (c *carrier) choose(n, parts int, preferred []place) []place {
	chosen := make([]place, 0, n)
	try := func(p place) {
		if len(chosen) < n && c.isFree(p, parts) {
			c.take(p, parts)
			chosen = append(chosen, p)
		}
	}
	for _, p := range preferred {
		try(p)
	}
	for _, cut := range []bool{true, false} {
		for i := range c.slots {
			if s := &c.slots[i]; cut == (s.used > 0) {
				for part := 0; part < parts && s.used < parts && len(chosen) < n; part++ {
					try(place{i, part})
				}
			}
		}
	}
	c.giveBack(chosen)
	return chosen
}

// demand is how many of its slots a channel takes in a carrier, or 0 if it cannot
// ride there.
func demand(ch *intent.Channel, in *intent.Carrier) int {
	switch t := transportOf(ch); {
	case t.Rides != in.Type:
		return 0
	case t.Takes != nil:
		return int(t.Takes[in.ODU])
	}
	return int(ch.Slots)
}

// book places a channel that the carrier does not hold, where it can on the slots
// of an earlier map.
func (c *carrier) book(ch *intent.Channel, earlier string) (*booking, error) {
	t, n := transportOf(ch), demand(ch, c.Carrier)
	if n == 0 {
		return nil, fmt.Errorf("the %s carrier %q cannot take an %s channel; it has %s", intent.TransportOf(c.Type, c.ODU), c.Name, t, c.room())
	}
	parts, kbps := int(t.Parts), t.Rate(ch.Slots)
	if n > c.free(parts) {
		return nil, fmt.Errorf("the channel takes %s, and the carrier %q has only %s; make room, or use another carrier",
			count(n, t.Type), c.Name, c.room())
	}
	if kbps > c.spareKbps() {
		return nil, fmt.Errorf("the channel takes %s, and the port of the carrier %q has only %s of its %s free; make room, or raise portMbps",
			rate(kbps), c.Name, rate(c.spareKbps()), rate(c.PortKbps))
	}
	placed, places := *ch, c.choose(n, parts, parseMap(earlier, len(c.slots), parts))
	placed.Placement = intent.Placement{Kbps: kbps, Overhead: t.Overhead, SlotMap: formatMap(places, parts)}
	return &booking{&placed, places, parts}, nil
}

// room says what is free.
func (c *carrier) room() string {
	text := count(c.free(1), c.Type)
	if fine := intent.TransportOf(pb.ChannelType_FGU, 0); fine.Rides == c.Type {
		text += " or " + count(c.free(int(fine.Parts)), fine.Type)
	}
	return text + " free"
}

// checkChange says why the channels could not stay as they are in the next version
// of the carrier. Their slots are set in the equipment too, so none is moved.
func (c *carrier) checkChange(next *intent.Carrier) error {
	for _, b := range c.sorted() {
		if demand(b.Channel, next) != len(b.places) || slices.ContainsFunc(b.places, func(p place) bool { return p.slot >= int(next.Slots) }) {
			return fmt.Errorf("the channel %q has the slots %s, and could not keep them; the carrier has %s; shrink or delete the channel first",
				b.Name, b.Placement.SlotMap, c.room())
		}
	}
	if next.PortKbps < c.kbps {
		return fmt.Errorf("the channels take %s, which is more than the port's %s; shrink or delete some first", rate(c.kbps), rate(next.PortKbps))
	}
	return nil
}

func (c *carrier) sorted() []*booking {
	var bookings []*booking
	for _, name := range slices.Sorted(maps.Keys(c.channels)) {
		bookings = append(bookings, c.channels[name])
	}
	return bookings
}

func count(n int, of pb.ChannelType) string {
	if n == 1 {
		return fmt.Sprintf("1 %s slot", of)
	}
	return fmt.Sprintf("%d %s slots", n, of)
}

func rate(kbps uint64) string {
	return strconv.FormatFloat(float64(kbps)/1000, 'f', -1, 64) + " Mbit/s"
}
