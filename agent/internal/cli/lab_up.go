package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/labhost"
	"github.com/sixrail/sixrail/agent/internal/scenario"
	"github.com/sixrail/sixrail/agent/lab"
)

func newLabUp() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "up LAB|FILE",
		Short:   "Start a lab and leave it running",
		Example: "  sixrail lab up redundancy\n  sixrail lab up ./mine.yaml --dataplane linux",
		Args:    cobra.ExactArgs(1),
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return scenario.Names(), cobra.ShellCompDirectiveDefault
		},
	}
	flag, output := addLabDataplaneFlag(cmd), addOutputFlag(cmd)
	name := cmd.Flags().String("name", "", "what other commands call the lab (default LAB, or the file's name)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		topology, err := loadTopology(args[0])
		if err != nil {
			return reportProblems(cmd, output, err)
		}
		dataplane, note, err := chooseDataplane(*flag)
		if err != nil {
			return err
		}
		if lab.InSandbox() {
			return labhost.Serve(cmd.Context(), topology, lab.Options{Dataplane: dataplane})
		}
		*name = cmp.Or(*name, strings.TrimSuffix(filepath.Base(args[0]), filepath.Ext(args[0])))
		cmd.PrintErrf("Starting the lab %s on the %s data plane%s\n", printable(*name), dataplane, note)
		if err := labhost.Launch(cmd.Context(), *name); err != nil {
			return err
		}
		return printLabUp(cmd, output, *name)
	}
	return cmd
}

func loadTopology(arg string) (*lab.Topology, error) {
	if !strings.ContainsAny(arg, "./") {
		topology, _, err := scenario.Find(arg)
		if err != nil {
			return nil, usageError{err}
		}
		return topology, nil
	}
	// The lab's own process reads the file again.
	if info, err := os.Stat(arg); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", arg)
	}
	return lab.ReadTopology(arg)
}

func printLabUp(cmd *cobra.Command, output *format, name string) error {
	d, err := labhost.Call(cmd.Context(), name, labhost.Request{Action: labhost.Describe})
	if err != nil {
		return err
	}
	running, err := labhost.Running()
	if err != nil {
		return err
	}
	report := map[string]any{"name": name, "dataplane": d.Dataplane, "nodes": d.NodeNames(), "links": d.Links, "page": d.Page}
	return output.print(cmd.OutOrStdout(), report, func(w io.Writer) {
		row(w, "Nodes:", strings.Join(d.NodeNames(), " "))
		row(w, "Links:", strings.Join(d.Links, " "))
		row(w, "Page:", d.Page)
		row(w)
		hint := func(verb, rest string) {
			if len(running) > 1 {
				verb += " --lab " + name
			}
			row(w, strings.TrimRight(fmt.Sprintf("  %s lab %s %s", os.Args[0], verb, rest), " "))
		}
		row(w, "The lab "+name+" is up. In a node, sixrail, etcdctl and vppctl need no flags:")
		if i := slices.IndexFunc(d.Nodes, func(n labhost.Node) bool { return n.Kind == lab.Sixrail }); i >= 0 {
			node := d.Nodes[i].Name
			hint("exec", node+" -- sixrail status")
			hint("exec", node+" -- etcdctl get --prefix "+etcd.Prefix(node)+etcd.ConfigPrefix)
			if d.Dataplane == "vpp" {
				hint("exec", node+" -- vppctl show sixrail sids")
			}
		}
		hint("exec", "NODE -- bash")
		hint("cut", "LINK [--silent]")
		hint("heal", "LINK")
		hint("down", "")
	})
}
