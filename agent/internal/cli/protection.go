package cli

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/protection"
	"github.com/sixrail/sixrail/agent/internal/rest"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func newProtection() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "protection",
		Short: "Move a protection group's traffic, or hold it where it is",
		Long: `Give a protection group an operator's command, at one of its ends. The far end follows.

From the highest priority down: lockout, force, a failed protection path, a failed working path, manual.
A command that is outranked is refused, and one that is outranked later is forgotten.`,
		Example: "  sixrail protection manual east\n  sixrail protection clear east\n  sixrail get groups",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newProtectionCommand(pb.ProtectionStatus_LOCKOUT, "Keep the traffic on the working path, even if that fails"),
		newProtectionCommand(pb.ProtectionStatus_FORCE, "Keep the traffic on the protection path, even if that fails"),
		newProtectionCommand(pb.ProtectionStatus_MANUAL, "Move the traffic to the protection path, until either path fails"),
		newProtectionCommand(pb.ProtectionStatus_CLEAR, "Take back this end's command"),
	)
	return cmd
}

func newProtectionCommand(command pb.ProtectionStatus_Command, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use: strings.ToLower(command.String()) + " GROUP", Short: short,
		Args: cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}
	agent := cmd.Flags().String("agent", rest.DefaultAddress, "the `address` of the agent at one end of the group")
	access, output := addAgentAccessFlags(cmd), addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, err := access.client(*agent)
		if err != nil {
			return err
		}
		status, reply, err := client.Protect(cmd.Context(), args[0], command)
		if err != nil {
			return err
		}
		return output.print(cmd.OutOrStdout(), reply, func(w io.Writer) {
			row(w, "GROUP", "COMMAND", "ACTIVE", "PSC STATE", "SENT")
			row(w, args[0], status.GetCommand(), status.GetActive(), pscState(status), status.GetSent())
		})
	}
	return cmd
}

func pscState(s *pb.ProtectionStatus) string {
	if s.GetRemote() {
		return s.GetState().String() + " (remote)"
	}
	return s.GetState().String()
}

// addProtectionFlags gives `sixrail agent` PSC's intervals.
func addProtectionFlags(cmd *cobra.Command, o *protection.Options) {
	o.RapidInterval, o.Interval = protection.DefaultRapidInterval, protection.DefaultInterval
	cmd.Flags().Var(boundedDuration{&o.RapidInterval, time.Millisecond, 100 * time.Millisecond}, "psc-rapid-interval",
		"the time between the three PSC messages that announce a change")
	cmd.Flags().Var(boundedDuration{&o.Interval, 100 * time.Millisecond, time.Minute}, "psc-interval",
		"the time between later PSC messages, which both ends of a group should share")
}

// boundedDuration is a pflag.Value.
type boundedDuration struct {
	*time.Duration
	least, most time.Duration
}

func (boundedDuration) Type() string { return "duration" }

func (b boundedDuration) Set(text string) error {
	d, err := time.ParseDuration(text)
	if err != nil || d < b.least || d > b.most {
		return fmt.Errorf("expected %s to %s", b.least, b.most)
	}
	*b.Duration = d
	return nil
}
