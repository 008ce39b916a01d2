package cli

import (
	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/store"
)

func newApply() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Write a file's intents and wait until they are in force",
		Long: "Write a file's intents to etcd and wait for the agents' verdicts. A file with any error\n" +
			"writes nothing. Intents that the file lacks stay. The exit code is 0 only if every\n" +
			"intent is CONFIGURED.\n\n" +
			"A network file is planned, and written in steps: receivers before senders. What its\n" +
			"earlier plans wrote and this one lacks is then removed, senders first.",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	path, w := addFileFlag(cmd), addWriteFlags(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("file"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return reportProblems(cmd, w.output, applyFile(w, *path)) }
	return cmd
}

func applyFile(w *writeFlags, path string) error {
	f, err := readFile(w.cmd, path)
	if err != nil {
		return err
	}
	if f.isNetwork() {
		return w.rollOut(f, planRollout)
	}
	nodes, err := w.load(f)
	if err != nil {
		return err
	}
	return w.write(func(s *session, o store.Options) ([]*store.Change, error) {
		return store.Apply(s.ctx, s.client, nodes, o)
	})
}
