package cli

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/draw"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

type planFlags struct {
	*remote
	output           *format
	offline, intents bool
	svg              string
	services         []string
}

func newPlan() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Work out the paths and intents of a network file, and explain them",
		Long: "Plan a network file and show each service's paths, delay, MTU and the failures that it\n" +
			"survives. Nothing is written: `sixrail apply -f FILE` does that. The plan starts from the\n" +
			"one in etcd, whose services keep their paths. FILE may be - for standard input.",
		Example:           "  sixrail plan network.yaml --svg network.svg\n  sixrail plan network.yaml --intents --label west",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.FixedCompletions(fileExtensions, cobra.ShellCompDirectiveFilterFileExt),
	}
	path, p := addFileFlag(cmd), &planFlags{remote: addRemoteFlags(cmd), output: addOutputFlag(cmd)}
	flags := cmd.Flags()
	flags.BoolVar(&p.offline, "offline", false, "plan from the file alone, as if nothing were applied")
	flags.BoolVar(&p.intents, "intents", false, "print the nodes' intents in place of the explanation")
	flags.StringVar(&p.svg, "svg", "", "also draw the network and the paths to this `file`")
	flags.StringArrayVar(&p.services, "service", nil, "explain and draw only the service of this `name`; may be repeated")
	flags.Lookup("label").Usage = "with --intents, print only those of this `node`"
	cmd.MarkFlagsMutuallyExclusive("offline", "etcd")
	cmd.MarkFlagsMutuallyExclusive("intents", "service")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if p.labelled() && !p.intents {
			return usageError{errors.New("--label picks the intents of a node; add --intents")}
		}
		f, err := readArgument(cmd, *path, args)
		if err == nil {
			err = p.run(f)
		}
		return reportProblems(cmd, p.output, err)
	}
	return cmd
}

func (p *planFlags) run(f file) error {
	result, err := p.plan(f)
	if err != nil {
		return err
	}
	if err := narrow(result.Plan, p.services); err != nil {
		return err
	}
	if p.svg != "" {
		if err := os.WriteFile(p.svg, draw.SVG(result.Plan), 0o666); err != nil {
			return err
		}
	}
	if !p.intents {
		return p.output.print(p.cmd.OutOrStdout(), result.Plan, func(w io.Writer) { explainPlan(w, result, len(p.services) == 0) })
	}
	nodes := slices.DeleteFunc(result.Nodes, func(n *document.Node) bool { return p.labelled() && n.Label != p.label })
	if len(nodes) == 0 {
		return fmt.Errorf("the network has no node %q", p.label)
	}
	if *p.output == formatTable {
		*p.output = formatYAML
	}
	return p.output.printNodes(p.cmd.OutOrStdout(), nodes)
}

func (p *planFlags) plan(f file) (result *planner.Result, err error) {
	n, err := network.Load(f.name, f.data)
	if err != nil {
		return nil, err
	}
	if p.offline || p.hasNoEtcd() {
		return planner.Plan(n, planner.State{})
	}
	err = p.remote.run(func(s *session) error {
		r, err := planRollout(s, n)
		if err == nil {
			result = r.Result
		}
		return err
	})
	return result, err
}

// hasNoEtcd reports, and says, that no etcd is named and none runs on this machine.
func (p *planFlags) hasNoEtcd() bool {
	if config, err := etcd.LoadConfig(p.endpoints); err != nil || len(config.Endpoints) > 0 {
		return false
	}
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(p.cmd.Context(), "tcp", etcd.DefaultAddress)
	if err != nil {
		note(p.cmd, "there is no etcd at %s, so this plan is from the file alone; see --etcd and --offline", etcd.DefaultAddress)
		return true
	}
	conn.Close()
	return false
}

// narrow leaves a plan with the named services, if any are named.
func narrow(plan *pb.Plan, names []string) error {
	var all []string
	for _, s := range plan.GetServices() {
		all = append(all, s.GetName())
	}
	for _, name := range names {
		if !slices.Contains(all, name) {
			return fmt.Errorf("the network has no service %q; %.200s", name, document.Suggest(name, all))
		}
	}
	plan.Services = slices.DeleteFunc(plan.GetServices(), func(s *pb.Plan_Service) bool {
		return len(names) > 0 && !slices.Contains(names, s.GetName())
	})
	return nil
}
