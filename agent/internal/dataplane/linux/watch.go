package linux

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// subscribe opens the socket for the kernel's notifications. It leaves out those
// of the driver's own requests, which may be a hundred thousand.
func (d *Driver) subscribe() (rtnetlink, error) {
	const senderOffset = 12
	own, err := d.rtnl.port()
	if err != nil {
		return rtnetlink{}, err
	}
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: senderOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(word(own)), SkipFalse: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: 1<<32 - 1},
	})
	if err != nil {
		return rtnetlink{}, err
	}
	events, err := dialRtnetlink()
	if err != nil {
		return events, err
	}
	err = errors.Join(events.SetBPF(program), events.SetReadBuffer(netlinkBuffer))
	for _, group := range []uint32{
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
		unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF, unix.RTNLGRP_TC,
	} {
		err = errors.Join(err, events.JoinGroup(group))
	}
	if err != nil {
		return events, fmt.Errorf("subscribing to the kernel's notifications: %w", err)
	}
	return events, nil
}

// watch follows the kernel's notifications until the driver is closed.
func (d *Driver) watch() error {
	for {
		messages, err := d.events.Receive()
		if errors.Is(err, unix.ENOBUFS) {
			// What waits is older than what was lost, and until it has been read the
			// kernel drops more without saying so. The Dump must come after both.
			err = discardWaiting(d.events.Conn)
			d.signal()
		}
		if err != nil {
			return fmt.Errorf("reading the kernel's notifications: %w", err)
		}
		d.mu.Lock()
		for _, m := range messages {
			if !d.closed && d.notice(m) {
				d.signal()
			}
		}
		d.mu.Unlock()
	}
}

// notice takes in a notification, and reports whether a Dump is due.
func (d *Driver) notice(m netlink.Message) bool {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		return len(m.Data) >= unix.SizeofIfInfomsg && d.noticeLink(int(native.Uint32(m.Data[4:])), native.Uint32(m.Data[8:]))
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		a, ok := parseAddress(m.Data)
		return ok && d.noticeAddress(a, m.Header.Type == unix.RTM_DELADDR)
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		r, ok := parseTableRoute(m.Data)
		return ok && d.noticeRoute(r, m.Header.Flags&netlink.Replace != 0, m.Header.Type == unix.RTM_DELROUTE)
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		k, _ := parseNeighbour(m.Data)
		n := d.neighbours[k.neighbourID]
		return n != nil && (m.Header.Type == unix.RTM_DELNEIGH || k.mac == nil || k.static != n.Static || n.Static && !bytes.Equal(k.mac, n.MAC))
	case unix.RTM_DELRULE:
		return isOwnedRule(m.Data)
	case unix.RTM_NEWQDISC, unix.RTM_DELQDISC, unix.RTM_NEWTCLASS, unix.RTM_DELTCLASS:
		return len(m.Data) >= 8 && d.isDivided(int(native.Uint32(m.Data[4:])))
	case unix.RTM_NEWNETCONF:
		return d.settingsDrifted()
	}
	return false
}

// noticeLink reads the link again, since the notification may be an old one of
// the driver's own doing. A healed port gets its routes back at once.
func (d *Driver) noticeLink(index int, flags uint32) bool {
	changed, err := d.refreshLink(index)
	for _, p := range d.ports {
		// A link that was down for a moment has lost its routes all the same.
		if p.index == index && (changed || p.gone() || p.raised && flags&unix.IFF_UP == 0) {
			d.distrust(p.link)
			changed, err = true, errors.Join(err, d.syncRoutes())
		}
	}
	if changed {
		d.resolveAll()
	}
	return changed || err != nil
}

func (d *Driver) noticeAddress(a kernelAddress, deleted bool) bool {
	d.resolveAll()
	if !deleted {
		return false
	}
	for _, p := range d.ports {
		if p.index == a.link && slices.Contains(d.addressesOf(p), a.prefix) {
			return true
		}
	}
	// The kernel flushes IPv4 routes with an address, and does not say so.
	return a.prefix.Addr().Is4()
}

func (d *Driver) noticeRoute(r kernelRoute, replaced, deleted bool) bool {
	_, clashes := d.installed[r.routeID]
	if r.owned {
		return clashes || !deleted || d.diverts(r.routeID)
	}
	d.noteRoute(r, replaced, deleted)
	return clashes || d.diverts(r.routeID)
}

func (d *Driver) isDivided(index int) bool {
	for _, p := range d.ports {
		if p.index == index && (p.division != division{}) {
			return true
		}
	}
	return false
}

// diverts reports whether the ID is that of a route to the forwarder.
func (d *Driver) diverts(id routeID) bool {
	for _, t := range d.tables {
		if t.kernel == id.table && id.metric == divertedMetric(id.prefix) && t.reaches(id.prefix) {
			return true
		}
	}
	return false
}

// settingsDrifted finds, among others, that udev has given a new TAP the
// host's default reverse path filter.
func (d *Driver) settingsDrifted() bool {
	differ := func(l *link, wanted []assignment) bool {
		return slices.ContainsFunc(wanted, func(a assignment) bool {
			value, err := a.setting.read(l)
			return err == nil && value != a.value
		})
	}
	for _, t := range d.tables {
		if t.tap != nil && differ(t.tap.link, tapSettings) {
			return true
		}
	}
	return differ(wholeHost, routerSettings)
}
