package linux

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// carrier is a port's channels.
type carrier struct {
	item        *intent.Carrier
	port        *port
	channelKbps uint64
	// tap gets the frames that arrive in the channels.
	tap *tap

	// The forwarder reads these, so they change under its lock.
	byVLAN map[uint16]*channel
	socket int
	state  portState
}

// portState is what channels follow of their port.
type portState struct {
	mac   [6]byte
	mtu   int
	alive bool
}

func (d *Driver) putCarrier(item *intent.Carrier) error {
	p, err := d.port(item.Interface)
	if err != nil {
		return err
	}
	c := d.carriers[item.Name]
	switch {
	case p.carrier != nil && p.carrier != c:
		return refused(fmt.Errorf("the carrier %q has this port", p.carrier.item.Name))
	case p.carrier != nil:
		c.item = item
		return d.repairCarrier(c)
	}
	// On another port it is made anew, and its channels move there.
	next := &carrier{item: item, port: p, byVLAN: map[uint16]*channel{}, socket: -1}
	if c != nil {
		next.byVLAN, next.channelKbps = maps.Clone(c.byVLAN), c.channelKbps
	}
	p.carrier = next
	if err = next.openSocket(); err == nil {
		err = d.repairCarrier(next)
	}
	if err != nil {
		return errors.Join(err, d.detach(next))
	}
	d.carriers[item.Name] = next
	if err = d.followPort(next); c != nil {
		err = errors.Join(err, d.detach(c))
	}
	return err
}

// openSocket opens the way for the channels' frames, which their priority takes
// past the limit on other traffic.
func (c *carrier) openSocket() (err error) {
	if c.socket, err = openPacketSocket(c.port.link); err != nil {
		return err
	}
	return errors.Join(
		unix.SetsockoptInt(c.socket, unix.SOL_SOCKET, unix.SO_PRIORITY, limitHandle),
		setBuffer(c.socket, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF),
	)
}

// repairCarrier makes or restores all that a carrier has in the kernel.
func (d *Driver) repairCarrier(c *carrier) (err error) {
	if old := c.tap; old != nil && old.gone() {
		if c.tap, err = nil, d.retireTap(old); err != nil {
			return err
		}
	}
	if c.tap == nil {
		made, err := d.openTap(d.freeName("ch"), tapGroup, frameTapSettings)
		if err != nil {
			return err
		}
		if err := d.setEgress(made); err != nil {
			return errors.Join(err, d.closeTap(made))
		}
		c.tap = made
	}
	f, from, into := d.forwarder, c.tap, d.tables[0]
	f.change(func() { err = f.listen(from.fd, func() bool { return f.receiveChannel(c, from, into) }) })
	if err = errors.Join(err, d.configureTap(from), d.filter.addVLANs(c.port.link, slices.Collect(maps.Keys(c.byVLAN))...)); err != nil {
		return err
	}
	return d.shareCarrier(c, true)
}

// shareCarrier tells the kernel what the channels have of their port, in both directions.
func (d *Driver) shareCarrier(c *carrier, repair bool) error {
	if err := d.share(c.port, repair); err != nil {
		return err
	}
	return d.syncIngress(c.port)
}

// followPort gives the channels their port's state, address and MTU.
func (d *Driver) followPort(c *carrier) (err error) {
	state := portState{c.port.address(), c.port.mtu, c.port.alive.Load()}
	if state == c.state {
		return nil
	}
	d.forwarder.change(func() {
		c.state = state
		for _, ch := range c.byVLAN {
			if ch.carrier != c {
				d.forwarder.discard(ch)
			}
			ch.carrier, err = c, errors.Join(err, ch.configure(ch.item, c))
		}
	})
	return err
}

// detach undoes all of a carrier that no channel sends through.
func (d *Driver) detach(c *carrier) (err error) {
	p := c.port
	if p.carrier = nil; p.gone() {
		err = d.filter.deleteChain(ingressChain(p.link))
	} else {
		err = d.syncIngress(p)
	}
	err = errors.Join(err, d.share(p, false), d.filter.deleteVLANs(p.link))
	if c.tap != nil {
		err = errors.Join(err, d.retireTap(c.tap))
	}
	if c.socket >= 0 {
		err = errors.Join(err, unix.Close(c.socket))
	}
	return err
}

func (d *Driver) deleteCarrier(name string) (err error) {
	c := d.carriers[name]
	if c == nil {
		return nil
	}
	for _, ch := range c.byVLAN {
		err = errors.Join(err, d.deleteChannel(ch.name))
	}
	delete(d.carriers, name)
	return errors.Join(err, d.detach(c))
}

// dumpChannels leaves out a carrier that cannot be repaired.
func (d *Driver) dumpChannels() (items []intent.Item) {
	for name, c := range d.carriers {
		if err := d.repairCarrier(c); err != nil {
			d.log.Warn("could not restore a carrier", "carrier", name, "error", err)
		} else {
			items = append(items, c.item)
		}
		for _, ch := range c.byVLAN {
			items = append(items, ch.item)
		}
	}
	return items
}
