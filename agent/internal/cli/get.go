package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func newGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get [KIND [NAME...]]",
		Short: "List the intents in etcd",
		Long: "List a node's intents with their states. Some kinds, such as channels and groups, have\n" +
			"tables of their own. With -o yaml or -o json, print the intents as a file that can be\n" +
			"applied again.\n\n" + kindsHelp(),
		Example: "  sixrail get sids\n  sixrail get --all-nodes -o yaml > network.yaml",
	}
	r, output := addRemoteFlags(cmd), addOutputFlag(cmd)
	all := cmd.Flags().BoolP("all-nodes", "A", false, "every node in etcd")
	cmd.MarkFlagsMutuallyExclusive("all-nodes", "label")
	cmd.ValidArgsFunction = r.completeSelection
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		chosen, err := parseSelection(args)
		if err != nil {
			return err
		}
		return r.run(func(s *session) error {
			snapshots, err := r.read(s, *all)
			if err == nil {
				err = chosen.narrow(snapshots...)
			}
			if err != nil {
				return err
			}
			if *output != formatTable {
				return output.printConfigs(cmd.OutOrStdout(), configsOf(cmd, snapshots))
			}
			return listValues(cmd, s, snapshots, viewOf(chosen.kind))
		})
	}
	return cmd
}

// read returns the intents of the addressed node, or of all nodes.
func (r *remote) read(s *session, all bool) ([]*store.Snapshot, error) {
	label, err := r.node()
	labels := []string{label}
	if err == nil && all {
		if labels, err = store.Labels(s.ctx, s.client); errors.Is(err, rpctypes.ErrPermissionDenied) {
			err = fmt.Errorf("%w; name one with --label, or let the user read %s", err, etcd.Root)
		}
	}
	snapshots := make([]*store.Snapshot, len(labels))
	for i := 0; i < len(labels) && err == nil; i++ {
		snapshots[i], err = store.Read(s.ctx, s.client, labels[i])
		s.advance()
	}
	return snapshots, err
}

func configsOf(cmd *cobra.Command, snapshots []*store.Snapshot) []*pb.Config {
	configs := make([]*pb.Config, len(snapshots))
	for i, s := range snapshots {
		configs[i] = s.Config()
		for _, v := range s.Values {
			if v.Err != nil {
				note(cmd, "%s: %s is left out: %v", s.Label, intent.Describe(v.Key), v.Err)
			}
		}
	}
	return configs
}

func listValues(cmd *cobra.Command, s *session, snapshots []*store.Snapshot, view view) error {
	var rows [][]any
	var labels []string
	for _, snapshot := range snapshots {
		labels = append(labels, snapshot.Label)
		status, err := store.ReadStatus(s.ctx, s.client, snapshot.Label)
		if err != nil {
			return err
		}
		s.advance()
		slices.SortStableFunc(snapshot.Values, func(a, b *store.Value) int {
			return cmp.Compare(slices.Index(intent.Kinds, intent.KindOfKey(a.Key)), slices.Index(intent.Kinds, intent.KindOfKey(b.Key)))
		})
		for _, v := range snapshot.Values {
			own := status.Of(v.Key, v.Revision)
			rows = append(rows, view.rows(listed{v, newIntentReport(snapshot.Label, v.Key, "", own), own, status.Node})...)
		}
	}
	if len(rows) == 0 {
		note(cmd, "nothing found on %s", cmp.Or(strings.Join(labels, ", "), "any node"))
		return nil
	}
	return writeTable(cmd.OutOrStdout(), func(w io.Writer) {
		row(w, view.heading()...)
		for _, cells := range rows {
			row(w, cells...)
		}
	})
}

// summary shows a value in a line, without the fields that its name shows.
func summary(v *store.Value) string {
	if v.Err != nil {
		return v.Err.Error()
	}
	_, name := intent.Name(v.ID)
	lines := slices.DeleteFunc(fieldLines(v.Item), func(line string) bool {
		field, value, _ := strings.Cut(line, ": ")
		inName := strings.Contains("/"+name+"/", "/"+value+"/")
		return inName && (field == "name" || strings.Trim(value, "0123456789") != "")
	})
	const most = 100
	text := []rune(strings.Join(lines, ", "))
	if len(text) > most {
		return string(text[:most-3]) + "..."
	}
	return string(text)
}
