package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/doctor"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/lab"
)

var useWords = map[doctor.Use]string{
	doctor.AgentOnVPP: "an agent on VPP", doctor.AgentOnLinux: "an agent on Linux",
	doctor.LabOnVPP: "labs on VPP", doctor.LabOnLinux: "labs on Linux",
}

func newDoctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check that this machine can run an agent and labs",
		Long: `Checks privileges, the kernel, VPP, the plugin and etcd, and says how to fix what is
missing. It changes nothing, and exits with 1 unless an agent can run.`,
		Example:           "  sixrail doctor\n  sixrail doctor --dataplane vpp --label r1 --etcd 192.0.2.10:2379 -o json",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var o doctor.Options
	f, output := cmd.Flags(), addOutputFlag(cmd)
	dataplane := f.String("dataplane", "", "fail unless an agent can run on this one, vpp or linux (default either)")
	offerChoices(cmd, "dataplane", "vpp", "linux")
	f.StringVar(&o.Label, "label", etcd.DefaultLabel(), "as for the agent")
	f.StringVar(&o.VPP.Socket, "vpp-socket", defaultVPPSocket, "the `path` as for the agent")
	f.StringVar(&o.VPP.StatsSocket, "vpp-stats-socket", "", "the `path` as for the agent")
	f.StringSliceVar(&o.Etcd, "etcd", nil, "the `endpoints` as for the agent")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if lab.InSandbox() {
			return doctor.Trial(cmd.Context(), cmd.OutOrStdout())
		}
		wanted := map[string][]doctor.Use{
			"": {doctor.AgentOnVPP, doctor.AgentOnLinux}, "vpp": {doctor.AgentOnVPP}, "linux": {doctor.AgentOnLinux},
		}[*dataplane]
		if wanted == nil {
			return usageError{fmt.Errorf("--dataplane: %q is neither vpp nor linux", *dataplane)}
		} else if err := etcd.CheckLabel(o.Label); err != nil {
			return usageError{err}
		}
		o.VPP.StatsSocket = statsSocket(o.VPP.StatsSocket, o.VPP.Socket)
		report := doctor.Examine(cmd.Context(), o)
		if err := output.print(cmd.OutOrStdout(), report, func(w io.Writer) { doctorTable(w, report) }); err != nil {
			return err
		}
		if !slices.ContainsFunc(wanted, func(use doctor.Use) bool { return slices.Contains(report.Ready, use) }) {
			return exitCode(exitFailure)
		}
		return nil
	}
	return cmd
}

func doctorTable(w io.Writer, report *doctor.Report) {
	row(w, "CHECK", "RESULT", "DETAIL")
	for _, c := range report.Checks {
		result := string(c.Result)
		if c.Result == doctor.Missing {
			result = strings.ToUpper(result)
		}
		row(w, c.Name, result, strings.Join(strings.Fields(c.Detail), " "))
		if c.Remedy != "" {
			row(w, "", "", "to fix: "+c.Remedy)
		}
	}
	row(w)
	list := func(heading string, uses []doctor.Use) {
		var words []string
		for _, use := range uses {
			words = append(words, useWords[use])
		}
		if words != nil {
			row(w, heading, strings.Join(words, ", "))
		}
	}
	list("Ready for:", report.Ready)
	list("Not ready for:", report.NotReady)
}
