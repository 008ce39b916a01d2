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
			"intent is CONFIGURED.",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	file, w := addFileFlag(cmd), addWriteFlags(cmd)
	cobra.CheckErr(cmd.MarkFlagRequired("file"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		nodes, err := w.load(*file)
		if err == nil {
			err = w.write(func(s *session, o store.Options) ([]*store.Change, error) {
				return store.Apply(s.ctx, s.client, nodes, o)
			})
		}
		return reportProblems(cmd, w.output, err)
	}
	return cmd
}
