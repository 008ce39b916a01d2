package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func newValidate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate FILE",
		Short: "Check a file of intents, offline",
		Long: "Check a file of intents without etcd or an agent. FILE may be - for standard input.\n" +
			"With -o json or -o yaml, print the intents in their normal form.",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(fileExtensions, cobra.ShellCompDirectiveFilterFileExt),
	}
	file, output := addFileFlag(cmd), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if (*file == "") == (len(args) == 0) {
			return usageError{errors.New("name one file, or - for standard input")}
		}
		nodes, err := loadFile(cmd, cmp.Or(*file, strings.Join(args, "")), "")
		if err != nil {
			return reportProblems(cmd, output, err)
		}
		if *output == formatTable {
			return writeTable(cmd.OutOrStdout(), func(w io.Writer) {
				for _, n := range nodes {
					row(w, census(n))
				}
			})
		}
		configs := make([]*pb.Config, len(nodes))
		for i, n := range nodes {
			configs[i] = n.Config()
		}
		return output.printConfigs(cmd.OutOrStdout(), configs)
	}
	return cmd
}

// census says how many intents of each kind a node has.
func census(n *document.Node) string {
	counts := map[*intent.Kind]int{}
	for _, in := range n.Intents {
		counts[intent.KindOf(in.Item)]++
	}
	var kinds []string
	for _, k := range intent.Kinds {
		if counts[k] > 0 {
			kinds = append(kinds, fmt.Sprintf("%s %d", k.Name, counts[k]))
		}
	}
	text := count(len(n.Intents), "valid intent")
	if n.Label != "" {
		text = n.Label + ": " + text
	}
	if len(kinds) > 0 {
		text += " (" + strings.Join(kinds, ", ") + ")"
	}
	return text
}
