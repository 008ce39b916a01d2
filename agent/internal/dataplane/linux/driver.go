// Package linux is the embedded data plane. The kernel routes, resolves
// neighbours and forwards transit traffic. Packets for SIDs and steered prefixes
// are routed to a TAP device, from which the forwarder takes them through the C
// core and hands them back. docs/linux.md has the whole picture.
package linux

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Options configures a Driver.
type Options struct {
	// Log defaults to slog.Default().
	Log *slog.Logger
}

// Driver programs the network namespace of the process.
type Driver struct {
	log     *slog.Logger
	changed chan struct{}
	// failure is why the driver no longer works.
	failure atomic.Pointer[error]
	running sync.WaitGroup

	// mu guards all that follows. It is taken before the forwarder's lock.
	mu     sync.Mutex
	closed bool
	rtnl   rtnetlink
	events rtnetlink
	// lookups is for Way, which does without the lock.
	lookups   rtnetlink
	filter    filter
	journal   *journal
	forwarder *forwarder

	links     map[int]*link
	installed map[routeID]kernelRoute
	// strays is, during a Dump, the installed routes that nothing has asked for yet.
	strays map[routeID]struct{}
	vrfs   map[string]*intent.VRF
	// tables changes under both locks, so that either is enough to read it.
	tables       map[uint32]*table
	tableSlots   slots
	ports        map[string]*port
	neighbours   map[neighbourID]*intent.Neighbour
	destinations map[destinationID]*destination
	// depth counts the routes that are being resolved through one another.
	depth       int
	adjacencies map[adjacencyID]*adjacency
	hopSlots    slots

	global    *intent.Global
	policies  map[netip.Addr]*policy
	sids      map[netip.Addr]*sid
	steerings map[string]*steering
	flows     map[string]*flow
	copyRate  uint32
	ach6      *intent.ACH6
	// labels is their number, over all SIDs.
	labels int

	carriers map[string]*carrier
	channels map[string]*channel
	// channelKeys has the channels that are configured.
	channelKeys map[channelKey]*channel
	channelIDs  slots

	// lostBefore and excessBefore are what the TAPs and the qdiscs that no longer
	// exist had dropped.
	lostBefore, excessBefore uint64
}

var _ service.Plane = (*Driver)(nil)

var errClosed = fmt.Errorf("%w: the driver is closed", dataplane.ErrUnavailable)

// Open clears what a killed agent left, makes the host a router and starts
// forwarding. Only one Driver can be open in a network namespace.
func Open(options Options) (*Driver, error) {
	d := &Driver{
		log: cmp.Or(options.Log, slog.Default()), changed: make(chan struct{}, 1),
		links: map[int]*link{}, installed: map[routeID]kernelRoute{},
		vrfs: map[string]*intent.VRF{}, tables: map[uint32]*table{}, ports: map[string]*port{},
		neighbours: map[neighbourID]*intent.Neighbour{}, destinations: map[destinationID]*destination{},
		adjacencies: map[adjacencyID]*adjacency{},
		policies:    map[netip.Addr]*policy{}, sids: map[netip.Addr]*sid{},
		steerings: map[string]*steering{}, flows: map[string]*flow{},
		carriers: map[string]*carrier{}, channels: map[string]*channel{}, channelKeys: map[channelKey]*channel{},
	}
	var err error
	if d.filter, err = openFilter(); err != nil {
		return nil, err
	}
	if err := d.start(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Driver) start() (err error) {
	if d.rtnl, err = dialRtnetlink(); err != nil {
		return err
	}
	if d.lookups, err = dialRtnetlink(); err != nil {
		return err
	}
	if d.journal, err = openJournal(d.filter); err != nil {
		return err
	}
	if err := d.cleanHost(); err != nil {
		// What cannot be undone now never can, and is no reason to stay down.
		d.log.Warn("could not clear all that an earlier agent left", "error", err)
	}
	if d.forwarder, err = newForwarder(); err != nil {
		return err
	}
	if d.events, err = d.subscribe(); err != nil {
		return err
	}
	if err := d.refreshLinks(); err != nil {
		return err
	}
	if err := d.prepareHost(); err != nil {
		return fmt.Errorf("making the host a router, for which /proc/sys/net must be writable: %w", err)
	}
	if err := d.openTable(0); err != nil {
		return err
	}
	if _, err := d.readRoutes(); err != nil {
		return err
	}
	d.running.Go(func() { d.fail(d.forwarder.run()) })
	d.running.Go(func() { d.fail(d.watch()) })
	return nil
}

func (d *Driver) fail(err error) {
	if err != nil && d.failure.CompareAndSwap(nil, &err) {
		d.log.Error("the Linux data plane has stopped", "error", err)
		d.signal()
	}
}

// enter takes the lock, unless it returns an error.
func (d *Driver) enter(ctx context.Context) error {
	d.mu.Lock()
	err := cmp.Or(ctx.Err(), d.Health())
	if err != nil {
		d.mu.Unlock()
	}
	return err
}

// Put implements dataplane.Driver. The driver knows what it holds, so it has no
// use for the old item.
func (d *Driver) Put(ctx context.Context, _, item intent.Item) error {
	if err := d.enter(ctx); err != nil {
		return err
	}
	defer d.mu.Unlock()
	switch item := item.(type) {
	case *intent.VRF:
		return d.putVRF(item)
	case *intent.Interface:
		return d.putInterface(ctx, item)
	case *intent.Neighbour:
		return d.putNeighbour(item)
	case *intent.Route:
		return d.putRoute(item)
	case *intent.Global:
		return d.setGlobal(item)
	case *intent.Policy:
		return d.putPolicy(item)
	case *intent.LocalSID:
		return d.putSID(item)
	case *intent.Steering:
		return d.putSteering(item)
	case *intent.MergeFlow:
		return d.putFlow(item)
	case *intent.OAM:
		d.setOAM(item)
		return nil
	case *intent.LabelSwap:
		return d.putLabel(item)
	case *intent.Carrier:
		return d.putCarrier(item)
	case *intent.Channel:
		return d.putChannel(item)
	case *intent.ACH6:
		return d.setACH6(item)
	case *intent.PathMonitor:
		return d.putMonitor(item)
	case *intent.ProtectionGroup:
		return d.putGroup(item)
	case *intent.LinkCapacity:
		return d.putCapacity(item)
	}
	return unimplemented("the kind %s", intent.KindOf(item).Name)
}

// Delete implements dataplane.Driver.
func (d *Driver) Delete(ctx context.Context, item intent.Item) error {
	if err := d.enter(ctx); err != nil {
		return err
	}
	defer d.mu.Unlock()
	switch item := item.(type) {
	case *intent.VRF:
		return d.deleteVRF(item)
	case *intent.Interface:
		return d.deleteInterface(item.Name)
	case *intent.Neighbour:
		return d.deleteNeighbour(item)
	case *intent.Route:
		return d.deleteRoute(item)
	case *intent.Global:
		return d.setGlobal(nil)
	case *intent.Policy:
		return d.deletePolicy(item.BSID)
	case *intent.LocalSID:
		return d.deleteSID(item.Prefix.Addr())
	case *intent.Steering:
		return d.deleteSteering(item.Name)
	case *intent.MergeFlow:
		d.deleteFlow(item.Name)
	case *intent.OAM:
		d.setOAM(&intent.OAM{})
	case *intent.LabelSwap:
		return d.deleteLabel(item.In)
	case *intent.Carrier:
		return d.deleteCarrier(item.Name)
	case *intent.Channel:
		return d.deleteChannel(item.Name)
	case *intent.ACH6:
		return d.setACH6(nil)
	case *intent.PathMonitor:
		return d.deleteMonitor(item.Name)
	case *intent.ProtectionGroup:
		return d.deleteGroup(item.Name)
	case *intent.LinkCapacity:
		return d.deleteCapacity(item.Interface)
	}
	return nil
}

func unimplemented(format string, args ...any) error {
	return fmt.Errorf("%w on Linux: %s", dataplane.ErrUnimplemented, fmt.Sprintf(format, args...))
}

// refused gives nil for nil.
func refused(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", dataplane.ErrRefused, cause)
}

// Changed implements dataplane.Driver.
func (d *Driver) Changed() <-chan struct{} { return d.changed }

func (d *Driver) signal() { wake.Signal(d.changed) }

// Health implements dataplane.Driver.
func (d *Driver) Health() error {
	if err := d.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Info implements dataplane.Driver. The version is the kernel's.
func (d *Driver) Info() dataplane.Info {
	info := dataplane.Info{Name: "linux"}
	if name := (unix.Utsname{}); unix.Uname(&name) == nil {
		info.Version = unix.ByteSliceToString(name.Release[:])
	}
	types := []pb.Interface_Type{pb.Interface_AF_PACKET, pb.Interface_DPDK, pb.Interface_SOFTWARE_LOOPBACK, pb.Interface_TAP}
	if hasVLANDevices() {
		types = append(types, pb.Interface_SUB_INTERFACE)
	}
	for _, t := range types {
		info.InterfaceTypes = append(info.InterfaceTypes, t.String())
	}
	return info
}

// Close stops forwarding, removes all that the driver made and restores the
// host's settings.
func (d *Driver) Close() (err error) {
	d.mu.Lock()
	if d.closed {
		d.mu.Unlock()
		return nil
	}
	d.closed = true
	d.failure.Store(&errClosed)
	if d.events.Conn != nil {
		err = d.events.Close()
	}
	if d.forwarder != nil {
		d.forwarder.stop()
	}
	d.mu.Unlock()
	d.running.Wait()

	d.mu.Lock()
	defer d.mu.Unlock()
	for name := range d.flows {
		d.deleteFlow(name)
	}
	for _, s := range d.sids {
		s.freeLabels()
		s.channelList.Free()
	}
	for _, ch := range d.channels {
		d.forwarder.discard(ch)
		ch.core.Free()
	}
	for _, c := range d.carriers {
		err = errors.Join(err, unix.Close(c.socket))
	}
	if d.forwarder != nil {
		err = errors.Join(err, d.forwarder.close())
	}
	for _, p := range d.ports {
		// Another device may have its index by now.
		if p.deleted() {
			err = errors.Join(err, d.journal.forget(p.index))
		}
		err = errors.Join(err, d.closePort(p))
	}
	if d.journal != nil {
		err = errors.Join(err, d.cleanHost())
	}
	for _, socket := range []rtnetlink{d.rtnl, d.lookups} {
		if socket.Conn != nil {
			err = errors.Join(err, socket.Close())
		}
	}
	return errors.Join(err, d.filter.CloseLasting())
}
