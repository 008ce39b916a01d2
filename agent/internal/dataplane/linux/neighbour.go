package linux

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

const ndaProtocol = 12 // NDA_PROTOCOL

type neighbourID struct {
	link    int
	address netip.Addr
}

// kernelNeighbour is an entry of the neighbour table. Its mac is nil while the
// kernel does not use it.
type kernelNeighbour struct {
	neighbourID
	mac    net.HardwareAddr
	static bool
}

// parseNeighbour accepts only the driver's entries.
func parseNeighbour(b []byte) (n kernelNeighbour, owned bool) {
	if len(b) < unix.SizeofNdMsg || !isIP(b[0]) {
		return n, false
	}
	n.link, n.static = int(native.Uint32(b[4:])), native.Uint16(b[8:])&unix.NUD_PERMANENT != 0
	for kind, value := range attributes(b[unix.SizeofNdMsg:]) {
		switch kind {
		case unix.NDA_DST:
			n.address = address(value)
		case unix.NDA_LLADDR:
			n.mac = slices.Clone(value)
		case ndaProtocol:
			owned = isOurs(value)
		}
	}
	return n, owned
}

func (id neighbourID) encode(state uint16, flags uint8) message {
	m := native.AppendUint32([]byte{family(id.address), 0, 0, 0}, uint32(id.link))
	return message(append(native.AppendUint16(m, state), flags, 0)).bytes(unix.NDA_DST, id.address.AsSlice())
}

func (r rtnetlink) neighbours() ([]kernelNeighbour, error) {
	return dump(r, unix.RTM_GETNEIGH, parseNeighbour)
}

func (r rtnetlink) deleteNeighbour(id neighbourID) error {
	if err := ignoreGone(r.change(unix.RTM_DELNEIGH, 0, id.encode(0, 0))); err != nil {
		return fmt.Errorf("deleting the neighbour %s: %w", id.address, err)
	}
	return nil
}

func (d *Driver) putNeighbour(n *intent.Neighbour) error {
	p, err := d.port(n.Interface)
	if err != nil {
		return err
	}
	id := neighbourID{p.index, n.Address}
	// The flag keeps an entry that the link may correct from being collected.
	m := id.encode(unix.NUD_REACHABLE, unix.NTF_EXT_LEARNED)
	if n.Static {
		m = id.encode(unix.NUD_PERMANENT, 0)
	}
	m = m.bytes(unix.NDA_LLADDR, n.MAC).bytes(ndaProtocol, []byte{protocol})
	if err := d.rtnl.change(unix.RTM_NEWNEIGH, netlink.Create|netlink.Replace, m); err != nil {
		return fmt.Errorf("adding the neighbour %s: %w", n.Address, err)
	}
	d.neighbours[id] = n
	return nil
}

func (d *Driver) deleteNeighbour(n *intent.Neighbour) error {
	p := d.ports[n.Interface]
	if p == nil {
		return nil
	}
	id := neighbourID{p.index, n.Address}
	if d.neighbours[id] == nil {
		return nil
	}
	delete(d.neighbours, id)
	return d.rtnl.deleteNeighbour(id)
}

// dumpNeighbours forgets the entries that the kernel has lost.
func (d *Driver) dumpNeighbours() (items []intent.Item, err error) {
	found, err := d.rtnl.neighbours()
	if err != nil {
		return nil, err
	}
	kept := make(map[neighbourID]*intent.Neighbour, len(d.neighbours))
	for _, k := range found {
		if n := d.neighbours[k.neighbourID]; n != nil && k.mac != nil {
			kept[k.neighbourID] = n
			items = append(items, &intent.Neighbour{Interface: n.Interface, Address: n.Address, MAC: k.mac, Static: k.static})
		} else if err := d.rtnl.deleteNeighbour(k.neighbourID); err != nil {
			return nil, err
		}
	}
	d.neighbours = kept
	return items, nil
}
