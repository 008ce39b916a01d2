package agent

import (
	"cmp"
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	"github.com/sixrail/sixrail/agent/internal/version"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// surveyInterval is how often the alarms and the node's health are looked at.
	surveyInterval = time.Second
	// loggedAtOnce bounds the lines about the statuses or alarms of one moment.
	loggedAtOnce = 20
)

// trouble is an error, or none, that any goroutine may read and write.
type trouble struct{ err atomic.Pointer[error] }

func (t *trouble) set(err error) { t.err.Store(&err) }

func (t *trouble) get() error {
	if err := t.err.Load(); err != nil {
		return *err
	}
	return nil
}

// health is nil when all is well, and otherwise has the first cause.
func (a *agent) health() error {
	return cmp.Or(a.etcdHealth(), a.Driver.Health(), a.reconciler.Health())
}

func (a *agent) etcdHealth() error {
	var room error
	if a.server != nil {
		room = a.server.Health()
	}
	return cmp.Or(room, a.watchTrouble.get(), a.probeTrouble.get())
}

func (a *agent) nodeStatus() *pb.NodeStatus {
	info := a.Driver.Info()
	node := &pb.NodeStatus{
		Label: a.Label, Version: version.Version, Ready: true,
		Dataplane: info.Name, DataplaneVersion: info.Version, InterfaceTypes: info.InterfaceTypes,
		Limits: intent.Limits(), MergeFlowsInUse: uint32(a.reconciler.InForce(intent.MergeFlowKind)),
	}
	for _, b := range intent.Behaviours {
		node.Behaviours = append(node.Behaviours, string(b))
	}
	for _, s := range a.services {
		s.DescribeNode(node)
	}
	if err := a.health(); err != nil {
		node.Ready, node.Error = false, strings.ToValidUTF8(err.Error(), "\uFFFD")
	}
	return node
}

// survey keeps the node's status and the flows' alarms on the board.
func (a *agent) survey(ctx context.Context) {
	tick := time.NewTicker(surveyInterval)
	defer tick.Stop()
	for last := (*pb.NodeStatus)(nil); ; {
		node := a.nodeStatus()
		if ctx.Err() != nil {
			return
		}
		a.board.SetNode(node)
		if node.GetReady() && !last.GetReady() {
			a.Log.Info("ready", "dataplane", node.GetDataplane(), "version", node.GetDataplaneVersion())
		} else if last != nil && node.GetError() != last.GetError() {
			a.Log.Warn("not ready", "cause", node.GetError())
		}
		last = node
		select {
		case <-ctx.Done():
			return
		case <-a.transacted:
		case <-tick.C:
			a.readAlarms(ctx)
		}
	}
}

func (a *agent) readAlarms(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, surveyInterval)
	defer cancel()
	// The last alarms stand while the data plane is silent, which health shows.
	alarms, err := a.Driver.Alarms(ctx)
	if err != nil {
		return
	}
	changed := a.board.SetAlarms(alarms)
	for _, name := range changed[:min(len(changed), loggedAtOnce)] {
		if lines := alarms[name].Lines(); lines != nil {
			a.Log.Warn("alarm", "flow", name, "alarms", lines)
		} else {
			a.Log.Info("alarms cleared", "flow", name)
		}
	}
}

// publish takes statuses from the reconciler. It logs those that ask for
// attention, never with their values.
func (a *agent) publish(statuses []reconcile.Status) {
	troubled := 0
	for _, s := range a.board.Set(statuses) {
		if s.Error == "" {
			continue
		}
		if troubled++; troubled <= loggedAtOnce {
			a.Log.Warn("an intent is not in force", "key", s.Key, "state", s.State.String(), "error", s.Error)
		}
	}
	if troubled > loggedAtOnce {
		a.Log.Warn("more intents are not in force; see sixrail status", "count", troubled-loggedAtOnce)
	}
}

func (a *agent) observe(txn *reconcile.Txn) {
	a.metrics.Observe(txn)
	level := slog.LevelDebug
	if txn.Cause == reconcile.CauseList || txn.Cause == reconcile.CauseResync && txn.Calls() > 0 {
		level = slog.LevelInfo
	}
	a.Log.Log(context.Background(), level, "reconciled",
		"cause", txn.Cause, "values", txn.Values, "operations", txn.Calls(), "took", txn.Stop.Sub(txn.Start))
	wake.Signal(a.transacted)
}
