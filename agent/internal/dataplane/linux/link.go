package linux

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The link groups that mark the driver's devices.
const (
	// tapGroup holds the TAPs through which packets reach the core.
	tapGroup = 0x53520001
	// madeGroup holds the devices that were made for an interface intent.
	madeGroup = 0x53520002
)

// link is what the driver last saw of a Linux network device.
type link struct {
	index int
	linkState
	// alive is up && carrier, for the forwarder.
	alive atomic.Bool
}

type linkState struct {
	name, mac             string
	mtu                   int
	group                 uint32
	ethernet, up, carrier bool
}

func newLink(from netlink.Link) *link {
	a := from.Attrs()
	return &link{index: a.Index, linkState: linkState{
		name: a.Name, mac: a.HardwareAddr.String(), mtu: a.MTU, group: a.Group, ethernet: a.EncapType == "ether",
		up: a.Flags&net.FlagUp != 0, carrier: a.RawFlags&unix.IFF_LOWER_UP != 0,
	}}
}

func (l *link) address() (mac [6]byte) {
	parsed, _ := net.ParseMAC(l.mac)
	copy(mac[:], parsed)
	return mac
}

func (l *link) handle() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.index, Name: l.name}}
}

// foundLink returns nil, and no error, for a link that does not exist.
func foundLink(found netlink.Link, err error) (*link, error) {
	if _, missing := errors.AsType[netlink.LinkNotFoundError](err); missing {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("reading a link: %w", err)
	}
	return newLink(found), nil
}

func readLink(index int) (*link, error) { return foundLink(netlink.LinkByIndex(index)) }

func listLinks() (links []netlink.Link, err error) {
	for range dumpAttempts {
		if links, err = netlink.LinkList(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("listing the links: %w", err)
	}
	return links, nil
}

func readLinks() (map[int]*link, error) {
	list, err := listLinks()
	links := make(map[int]*link, len(list))
	for _, l := range list {
		links[l.Attrs().Index] = newLink(l)
	}
	return links, err
}

// noteLink records the state of a link, or with nil that it is gone. A link
// keeps its address in memory for as long as it exists.
func (d *Driver) noteLink(index int, now *link) (changed bool) {
	known := d.links[index]
	switch {
	case now == nil && known == nil:
		return false
	case now == nil:
		known.up = false
		delete(d.links, index)
		changed = true
	case known == nil:
		known, d.links[index], changed = now, now, true
	default:
		changed, known.linkState = known.linkState != now.linkState, now.linkState
	}
	known.alive.Store(known.up && known.carrier)
	return changed
}

func (d *Driver) refreshLink(index int) (changed bool, err error) {
	now, err := readLink(index)
	return err == nil && d.noteLink(index, now), err
}

func (d *Driver) refreshLinks() error {
	links, err := readLinks()
	if err != nil {
		return err
	}
	for index := range d.links {
		d.noteLink(index, links[index])
	}
	for index, l := range links {
		d.noteLink(index, l)
	}
	return nil
}

func (d *Driver) linkNamed(name string) (*link, error) {
	l, err := foundLink(netlink.LinkByName(name))
	if err != nil {
		return nil, err
	}
	if l == nil {
		return nil, fmt.Errorf("the host has no interface %q; create it or correct the name", name)
	}
	d.noteLink(l.index, l)
	return d.links[l.index], nil
}

func (d *Driver) linkIsUp(index int) bool { return d.links[index] != nil && d.links[index].up }

// freeName returns a name for a new device.
func (d *Driver) freeName(kind string) string {
	taken := make(map[string]bool, len(d.links))
	for _, l := range d.links {
		taken[l.name] = true
	}
	for n := 0; ; n++ {
		if name := fmt.Sprintf("sixrail-%s%d", kind, n); !taken[name] {
			return name
		}
	}
}
