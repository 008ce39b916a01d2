package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/labhost"
	"github.com/sixrail/sixrail/agent/internal/scenario"
	"github.com/sixrail/sixrail/agent/lab"
)

func newLab() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run networks of Sixrail nodes on this machine",
		Long: `A lab is a network of real agents and data planes in network namespaces, with one
etcd and no link to the machine's network. It needs root or user namespaces.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newLabList(), newLabRun(), newLabUp(), newLabExec(), newLabCut(), newLabHeal(), newLabCapture(), newLabDown(), newLabEtcd())
	return cmd
}

func newLabList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the labs, and those that are up", Args: cobra.NoArgs}
	output := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		type entry struct {
			Name    string `json:"name"`
			Up      bool   `json:"up"`
			Summary string `json:"summary,omitempty"`
			Page    string `json:"page,omitempty"`
		}
		running, err := labhost.Running()
		if err != nil {
			return err
		}
		var entries []entry
		for _, name := range scenario.Names() {
			topology, _, err := scenario.Find(name)
			if err != nil {
				return err
			}
			entries = append(entries, entry{Name: name, Up: slices.Contains(running, name), Summary: topology.Summary})
		}
		for _, name := range running {
			if !slices.Contains(scenario.Names(), name) {
				entries = append(entries, entry{Name: name, Up: true})
			}
		}
		for i, e := range entries {
			if d, err := labhost.Call(cmd.Context(), e.Name, labhost.Request{Action: labhost.Describe}); err == nil {
				entries[i].Page = d.Page
			}
		}
		return output.print(cmd.OutOrStdout(), entries, func(w io.Writer) {
			row(w, "NAME", "STATE", "SUMMARY")
			for _, e := range entries {
				row(w, e.Name, map[bool]string{true: "up", false: "down"}[e.Up]+" "+e.Page, e.Summary)
			}
		})
	}
	return cmd
}

func addLabDataplaneFlag(cmd *cobra.Command) *string {
	dataplane := cmd.Flags().String("dataplane", "", "vpp or linux (default vpp if it and the plugin are found)")
	offerChoices(cmd, "dataplane", "vpp", "linux")
	return dataplane
}

// chooseDataplane settles the value of --dataplane, and says why unless it was given.
func chooseDataplane(flag string) (dataplane, note string, err error) {
	missing := lab.CheckVPP()
	switch {
	case flag == "" && missing != nil:
		return "linux", fmt.Sprintf(" (%v)", missing), nil
	case flag == "vpp" && missing != nil:
		return "", "", fmt.Errorf("the vpp data plane is not available: %w", missing)
	case flag == "" || flag == "vpp":
		return "vpp", "", nil
	case flag == "linux":
		return flag, "", nil
	}
	return "", "", usageError{fmt.Errorf("--dataplane: %q is neither vpp nor linux", flag)}
}

func newLabRun() *cobra.Command {
	cmd := &cobra.Command{
		Use:       "run LAB",
		Short:     "Start a lab, play its scenario and take it down",
		Long:      "Starts a lab, plays its scenario and takes it down. It fails unless the lab keeps its promise.",
		Example:   "  sixrail lab run redundancy --dataplane linux -o json",
		Args:      cobra.ExactArgs(1),
		ValidArgs: scenario.Names(),
	}
	flag, output := addLabDataplaneFlag(cmd), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		topology, play, err := scenario.Find(args[0])
		if err != nil {
			return usageError{err}
		}
		dataplane, note, err := chooseDataplane(*flag)
		if err != nil {
			return err
		}
		if err := lab.Enter(); err != nil {
			return err
		}
		cmd.PrintErrf("Starting the lab %s on the %s data plane%s\n", args[0], dataplane, note)
		report, err := playLab(cmd, topology, dataplane, play)
		if cmd.Context().Err() != nil {
			return errors.New("interrupted")
		} else if err != nil {
			return err
		}
		passed, sentence := report.Verdict()
		if err := output.print(cmd.OutOrStdout(), report, func(w io.Writer) {
			row(w)
			for _, cells := range report.Table() {
				row(w, cells...)
			}
			row(w)
			row(w, fmt.Sprintf("%s on %s: %s.", map[bool]string{true: "PASSED", false: "FAILED"}[passed], dataplane, sentence))
		}); err != nil || passed {
			return err
		}
		return exitCode(exitFailure)
	}
	return cmd
}

func playLab(cmd *cobra.Command, topology *lab.Topology, dataplane string, play scenario.Scenario) (scenario.Report, error) {
	l, err := lab.Start(cmd.Context(), topology, lab.Options{Dataplane: dataplane})
	if err != nil {
		return nil, err
	}
	report, err := play(cmd.Context(), l, func(line string) { cmd.PrintErrln(line) })
	return report, errors.Join(err, l.Close())
}

// newLabEtcd is the process that a lab starts as its etcd.
func newLabEtcd() *cobra.Command {
	return &cobra.Command{
		Use:    "etcd DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			server, err := etcd.Start(cmd.Context(), etcd.ServerConfig{Dir: args[0], Volatile: true})
			if err != nil {
				return err
			}
			select {
			case <-cmd.Context().Done():
			case <-server.Stopped():
				err = errors.New("etcd stopped")
			}
			return errors.Join(err, server.Close())
		},
	}
}
