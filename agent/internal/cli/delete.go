package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/store"
)

func newDelete() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete {-f FILE | KIND NAME...}",
		Short: "Delete intents and wait until they are gone",
		Long: "Delete the intents of a file, or the named ones, and wait until the agents have removed\n" +
			"them. What depends on them becomes PENDING. For a network file, delete all that the\n" +
			"network's plans have written, senders first.\n\n" + kindsHelp(),
		Example: "  sixrail delete -f node.yaml\n  sixrail delete sids 2001:db8:b:2:1::",
	}
	path, w := addFileFlag(cmd), addWriteFlags(cmd)
	cmd.ValidArgsFunction = w.completeSelection
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if (*path == "") == (len(args) == 0) {
			return usageError{errors.New("give either -f FILE, or a kind and names")}
		}
		if *path != "" {
			return reportProblems(cmd, w.output, deleteFile(w, *path))
		}
		return deleteNamed(w, args)
	}
	return cmd
}

func deleteFile(w *writeFlags, path string) error {
	f, err := readFile(w.cmd, path)
	if err != nil {
		return err
	}
	if f.isNetwork() {
		return w.rollOut(f, removalRollout)
	}
	nodes, err := w.load(f)
	if err != nil {
		return err
	}
	targets := make([]store.Target, len(nodes))
	for i, n := range nodes {
		targets[i].Label = n.Label
		for _, in := range n.Intents {
			targets[i].Keys = append(targets[i].Keys, in.Item.Key())
		}
	}
	return w.write(func(s *session, o store.Options) ([]*store.Change, error) {
		return store.Delete(s.ctx, s.client, targets, o)
	})
}

func deleteNamed(w *writeFlags, args []string) error {
	label, err := w.node()
	if err != nil {
		return err
	}
	chosen, err := parseSelection(args)
	if err != nil {
		return err
	}
	if len(chosen.keys) == 0 {
		return usageError{errors.New("name the " + chosen.kind.Name + " to delete")}
	}
	return w.write(func(s *session, o store.Options) ([]*store.Change, error) {
		snapshot, err := store.Read(s.ctx, s.client, label)
		if err == nil {
			err = chosen.narrow(snapshot)
		}
		if err != nil {
			return nil, err
		}
		return store.Delete(s.ctx, s.client, []store.Target{{Label: label, Keys: chosen.keys}}, o)
	})
}
