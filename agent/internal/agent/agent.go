// Package agent joins etcd, the reconciler, a data plane and REST into the
// running agent.
package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/metrics"
	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/protection"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	"github.com/sixrail/sixrail/agent/internal/rest"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	"github.com/sixrail/sixrail/agent/internal/status"
	"github.com/sixrail/sixrail/agent/internal/store"
)

// Config describes an agent.
type Config struct {
	Label string
	// Open opens the data plane. It is called once the agent has its ports, so
	// that a second agent, started by mistake, ends before it disturbs the first.
	Open func() (service.Plane, error)
	// Etcd is used if it has endpoints, and otherwise a server like Embedded is run.
	Etcd     etcd.Config
	Embedded etcd.ServerConfig
	HTTP     rest.Listen
	// Seed, if set, is written to etcd before anything is read from it. It
	// replaces the last seed.
	Seed           *document.Node
	ResyncInterval time.Duration
	Signalling     signalling.Options
	Protection     protection.Options
	Log            *slog.Logger
}

const (
	// seedWriter is the name under which the store records a seed.
	seedWriter = "config-file"
	// abandonAfter ends the wait for tasks that are stuck in a failed server.
	abandonAfter = 3 * time.Second
)

type agent struct {
	Config
	Driver     service.Plane
	services   []service.Service
	oam        *oam.Service
	channel    *ach6.Service
	protection *protection.Service
	reconciler *reconcile.Reconciler
	board      *status.Board
	metrics    *metrics.Metrics
	// server is nil with an external etcd.
	server *etcd.Server
	// client is nil until etcd has answered once.
	client                     atomic.Pointer[clientv3.Client]
	watchTrouble, probeTrouble trouble
	// seen passes the watch's newest revision to the probe, which signals stale
	// if etcd may no longer have the history that the watch has seen.
	seen  atomic.Int64
	stale chan struct{}
	// transacted signals that the node's status may have changed.
	transacted chan struct{}
	tasks      sync.WaitGroup
}

// Run is the agent, until ctx ends or it cannot go on. It outlasts any absence
// of etcd or of the data plane.
func Run(ctx context.Context, c Config) (err error) {
	listener, err := c.HTTP.Open(ctx, c.Log)
	if err != nil {
		return err
	}
	defer listener.Close()
	var server *etcd.Server
	if len(c.Etcd.Endpoints) == 0 {
		c.Embedded.Log = c.Log
		if server, err = etcd.Start(ctx, c.Embedded); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, server.Close()) }()
		c.Log.Info("embedded etcd is listening", "endpoint", server.Endpoint(), "dir", c.Embedded.Dir)
	}
	driver, err := c.Open()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, driver.Close()) }()
	c.Log.Info("started", "label", c.Label, "http", listener.Addr().String())
	return newAgent(c, driver, server).run(ctx, listener)
}

func newAgent(c Config, driver service.Plane, server *etcd.Server) *agent {
	a := &agent{
		Config: c, Driver: driver, server: server, board: status.NewBoard(),
		stale: make(chan struct{}, 1), transacted: make(chan struct{}, 1),
	}
	a.reconciler = reconcile.New(reconcile.Options{
		Driver: a.stackServices(driver), ResyncInterval: c.ResyncInterval, Publish: a.publish, Observe: a.observe,
	})
	a.metrics = metrics.New(metrics.Sources{Driver: driver, Board: a.board, Health: a.health, EtcdHealth: a.etcdHealth})
	for _, s := range a.services {
		a.metrics.Add(s.Metrics)
	}
	return a
}

func (a *agent) run(parent context.Context, listener *rest.Listener) error {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	api := &rest.API{
		Label: a.Label, Driver: a.Driver, Reconciler: a.reconciler, Board: a.board,
		Store: a.store, Node: a.nodeStatus, Metrics: a.metrics.Handler(), OAM: a.oam, ACH6: a.channel, Protection: a.protection,
	}
	a.tasks.Go(func() { stop(listener.Serve(ctx, a.metrics.CountRequests(rest.Admit(a.withPage(ctx, api.Handler()))))) })
	a.tasks.Go(func() { a.reconciler.Run(ctx) })
	a.tasks.Go(func() { a.survey(ctx) })
	for _, s := range a.services {
		a.tasks.Go(func() { s.Run(ctx) })
	}
	a.tasks.Go(func() { stop(a.useEtcd(ctx)) })
	if !a.awaitTasks(stop) {
		// Closing the server tells why.
		return nil
	}
	if client := a.client.Load(); client != nil {
		// Close reports the cancellation that it causes itself.
		_ = client.Close()
	}
	if parent.Err() != nil {
		return nil
	}
	return context.Cause(ctx)
}

// awaitTasks returns when the tasks have ended. If the embedded etcd fails first,
// it stops them and returns false, at the latest after abandonAfter.
func (a *agent) awaitTasks(stop context.CancelCauseFunc) bool {
	ended := make(chan struct{})
	go func() {
		a.tasks.Wait()
		close(ended)
	}()
	var failed <-chan struct{}
	if a.server != nil {
		failed = a.server.Stopped()
	}
	select {
	case <-ended:
		return true
	case <-failed:
	}
	stop(nil)
	select {
	case <-ended:
	case <-time.After(abandonAfter):
	}
	return false
}

// useEtcd does all that needs etcd, until ctx ends or it meets a fault that
// waiting will not cure.
func (a *agent) useEtcd(ctx context.Context) error {
	var client *clientv3.Client
	if a.server != nil {
		client = a.server.Client()
	}
	for client == nil {
		var err error
		if client, err = etcd.Connect(ctx, a.Etcd); err != nil && (!errors.Is(err, etcd.ErrUnreachable) || !a.endure(ctx, err)) {
			return err
		}
	}
	a.client.Store(client)
	a.tasks.Go(func() { a.probe(ctx, client) })
	if err := a.writeSeed(ctx, client); err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	a.tasks.Go(func() { a.board.Publish(ctx, client, a.Label, a.Log) })
	a.follow(ctx, client)
	return nil
}

func (a *agent) writeSeed(ctx context.Context, client *clientv3.Client) error {
	for a.Seed != nil {
		_, err := store.Apply(ctx, client, []*document.Node{a.Seed}, store.Options{Writer: seedWriter, Replace: true})
		if _, bad := errors.AsType[*document.Error](err); err == nil {
			a.Seed = nil
		} else if bad || !a.endure(ctx, err) {
			return err
		}
	}
	return nil
}

// endure shows a trouble with etcd, pauses, and reports whether to try again.
func (a *agent) endure(ctx context.Context, err error) bool {
	a.watchTrouble.set(err)
	return sleep(ctx, pause)
}

// store returns etcd for REST's use, unless it is known not to answer.
func (a *agent) store() (clientv3.KV, error) {
	if err := a.probeTrouble.get(); err != nil {
		return nil, err
	}
	if client := a.client.Load(); client != nil {
		return client, nil
	}
	return nil, etcd.ErrUnreachable
}
