// Package vpp is the driver for FD.io VPP with the Sixrail plugin. It programs
// VPP through the binary API and reads the stats segment.
//
// The plugin's objects carry an owner. For VPP's own, which do not, the driver
// leaves notes with the plugin; see notes.go.
package vpp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"go.fd.io/govpp/adapter/socketclient"
	"go.fd.io/govpp/binapi/vlib"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

const (
	// supportedVersion is the release whose messages the bindings have.
	supportedVersion = "26.06"
	redialInterval   = 100 * time.Millisecond
	maxCommand       = 16 << 10
)

var errClosed = errors.New("the driver is closed")

// Options says where VPP is.
type Options struct {
	// Socket is the binary API's, by default /run/vpp/api.sock.
	Socket string
	// StatsSocket is by default stats.sock beside Socket.
	StatsSocket string
	Log         *slog.Logger
}

// Driver programs one VPP. It implements service.Plane and dataplane.Commander.
type Driver struct {
	options Options
	changed chan struct{}
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	packets *packetSocket
	claim   claim

	mu sync.Mutex
	// session is nil while there is no connection, and health then says why.
	session *session
	health  error
	version string
}

var (
	_ service.Plane       = (*Driver)(nil)
	_ dataplane.Commander = (*Driver)(nil)
)

// Open returns at once. The driver connects in the background, and again
// whenever it has lost VPP, until it is closed.
func Open(options Options) (*Driver, error) {
	options.Socket = cmp.Or(options.Socket, socketclient.DefaultSocketName)
	options.StatsSocket = cmp.Or(options.StatsSocket, filepath.Join(filepath.Dir(options.Socket), "stats.sock"))
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	for _, path := range []string{options.Socket, options.StatsSocket} {
		if len(path) > 107 {
			return nil, fmt.Errorf("the socket path %s is longer than the 107 bytes that Linux allows", path)
		}
	}
	claim := claim{socket: options.Socket}
	if err := claim.renew(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancelCause(context.Background())
	d := &Driver{
		options: options, claim: claim, changed: make(chan struct{}, 1), stop: stop, packets: newPacketSocket(options.Socket),
		health: unavailable(fmt.Errorf("connecting to VPP at %s", options.Socket)),
	}
	d.running.Go(func() { d.run(ctx) })
	d.running.Go(func() { d.packets.run(ctx) })
	return d, nil
}

func (d *Driver) run(ctx context.Context) {
	defer d.claim.release()
	defer d.report(nil, errClosed)
	for {
		err := d.attend(ctx)
		if ctx.Err() != nil {
			return
		}
		d.report(nil, err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(redialInterval):
		}
	}
}

// attend keeps one connection for as long as it lasts.
func (d *Driver) attend(ctx context.Context) error {
	if err := d.claim.renew(); err != nil {
		return err
	}
	s, err := connect(ctx, d.options, d.signal)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("this user may not use VPP's socket %s; run the agent in the group that VPP's `unix { gid }` names, or as root", d.options.Socket)
	} else if err != nil {
		return fmt.Errorf("cannot reach VPP at %s; check that it runs and has `socksvr` there: %w", d.options.Socket, err)
	}
	defer s.stats.close()
	var greeting sync.WaitGroup
	defer greeting.Wait()
	greeting.Go(func() {
		if err := s.greet(s.alive); s.alive.Err() == nil {
			d.report(s, err)
		}
	})
	return s.serve()
}

// report publishes a session, or the lack of one, with what is wrong.
func (d *Driver) report(s *session, trouble error) {
	if trouble != nil {
		trouble = unavailable(trouble)
	}
	d.mu.Lock()
	moved, news := d.session != s, fmt.Sprint(d.health) != fmt.Sprint(trouble)
	d.session, d.health = s, trouble
	if s != nil {
		d.version = s.version
	}
	d.mu.Unlock()
	switch {
	case trouble == nil:
		d.options.Log.Info("connected to VPP", "socket", d.options.Socket, "version", s.version)
	case news && !errors.Is(trouble, errClosed):
		d.options.Log.Warn("VPP is unavailable", "error", trouble)
	}
	if moved {
		d.signal()
	}
}

func (d *Driver) signal() { wake.Signal(d.changed) }

// current returns the session, if there is one, and the driver's health.
func (d *Driver) current() (*session, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.session != nil && d.session.alive.Err() != nil {
		return nil, d.session.failure()
	}
	return d.session, d.health
}

// program runs a step that changes what the session knows.
func (d *Driver) program(ctx context.Context, step func(*session) error) error {
	s, err := d.current()
	if err != nil {
		return err
	}
	if err = step(s); err != nil && ctx.Err() != nil && !errors.Is(err, dataplane.ErrUnavailable) {
		// The abandoned request may yet take effect. The Dump queues behind it.
		err = unavailable(err)
		d.signal()
	}
	if errors.Is(err, dataplane.ErrUnavailable) {
		s.dumped = false
	}
	return err
}

// Put implements dataplane.Driver.
func (d *Driver) Put(ctx context.Context, old, item intent.Item) error {
	return d.program(ctx, func(s *session) error { return s.put(ctx, old, item) })
}

// Delete implements dataplane.Driver.
func (d *Driver) Delete(ctx context.Context, item intent.Item) error {
	return d.program(ctx, func(s *session) error { return s.delete(ctx, item) })
}

// Dump implements dataplane.Driver. It also clears away what vanished objects
// have left behind.
func (d *Driver) Dump(ctx context.Context) (items []intent.Item, err error) {
	err = d.program(ctx, func(s *session) (err error) {
		items, err = s.dump(ctx)
		return err
	})
	return items, err
}

// Changed implements dataplane.Driver.
func (d *Driver) Changed() <-chan struct{} { return d.changed }

// Health implements dataplane.Driver.
func (d *Driver) Health() error {
	_, err := d.current()
	return err
}

// Info implements dataplane.Driver. The version is the last one seen.
func (d *Driver) Info() dataplane.Info {
	d.mu.Lock()
	defer d.mu.Unlock()
	return dataplane.Info{
		Name: "vpp", Version: d.version,
		InterfaceTypes: []string{"AF_PACKET", "SOFTWARE_LOOPBACK", "SUB_INTERFACE", "MEMIF", "TAP", "DPDK"},
	}
}

// Counters implements dataplane.Driver.
func (d *Driver) Counters(ctx context.Context) (*dataplane.Counters, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	return s.counters(ctx)
}

// Alarms implements dataplane.Driver.
func (d *Driver) Alarms(ctx context.Context) (map[string]dataplane.FlowAlarms, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	return s.alarms(ctx)
}

// Command runs a line of VPP's CLI for a user. It works without the plugin too.
func (d *Driver) Command(ctx context.Context, line string) (string, error) {
	s, err := d.current()
	if s == nil {
		return "", err
	}
	if len(line) > maxCommand {
		return "", fmt.Errorf("the command is longer than %d bytes", maxCommand)
	}
	// The command runs to its end in VPP, also if the caller gives up.
	type outcome struct {
		text string
		err  error
	}
	done := make(chan outcome, 1)
	s.commands.Add(1)
	go func() {
		defer s.commands.Add(-1)
		// A command that fails says why in its output.
		var reply vlib.CliInbandReply
		replies, err := s.exchange(context.WithoutCancel(ctx), &vlib.CliInband{Cmd: line}, false)
		if err == nil {
			err = s.decode(replies[0], &reply)
		}
		done <- outcome{reply.Reply, err}
	}()
	select {
	case o := <-done:
		return o.text, o.err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// Close implements dataplane.Driver.
func (d *Driver) Close() error {
	d.stop(errClosed)
	d.running.Wait()
	return nil
}
