package cli

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
)

func newDiff() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "diff -f FILE",
		Short:             "Show what apply would change",
		Long:              fmt.Sprintf("Compare a file's intents, or a network's plan, with those in etcd. The exit code is %d if apply would change any.", exitDiffers),
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	path, r, output := addFileFlag(cmd), addRemoteFlags(cmd), addOutputFlag(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("file"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		changes, err := r.diff(*path)
		if err != nil {
			return reportProblems(cmd, output, err)
		}
		total := len(changes)
		changes = slices.DeleteFunc(changes, func(c *store.Change) bool { return c.Action == store.Unchanged })
		report := diffReport{Changes: []changeReport{}, Unchanged: total - len(changes)}
		for _, c := range changes {
			report.Changes = append(report.Changes, changeReport{newIntentName(c.Label, c.Key), c.Action, shownItem{c.Old}, shownItem{c.New}})
		}
		if err := output.print(cmd.OutOrStdout(), report, report.table); err != nil || len(changes) == 0 {
			return err
		}
		return exitCode(exitDiffers)
	}
	return cmd
}

func (r *remote) diff(path string) (changes []*store.Change, err error) {
	f, err := readFile(r.cmd, path)
	if err != nil {
		return nil, err
	}
	if f.isNetwork() {
		return r.diffNetwork(f)
	}
	nodes, err := r.load(f)
	if err != nil {
		return nil, err
	}
	err = r.run(func(s *session) (err error) {
		changes, err = store.Diff(s.ctx, s.client, nodes, store.Options{})
		return err
	})
	return changes, err
}

type diffReport struct {
	Changes   []changeReport `json:"changes"`
	Unchanged int            `json:"unchanged"`
}

type changeReport struct {
	intentName
	Action store.Action `json:"action"`
	Old    shownItem    `json:"old,omitzero"`
	New    shownItem    `json:"new,omitzero"`
}

// shownItem is an item that encoding/json writes without its secrets.
type shownItem struct{ item intent.Item }

// MarshalJSON implements json.Marshaler.
func (s shownItem) MarshalJSON() ([]byte, error) {
	return document.EncodeValue(intent.Redacted(s.item.Message())), nil
}

func (r diffReport) table(w io.Writer) {
	counts := map[string]int{string(store.Unchanged): r.Unchanged}
	for _, c := range r.Changes {
		counts[string(c.Action)]++
		row(w, fmt.Sprintf("%s: %s %s", c.Node, c.Action, intent.Describe(c.Key)))
		before, after := fieldLines(c.Old.item), fieldLines(c.New.item)
		switch {
		case c.Action != store.Update:
		case c.Old.item == nil:
			row(w, "  (the stored value is invalid)")
		case intent.Equal(c.Old.item, c.New.item):
			row(w, "  (only the spelling of the key changes)")
		case slices.Equal(before, after):
			row(w, "  (a secret changes)")
		}
		onlyIn(w, "  - ", before, after)
		onlyIn(w, "  + ", after, before)
	}
	row(w, listCounts(counts))
}

// onlyIn writes the lines that others lacks.
func onlyIn(w io.Writer, mark string, lines, others []string) {
	for _, line := range lines {
		if !slices.Contains(others, line) {
			row(w, mark+line)
		}
	}
}
