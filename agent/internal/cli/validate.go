package cli

import (
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
)

func newValidate() *cobra.Command {
	cmd := &cobra.Command{Use: "validate FILE", Short: "Check a file of intents, offline", Args: cobra.ExactArgs(1)}
	output := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer f.Close()
		nodes, err := document.Load(args[0], f, "")
		if err != nil {
			return err
		}
		return output.print(cmd.OutOrStdout(), nodes[0].Config(), func(w io.Writer) { row(w, len(nodes[0].Intents), "valid intents") })
	}
	return cmd
}
