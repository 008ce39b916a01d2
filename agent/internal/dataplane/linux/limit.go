package linux

import (
	"fmt"
	"math"
	"slices"
	"time"

	mdnetlink "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The limit on a port's other traffic is an HTB qdisc with one class. A frame
// whose priority is the qdisc's handle bypasses the class, and leaves first. A
// limit in nftables would not do: it lets a whole second's bytes pass at once.
const (
	limitHandle = 0x5352 << 16
	restClass   = limitHandle | 1
	restQueue   = 0x5353 << 16

	// restBurst is how far other traffic may run ahead of its rate, and about how
	// long it may wait.
	restBurst = 2 * time.Millisecond
	// ethernetOverhead is the FCS, the preamble and the gap.
	ethernetOverhead = 24
	shortestFrame    = 60
)

func tcMessage(l *link, handle, parent uint32, kind string) message {
	return message(words(0, uint32(l.index), handle, parent, 0)).text(nl.TCA_KIND, kind)
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = native.AppendUint32(b, v)
	}
	return b
}

// findQdisc returns the link's qdisc under a parent, or zero attributes.
func findQdisc(l *link, parent uint32) (found netlink.QdiscAttrs, err error) {
	qdiscs, err := netlink.QdiscList(l.handle())
	if err = ignore(err, netlink.ErrDumpInterrupted); err != nil {
		return found, fmt.Errorf("reading the qdiscs of %s: %w", l.name, err)
	}
	for _, q := range qdiscs {
		if q.Attrs().Parent == parent {
			found = *q.Attrs()
		}
	}
	return found, nil
}

// addLimit takes the place of the kernel's default qdisc, and of no other.
func (r rtnetlink) addLimit(l *link) error {
	root, err := findQdisc(l, netlink.HANDLE_ROOT)
	if err != nil || root.Handle == limitHandle {
		return err
	}
	if root.Handle != 0 {
		return fmt.Errorf("%s has someone else's qdisc, and a carrier needs its own; remove it with `tc qdisc del dev %[1]s root`", l.name)
	}
	const version, rateToQuantum = 3, 10
	options := message{}.bytes(nl.TCA_HTB_INIT, words(version, rateToQuantum, restClass&0xffff, 0, 0)).uint32(nl.TCA_HTB_DIRECT_QLEN, maxWaiting)
	m := tcMessage(l, limitHandle, netlink.HANDLE_ROOT, "htb").bytes(nl.TCA_OPTIONS, options)
	if err := r.change(unix.RTM_NEWQDISC, mdnetlink.Create|mdnetlink.Replace, m); err != nil {
		return fmt.Errorf("adding the qdisc of %s, which needs sch_htb: %w", l.name, err)
	}
	return nil
}

// setLimit keeps what waits, and the count of drops.
func (r rtnetlink) setLimit(l *link, kbps uint64) error {
	const tick, usualFrame, shortestQueue = 64 * time.Nanosecond, 1500, 4
	perSecond, burst := kbps*1000/8, uint32(restBurst/tick)
	// struct tc_ratespec, whose least size includes the overhead.
	rate := native.AppendUint16([]byte{0, nl.LINKLAYER_ETHERNET}, ethernetOverhead)
	rate = native.AppendUint16(append(rate, 0, 0), shortestFrame+ethernetOverhead)
	rate = native.AppendUint32(rate, uint32(min(perSecond, math.MaxUint32)))
	wide := native.AppendUint64(nil, perSecond)
	options := message{}.bytes(nl.TCA_HTB_PARMS, slices.Concat(rate, rate, words(burst, burst, usualFrame, 0, 0))).
		bytes(nl.TCA_HTB_RATE64, wide).bytes(nl.TCA_HTB_CEIL64, wide)
	err := r.change(unix.RTM_NEWTCLASS, mdnetlink.Create, tcMessage(l, restClass, limitHandle, "htb").bytes(nl.TCA_OPTIONS, options))
	if err == nil {
		frames := max(shortestQueue, perSecond/uint64(time.Second/restBurst)/usualFrame)
		err = r.change(unix.RTM_NEWQDISC, mdnetlink.Create|mdnetlink.Replace, tcMessage(l, restQueue, restClass, "pfifo").uint32(nl.TCA_OPTIONS, uint32(frames)))
	}
	if err != nil {
		return fmt.Errorf("limiting other traffic on %s: %w", l.name, err)
	}
	return nil
}

func limitDrops(l *link) (uint64, error) {
	q, err := findQdisc(l, restClass)
	if q.Statistics == nil || q.Statistics.Queue == nil {
		return 0, err
	}
	return uint64(q.Statistics.Queue.Drops), nil
}

// deleteLimit brings the kernel's default back, if the link has the driver's qdisc.
func (r rtnetlink) deleteLimit(l *link) error {
	// The kernel finds the request invalid if another qdisc is there.
	if err := ignore(ignoreGone(r.change(unix.RTM_DELQDISC, 0, tcMessage(l, limitHandle, netlink.HANDLE_ROOT, "htb"))), unix.EINVAL); err != nil {
		return fmt.Errorf("deleting the qdisc of %s: %w", l.name, err)
	}
	return nil
}
