package linux

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const (
	// batch is how many packets one queue may deliver before the others, the
	// timers and the driver have their turn.
	batch = 128
	// shortestSleep bounds how far a stall moves the clock while packets flow.
	shortestSleep = 5 * time.Millisecond
	// sleepSlack is how late a wake-up may be without counting as a stall.
	sleepSlack     = time.Millisecond
	reviewInterval = time.Second
)

// forwarder takes packets from the TAPs through the core, on one goroutine.
type forwarder struct {
	epoll, wakeup int
	own           ownQueue
	punts         [dataplane.PuntKinds]chan dataplane.Punt
	// done is closed when it is told to stop.
	done chan struct{}

	// mu guards all that follows, and whatever the tables lead to. The forwarder
	// holds it for a batch at a time.
	mu      sync.Mutex
	stopped bool
	// readers take one packet from a descriptor, and report whether there was one.
	readers map[int32]func() bool
	// tables and hops are indexed by slot. The driver may read hops without the lock.
	tables [maxTables]*table
	hops   []*adjacency

	node     core.Node
	limiter  core.Limiter
	counts   [core.Counters]uint64
	shadows  shadows
	policies map[*policy]struct{}
	flows    []*flow
	flowIDs  slots
	// sources has the ports' addresses for ICMPv6 errors, by MAC address.
	sources map[[6]byte]netip.Addr
	// portNames has the names of the interface intents, by index.
	portNames map[int]string
	// source is that of outer headers, and of ICMPv6 errors when the host has no address.
	source netip.Addr

	clock                  clock
	lastPacket, nextReview time.Duration
	buffers                pool
	order
	shaping
	monitoring
}

func newForwarder() (_ *forwarder, err error) {
	f := &forwarder{
		epoll: -1, wakeup: -1, readers: map[int32]func() bool{}, node: core.NewNode(), shadows: shadows{},
		policies: map[*policy]struct{}{}, clock: newClock(time.Now()), order: order{due: core.Never}, shaping: shaping{sendAt: core.Never},
		monitoring: newMonitoring(), own: ownQueue{packets: make(chan ownPacket, ownQueueLength), tables: map[uint32]*table{}}, done: make(chan struct{}),
	}
	for kind := range f.punts {
		f.punts[kind] = make(chan dataplane.Punt, puntQueueLength(dataplane.PuntKind(kind)))
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("starting the forwarder: %w", err), f.close())
		}
	}()
	if f.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if f.wakeup, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, err
	}
	for _, kind := range localKinds {
		s, err := openLocalSocket(kind)
		if err != nil {
			return nil, err
		}
		if err := f.listen(s.fd, func() bool { return f.receiveLocal(s) }); err != nil {
			return nil, errors.Join(err, unix.Close(s.fd))
		}
	}
	if err := f.listen(f.wakeup, f.receiveOwn); err != nil {
		return nil, err
	}
	return f, nil
}

// change runs a function between two batches.
func (f *forwarder) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

// listen sets the reader of a descriptor.
func (f *forwarder) listen(fd int, reader func() bool) error {
	err := unix.EpollCtl(f.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
	if err = ignore(err, unix.EEXIST); err != nil {
		return fmt.Errorf("listening for packets: %w", err)
	}
	f.readers[int32(fd)] = reader
	return nil
}

// forget stops reading a descriptor, which the caller then closes.
func (f *forwarder) forget(fd int) {
	delete(f.readers, int32(fd))
	f.mute(fd)
}

func (f *forwarder) mute(fd int) {
	_ = unix.EpollCtl(f.epoll, unix.EPOLL_CTL_DEL, fd, nil) // It fails only if fd is muted already.
}

var oneEvent = native.AppendUint64(nil, 1)

func (f *forwarder) wake() {
	_, _ = transfer(unix.SYS_WRITE, f.wakeup, oneEvent) // A full counter wakes it too.
}

func (f *forwarder) stop() {
	f.change(func() { f.stopped = true })
	f.own.change(func() { f.own.tables = nil })
	close(f.done)
	f.wake()
}

// run forwards until stop.
func (f *forwarder) run() error {
	events := make([]unix.EpollEvent, 64)
	var ready []unix.EpollEvent
	for {
		sleep, stopped := f.serve(ready)
		if stopped {
			return nil
		}
		timeout := unix.NsecToTimespec(int64(sleep))
		n, _, errno := unix.Syscall6(unix.SYS_EPOLL_PWAIT2, uintptr(f.epoll),
			uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), uintptr(unsafe.Pointer(&timeout)), 0, 0)
		switch errno {
		case 0:
			ready = events[:n]
		case unix.EINTR:
			ready = nil
		default:
			return fmt.Errorf("waiting for packets: %w", errno)
		}
	}
}

// serve does a batch from each ready queue and what is due, and says how long
// the forwarder may sleep.
func (f *forwarder) serve(ready []unix.EpollEvent) (sleep time.Duration, stopped bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	found := f.clock.tick(time.Now(), 0)
	now, more := f.clock.now, false
	for _, event := range ready {
		read, n := f.readers[event.Fd], 0
		for ; read != nil && n < batch && read(); n++ {
			f.lastPacket = now
			f.drain()
		}
		more = more || n == batch
	}
	// The list of ready queues may be from before a stall that this round found.
	if !more && !found {
		f.clock.stalled = 0
	}
	f.expire()
	timers := f.runTimers()
	if now >= f.nextReview {
		f.nextReview = now + reviewInterval
		f.review()
	}
	// The sleeps grow while nothing comes, so that the clock keeps time at little cost.
	sleep = max(0, min(max(shortestSleep, (now-f.lastPacket)/4), f.nextReview-now, f.due-now, timers, f.pace()))
	f.clock.allowance = max(sleep+sleepSlack, shortestSleep)
	return sleep, f.stopped
}

// transfer reads or writes a descriptor that never blocks, so the scheduler
// need not hear of it.
func transfer(call uintptr, fd int, b []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)))
	return int(n), errno
}

func (f *forwarder) freePolicy(p *policy) {
	delete(f.policies, p)
	p.core.Free()
	p.core = core.Policy{}
	if p.group != nil {
		f.freeGroup(p.group)
	}
}

// close releases what the forwarder has, the TAPs that it reads included. It is
// no longer running, and its flows and channels have been freed.
func (f *forwarder) close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for p := range f.policies {
		f.freePolicy(p)
	}
	f.freeMonitoring()
	f.node.Free()
	f.buffers.free()
	f.channelList.Free()
	f.readers[int32(f.epoll)], f.readers[int32(f.wakeup)] = nil, nil
	for fd := range f.readers {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(int(fd)))
		}
	}
	return err
}
