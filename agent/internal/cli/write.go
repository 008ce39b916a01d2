package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// writeFlags is what apply and delete share.
type writeFlags struct {
	*remote
	output   *format
	noWait   bool
	progress *progress
}

func addWriteFlags(cmd *cobra.Command) *writeFlags {
	w := &writeFlags{remote: addRemoteFlags(cmd), output: addOutputFlag(cmd)}
	cmd.Flags().BoolVar(&w.noWait, "no-wait", false, "return once etcd has the changes")
	return w
}

// write makes changes, waits for what becomes of them and reports it.
func (w *writeFlags) write(change func(*session, store.Options) ([]*store.Change, error)) error {
	return w.run(func(s *session) error {
		w.progress = startProgress(w.cmd.ErrOrStderr())
		defer w.progress.stop()
		w.progress.set("writing to etcd")
		changes, err := change(s, store.Options{Progress: func(done, total int) {
			s.advance()
			w.progress.set("writing to etcd: %d of %d", done, total)
		}})
		if err != nil {
			return err
		}
		return w.settle(s, changes, true)
	})
}

// settle waits for what becomes of changes. It reports on them if they are the last
// of the command, or have not all taken effect.
func (w *writeFlags) settle(s *session, changes []*store.Change, last bool) error {
	nodes := groupByNode(changes)
	if !w.noWait {
		await(s, nodes, len(changes), w.progress)
	}
	if last {
		w.progress.stop()
	}
	report := writeReport{Intents: []intentReport{}}
	var failure error
	for _, n := range nodes {
		for _, c := range n.changes {
			report.Intents = append(report.Intents, newIntentReport(c.Label, c.Key, c.Action, n.outcome(c)))
		}
		if !w.noWait {
			failure = errors.Join(failure, w.verdict(s, n, last))
		}
	}
	if !last && failure == nil {
		return nil
	}
	w.progress.stop()
	return errors.Join(w.output.print(w.cmd.OutOrStdout(), report, report.table), failure)
}

// nodeChanges is one node's part of a write.
type nodeChanges struct {
	label   string
	changes []*store.Change
	status  *store.Status
	err     error
}

func groupByNode(changes []*store.Change) (nodes []*nodeChanges) {
	byLabel := map[string]*nodeChanges{}
	for _, c := range changes {
		if byLabel[c.Label] == nil {
			byLabel[c.Label] = &nodeChanges{label: c.Label}
			nodes = append(nodes, byLabel[c.Label])
		}
		byLabel[c.Label].changes = append(byLabel[c.Label].changes, c)
	}
	return nodes
}

func (n *nodeChanges) outcome(c *store.Change) *pb.ValueStatus {
	if n.status == nil {
		return nil
	}
	return n.status.Outcome(c)
}

func await(s *session, nodes []*nodeChanges, total int, p *progress) {
	var mu sync.Mutex
	var reported int
	advance := func(more int) {
		mu.Lock()
		defer mu.Unlock()
		reported += more
		s.advance()
		if p.set("waiting for the agents: %d of %d reported", reported, total); reported == total {
			p.set("")
		}
	}
	advance(0)
	var all sync.WaitGroup
	for _, n := range nodes {
		all.Go(func() {
			var last int
			n.status, n.err = store.Await(s.ctx, s.client, n.label, n.changes, func(now int) {
				advance(now - last)
				last = now
			})
		})
	}
	all.Wait()
}

// verdict says why a node's changes have not all taken effect, if so.
func (w *writeFlags) verdict(s *session, n *nodeChanges, last bool) error {
	if n.status == nil {
		return n.err
	}
	goal, behind := "REMOVED", 0
	for _, c := range n.changes {
		if c.New != nil {
			goal = "CONFIGURED"
		}
		if !succeeded(n.outcome(c).GetState().String()) {
			behind++
		}
	}
	text := fmt.Sprintf("%s: %d of %s not %s", n.label, behind, count(len(n.changes), "intent"), goal)
	switch node := n.status.Node; {
	case node == nil && goal == "REMOVED":
		if last {
			note(w.cmd, "%s; the intents are gone from etcd", s.noAgent(n.label))
		}
		return nil
	case node == nil:
		return fmt.Errorf("%s; the intents are in etcd and take effect when one starts", s.noAgent(n.label))
	case behind == 0:
		return nil
	case !node.GetReady():
		return fmt.Errorf("%s; its agent is not ready: %s", text, node.GetError())
	case n.err != nil:
		return fmt.Errorf("%s; its agent has not reported on all of them", text)
	}
	return errors.New(text)
}

func succeeded(state string) bool {
	return state == pb.ValueState_CONFIGURED.String() || state == pb.ValueState_REMOVED.String()
}

type writeReport struct {
	Intents []intentReport `json:"intents"`
}

// table lists every intent of a small write, and of a large one the trouble.
func (r writeReport) table(w io.Writer) {
	rows := r.Intents
	if len(rows) > maxRows {
		rows = slices.DeleteFunc(slices.Clone(rows), func(i intentReport) bool { return i.State == "" || succeeded(i.State) })
	}
	listIntents(w, rows, []any{"NODE", "KIND", "NAME", "ACTION", "STATE", "DETAIL"}, func(i intentReport) []any {
		return []any{i.Node, i.Kind, i.Name, i.Action, cmp.Or(i.State, "-"), i.detail()}
	})
	var actions, states []string
	for _, i := range r.Intents {
		actions = append(actions, string(i.Action))
		if i.State != "" {
			states = append(states, i.State)
		}
	}
	row(w, strings.Join(slices.DeleteFunc([]string{count(len(r.Intents), "intent"), breakdown(actions), breakdown(states)},
		func(s string) bool { return s == "" }), "; "))
}
