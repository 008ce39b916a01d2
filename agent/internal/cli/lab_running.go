package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/labhost"
	"github.com/sixrail/sixrail/agent/lab"
)

// addLabFlag gives a command --lab, and returns the way to call that lab.
func addLabFlag(cmd *cobra.Command) func(labhost.Request) (*labhost.Description, error) {
	name := cmd.Flags().String("lab", "", "the lab's name, if several are up")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("lab", completeRunningLabs))
	return func(r labhost.Request) (*labhost.Description, error) { return callLab(cmd, *name, r) }
}

func completeRunningLabs(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	names, _ := labhost.Running() // Completion has no way to report.
	return names, cobra.ShellCompDirectiveNoFileComp
}

func callLab(cmd *cobra.Command, name string, r labhost.Request) (*labhost.Description, error) {
	if name == "" {
		switch running, err := labhost.Running(); {
		case err != nil:
			return nil, err
		case len(running) == 0:
			return nil, errors.New("no lab is up; start one with `sixrail lab up`")
		case len(running) > 1:
			return nil, usageError{fmt.Errorf("several labs are up; choose with --lab: %s", strings.Join(running, ", "))}
		default:
			name = running[0]
		}
	}
	return labhost.Call(cmd.Context(), name, r)
}

// completeInLab completes a command's first argument from the running lab.
func completeInLab(cmd *cobra.Command, call func(labhost.Request) (*labhost.Description, error), names func(*labhost.Description) []string) {
	cmd.ValidArgsFunction = func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		d, err := call(labhost.Request{Action: labhost.Describe})
		if err != nil || len(args) > 0 {
			return nil, cobra.ShellCompDirectiveDefault
		}
		return names(d), cobra.ShellCompDirectiveNoFileComp
	}
}

func linkNames(d *labhost.Description) []string { return d.Links }

func newLabExec() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NODE -- COMMAND [ARGUMENT...]",
		Short: "Run a command in a node of a lab that is up",
		Long: `Runs a command in a node, and exits with its exit code. There sixrail, etcdctl and
vppctl need no flags, and the node's agent is at http://` + lab.AgentAddress + ".",
		Example: "  sixrail lab exec mer -- vppctl show sixrail flows\n  sixrail lab exec h1 -- ping 2001:db8:c:2::2",
		Args:    cobra.MinimumNArgs(2),
	}
	call := addLabFlag(cmd)
	completeInLab(cmd, call, (*labhost.Description).NodeNames)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		d, err := call(labhost.Request{Action: labhost.Describe})
		if err != nil {
			return err
		}
		return d.Exec(args[0], args[1:])
	}
	return cmd
}

func newLabCut() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "cut LINK",
		Short:   "Break a link of a lab that is up",
		Example: "  sixrail lab cut red-r3\n  sixrail lab cut r4-mer --silent --from r4",
		Args:    cobra.ExactArgs(1),
	}
	call := addLabFlag(cmd)
	completeInLab(cmd, call, linkNames)
	silent := cmd.Flags().Bool("silent", false, "drop the frames and leave the carrier up")
	from := cmd.Flags().String("from", "", "with --silent, drop only what this node sends")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		r := labhost.Request{Action: labhost.Cut, Link: args[0], From: *from}
		if *silent {
			r.Action = labhost.Mute
		} else if *from != "" {
			return usageError{errors.New("--from needs --silent: a carrier goes down at both ends")}
		}
		_, err := call(r)
		return err
	}
	return cmd
}

func newLabHeal() *cobra.Command {
	cmd := &cobra.Command{Use: "heal LINK", Short: "Undo the cuts of a link", Args: cobra.ExactArgs(1)}
	call := addLabFlag(cmd)
	completeInLab(cmd, call, linkNames)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		_, err := call(labhost.Request{Action: labhost.Heal, Link: args[0]})
		return err
	}
	return cmd
}

func newLabDown() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "down [LAB]",
		Short:             "Stop a lab that is up, and all that runs in it",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeRunningLabs,
	}
	call := addLabFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		down := labhost.Request{Action: labhost.Down}
		if len(args) == 1 {
			_, err = callLab(cmd, args[0], down)
		} else {
			_, err = call(down)
		}
		return err
	}
	return cmd
}
