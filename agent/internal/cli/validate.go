package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func newValidate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate FILE",
		Short: "Check a file of intents or a network, offline",
		Long: "Check a file of intents, or plan a network file, without etcd or an agent. FILE may be - for\n" +
			"standard input. With -o json or -o yaml, print the intents in their normal form.",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(fileExtensions, cobra.ShellCompDirectiveFilterFileExt),
	}
	path, output := addFileFlag(cmd), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var nodes []*document.Node
		f, err := readArgument(cmd, *path, args)
		if err == nil {
			nodes, err = validate(f)
		}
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
		return output.printNodes(cmd.OutOrStdout(), nodes)
	}
	return cmd
}

// validate returns a file's intents, or those that its network is planned to have.
func validate(f file) ([]*document.Node, error) {
	if !f.isNetwork() {
		return f.intents("")
	}
	n, err := network.Load(f.name, f.data)
	if err != nil {
		return nil, err
	}
	result, err := planner.Plan(n, planner.State{})
	if err != nil {
		return nil, err
	}
	return result.Nodes, nil
}

func (f *format) printNodes(w io.Writer, nodes []*document.Node) error {
	configs := make([]*pb.Config, len(nodes))
	for i, n := range nodes {
		configs[i] = n.Config()
	}
	return f.printConfigs(w, configs)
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
