package slots

import (
	"fmt"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// handoff is a VLAN of a port, or with 0 its untagged traffic.
type handoff struct {
	port string
	vlan uint16
}

// routedBy returns the handoff that an interface takes for IP, if it takes one.
func routedBy(i *intent.Interface) (handoff, bool) {
	if sub, ok := i.Link.(intent.SubInterface); ok {
		return handoff{sub.Parent, sub.VLAN}, true
	}
	return handoff{port: i.Name}, len(i.Addresses) > 0 || i.Unnumbered != ""
}

// clash says why a channel and an interface cannot both be on one port.
func clash(ch *intent.Channel, i *intent.Interface) error {
	switch h, routed := routedBy(i); {
	case !routed:
	case ch.VLAN == 0 && h.vlan == 0:
		return fmt.Errorf("the channel %q has no vlan and needs the whole port, but %q has addresses; give the channel a vlan, or remove them",
			ch.Name, i.Name)
	case ch.VLAN == 0:
		return fmt.Errorf("the channel %q has no vlan and needs the whole port, but %q is a sub-interface of it; give the channel a vlan",
			ch.Name, i.Name)
	case ch.VLAN == h.vlan:
		return fmt.Errorf("the channel %q and the sub-interface %q both have VLAN %d of %q; give one of them another", ch.Name, i.Name, h.vlan, h.port)
	}
	return nil
}

// portOf is the interface itself, or its parent.
func portOf(i *intent.Interface) string {
	h, _ := routedBy(i)
	return h.port
}

func (b *Books) checkHandoff(ch *intent.Channel, port string) error {
	for _, i := range b.ports[port] {
		if err := clash(ch, i); err != nil {
			return err
		}
	}
	return nil
}

func (b *Books) checkInterface(i *intent.Interface) error {
	if c := b.byPort[portOf(i)]; c != nil {
		for _, ch := range c.sorted() {
			if err := clash(ch.Channel, i); err != nil {
				return err
			}
		}
	}
	return nil
}
