package linux

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	mdnetlink "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The limit on a port is an HTB qdisc. A channel's frame has the qdisc's handle as
// its priority, so it bypasses the classes and leaves before all else. linkClass
// has what the channels leave. firstClass may send all of that, and restClass
// borrows what it does not. A limit in nftables would not do: it lets a whole
// second's bytes pass at once.
const (
	limitHandle = 0x5352 << 16
	linkClass   = limitHandle | 1
	firstClass  = limitHandle | 2
	restClass   = limitHandle | 3
	firstQueue  = 0x5353 << 16
	restQueue   = 0x5354 << 16

	// firstBurst and restBurst are how far a class may run ahead of its rate. The
	// first is what a policer allows.
	firstBurst, restBurst = 20 * time.Millisecond, 2 * time.Millisecond
	// firstWait and restWait are about how long packets may wait. On a link with a
	// capacity the rest has longer, so that it survives the forwarder's own bursts.
	firstWait, restWait, patientRestWait = time.Second, 2 * time.Millisecond, 50 * time.Millisecond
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

func listQdiscs(l *link) ([]netlink.Qdisc, error) {
	qdiscs, err := netlink.QdiscList(l.handle())
	if err = ignore(err, netlink.ErrDumpInterrupted); err != nil {
		return nil, fmt.Errorf("reading the qdiscs of %s: %w", l.name, err)
	}
	return qdiscs, nil
}

// addLimit takes the place of the kernel's default qdisc. Without the flag Replace,
// the kernel itself sees to it that no other is lost.
func (r rtnetlink) addLimit(l *link) error {
	const version, rateToQuantum = 3, 10
	options := message{}.bytes(nl.TCA_HTB_INIT, words(version, rateToQuantum, restClass&0xffff, 0, 0)).uint32(nl.TCA_HTB_DIRECT_QLEN, maxWaiting)
	m := tcMessage(l, limitHandle, netlink.HANDLE_ROOT, "htb").bytes(nl.TCA_OPTIONS, options)
	switch err := r.change(unix.RTM_NEWQDISC, mdnetlink.Create|mdnetlink.Excl, m); {
	case err == nil:
		return nil
	case !errors.Is(err, unix.EEXIST):
		return fmt.Errorf("adding the qdisc of %s, which needs sch_htb: %w", l.name, err)
	}
	qdiscs, err := listQdiscs(l)
	if err != nil || slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Attrs().Handle == limitHandle }) {
		return err
	}
	return fmt.Errorf("%s has someone else's qdisc, and a carrier or a capacity needs its own; remove it with `tc qdisc del dev %[1]s root`", l.name)
}

const usualFrame = 1500

// htbClass has a rate of its own and may borrow up to a ceiling, in bytes a second.
func htbClass(l *link, handle, parent uint32, rate, ceiling uint64, burst time.Duration) message {
	const tick = 64 * time.Nanosecond
	// struct tc_ratespec, whose least size includes the overhead.
	spec := func(perSecond uint64) []byte {
		b := native.AppendUint16([]byte{0, nl.LINKLAYER_ETHERNET}, ethernetOverhead)
		b = native.AppendUint16(append(b, 0, 0), shortestFrame+ethernetOverhead)
		return native.AppendUint32(b, uint32(min(perSecond, math.MaxUint32)))
	}
	ticks := uint32(burst / tick)
	options := message{}.bytes(nl.TCA_HTB_PARMS, slices.Concat(spec(rate), spec(ceiling), words(ticks, ticks, usualFrame, 0, handle&0xffff))).
		bytes(nl.TCA_HTB_RATE64, native.AppendUint64(nil, rate)).bytes(nl.TCA_HTB_CEIL64, native.AppendUint64(nil, ceiling))
	return tcMessage(l, handle, parent, "htb").bytes(nl.TCA_OPTIONS, options)
}

// setLimit keeps what waits, and the count of drops.
func (r rtnetlink) setLimit(l *link, kbps uint64, patient bool) (err error) {
	// A class must have some rate of its own.
	const tokenRate, shortestQueue, longestQueue = 8, 4, 64 << 20
	rate, wait := kbps*1000/8, restWait
	if patient {
		wait = patientRestWait
	}
	queued := func(wait time.Duration) uint32 { return uint32(min(rate/uint64(time.Second/wait), longestQueue)) }
	for _, m := range []message{
		htbClass(l, linkClass, limitHandle, rate, rate, restBurst),
		htbClass(l, firstClass, linkClass, rate, rate, firstBurst),
		htbClass(l, restClass, linkClass, tokenRate, rate, restBurst),
	} {
		err = cmp.Or(err, r.change(unix.RTM_NEWTCLASS, mdnetlink.Create, m))
	}
	// The rest is counted in frames, since an offloaded one may be larger than all of its queue.
	for _, m := range []message{
		tcMessage(l, firstQueue, firstClass, "bfifo").uint32(nl.TCA_OPTIONS, queued(firstWait)),
		tcMessage(l, restQueue, restClass, "pfifo").uint32(nl.TCA_OPTIONS, max(shortestQueue, queued(wait)/usualFrame)),
	} {
		err = cmp.Or(err, r.change(unix.RTM_NEWQDISC, mdnetlink.Create|mdnetlink.Replace, m))
	}
	if err != nil {
		return fmt.Errorf("limiting the traffic on %s: %w", l.name, err)
	}
	return nil
}

func limitDrops(l *link) (drops uint64, err error) {
	qdiscs, err := listQdiscs(l)
	for _, q := range qdiscs {
		if a := q.Attrs(); (a.Parent == firstClass || a.Parent == restClass) && a.Statistics != nil && a.Statistics.Queue != nil {
			drops += uint64(a.Statistics.Queue.Drops)
		}
	}
	return drops, err
}

// deleteLimit brings the kernel's default back, if the link has the driver's qdisc.
func (r rtnetlink) deleteLimit(l *link) error {
	// The kernel finds the request invalid if another qdisc is there.
	if err := ignore(ignoreGone(r.change(unix.RTM_DELQDISC, 0, tcMessage(l, limitHandle, netlink.HANDLE_ROOT, "htb"))), unix.EINVAL); err != nil {
		return fmt.Errorf("deleting the qdisc of %s: %w", l.name, err)
	}
	return nil
}
