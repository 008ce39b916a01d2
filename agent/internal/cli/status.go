package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func newStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, their capabilities and any trouble",
		Long: "Show every node in etcd, or the one that --label names: its agent, what it can do, the\n" +
			"intents that are not CONFIGURED, and alarms.",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	r, output := addRemoteFlags(cmd), addOutputFlag(cmd)
	cmd.Flag("label").Usage = "the `node` (default all)"
	check := cmd.Flags().Bool("check", false, "fail unless every node is ready, with every intent CONFIGURED and no alarm")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return r.run(func(s *session) error {
			report, err := r.readStatus(s)
			if err != nil {
				return err
			}
			if err := output.print(cmd.OutOrStdout(), report, report.table); err != nil {
				return err
			}
			switch {
			case len(report.Nodes) == 0:
				return errors.New("etcd has no node: no agent runs and no intent is stored")
			case r.labelled() && report.Nodes[0].agent == nil:
				return errors.New(s.noAgent(r.label))
			case *check:
				return report.check()
			}
			return nil
		})
	}
	return cmd
}

type statusReport struct {
	Nodes []nodeReport `json:"nodes"`
}

type nodeReport struct {
	Label string `json:"label"`
	Ready bool   `json:"ready"`
	// Agent is the NodeStatus, or null when no agent runs.
	Agent json.RawMessage `json:"agent"`
	// States counts the intents by state.
	States map[string]int `json:"states"`
	// Trouble lists the intents that are not CONFIGURED or have alarms.
	Trouble []intentReport `json:"trouble"`
	// These are the intents of each kind that the agent has reported on.
	Connections  []pathReport `json:"connections,omitempty"`
	Probes       []pathReport `json:"probes,omitempty"`
	Monitors     []pathReport `json:"monitors,omitempty"`
	Groups       []pathReport `json:"groups,omitempty"`
	Reservations []pathReport `json:"reservations,omitempty"`

	agent *pb.NodeStatus
}

// unreported stands for the state of an intent that has no status yet.
const unreported = "UNREPORTED"

func (r *remote) readStatus(s *session) (statusReport, error) {
	report := statusReport{Nodes: []nodeReport{}}
	snapshots, err := r.read(s, !r.labelled())
	if err != nil {
		return report, err
	}
	for _, snapshot := range snapshots {
		status, err := store.ReadStatus(s.ctx, s.client, snapshot.Label)
		if err != nil {
			return report, err
		}
		s.advance()
		report.Nodes = append(report.Nodes, newNodeReport(snapshot, status))
	}
	return report, nil
}

func newNodeReport(snapshot *store.Snapshot, status *store.Status) nodeReport {
	n := nodeReport{Label: snapshot.Label, Ready: status.Node.GetReady(), agent: status.Node, States: map[string]int{}, Trouble: []intentReport{}}
	if n.agent != nil {
		n.Agent = document.EncodeValue(n.agent)
	}
	add := func(key string, s *pb.ValueStatus) {
		r := newIntentReport(n.Label, key, "", s)
		r.State = cmp.Or(r.State, unreported)
		n.States[r.State]++
		n.addPath(r.Name, s)
		// Without an agent there is nothing to say of each intent.
		if n.agent != nil && (!succeeded(r.State) || len(r.Alarms) > 0) {
			n.Trouble = append(n.Trouble, r)
		}
	}
	deleted := maps.Clone(status.Values)
	for _, v := range snapshot.Values {
		add(v.Key, status.Of(v.Key, v.Revision))
		delete(deleted, v.Key)
	}
	// A removal that the data plane refuses has a status but no value.
	for _, key := range slices.Sorted(maps.Keys(deleted)) {
		if deleted[key].GetError() != "" {
			add(key, deleted[key])
		}
	}
	return n
}

func (r statusReport) check() error {
	var unwell []string
	for _, n := range r.Nodes {
		if !n.Ready || len(n.Trouble) > 0 {
			unwell = append(unwell, n.Label)
		}
	}
	if len(unwell) > 0 {
		return errors.New("not all is well on " + strings.Join(unwell, ", "))
	}
	return nil
}

func (r statusReport) table(w io.Writer) {
	if len(r.Nodes) == 0 {
		return
	}
	row(w, "NODE", "AGENT", "DATA PLANE", "MERGE FLOWS", "INTENTS", "READY")
	var trouble []intentReport
	for _, n := range r.Nodes {
		trouble = append(trouble, n.Trouble...)
		intents := cmp.Or(listCounts(n.States), "none")
		if n.agent == nil {
			row(w, n.Label, "-", "-", "-", intents, "no: no agent runs")
			continue
		}
		ready := "yes"
		if !n.Ready {
			ready = "no: " + n.agent.GetError()
		}
		row(w, n.Label, n.agent.GetVersion(), n.agent.GetDataplane()+" "+n.agent.GetDataplaneVersion(),
			fmt.Sprintf("%d of %d", n.agent.GetMergeFlowsInUse(), n.agent.GetLimits()["mergeFlows"]), intents, ready)
	}
	r.transport(w)
	r.capabilities(w)
	if len(trouble) > 0 {
		row(w)
	}
	listIntents(w, trouble, []any{"NODE", "KIND", "NAME", "STATE", "DETAIL"}, func(i intentReport) []any {
		return []any{i.Node, i.Kind, i.Name, i.State, i.detail()}
	})
}

// capabilities shows each set of capabilities once, with the nodes that have it.
func (r statusReport) capabilities(w io.Writer) {
	var sets [][3]string
	nodes := map[[3]string][]string{}
	for _, n := range r.Nodes {
		if n.agent == nil {
			continue
		}
		var limits []string
		for _, name := range slices.Sorted(maps.Keys(n.agent.GetLimits())) {
			limits = append(limits, fmt.Sprintf("%s=%d", name, n.agent.GetLimits()[name]))
		}
		set := [3]string{strings.Join(n.agent.GetBehaviours(), " "), strings.Join(n.agent.GetInterfaceTypes(), " "), strings.Join(limits, " ")}
		if nodes[set] == nil {
			sets = append(sets, set)
		}
		nodes[set] = append(nodes[set], n.Label)
	}
	for _, set := range sets {
		row(w)
		row(w, "Capabilities of "+strings.Join(nodes[set], ", "))
		row(w, "  behaviours", set[0])
		row(w, "  interfaces", set[1])
		row(w, "  limits", set[2])
	}
}
