// Package cli is the sixrail command line, with one file for each command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/version"
)

// The exit codes.
const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
	// exitDiffers is for a diff that found something to change.
	exitDiffers = 3
)

// exitCode is the error of a command that has already said all there is to say.
type exitCode int

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// codedError is an error with an exit code of its own.
type codedError struct {
	error
	code int
}

// usageError is a mistake on the command line that a command finds itself.
type usageError struct{ error }

// Main runs the command that the arguments name and returns its exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return execute(ctx, newRoot())
}

func execute(ctx context.Context, root *cobra.Command) int {
	var started bool
	markStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitOK
	}
	if code, ok := errors.AsType[exitCode](err); ok {
		return int(code)
	}
	for line := range strings.SplitSeq(strings.TrimSpace("sixrail: "+err.Error()), "\n") {
		root.PrintErrln(printable(strings.ReplaceAll(line, "\t", "  ")))
	}
	if _, usage := errors.AsType[usageError](err); usage || !started {
		root.PrintErrf("See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	if coded, ok := errors.AsType[codedError](err); ok {
		return coded.code
	}
	return exitFailure
}

// markStart notes when a command begins its work. An error before that is
// cobra's, about the command line.
func markStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, child := range cmd.Commands() {
		markStart(child, started)
	}
}

// offerChoices has the shell complete a flag from a fixed list.
func offerChoices(cmd *cobra.Command, flag string, choices ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

// Commands returns the tree of commands, for the record of what users rely on.
func Commands() *cobra.Command { return newRoot() }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "sixrail",
		Short:         "Transport guarantees for SRv6 networks",
		Version:       version.Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(newAgent())
	root.AddCommand(newLab())
	root.AddCommand(newValidate(), newPlan(), newApply(), newDiff(), newDelete(), newGet(), newStatus())
	root.AddCommand(newPing(), newTraceroute(), newOAM(), newProtection())
	root.AddCommand(newDoctor(), newVersion())
	return root
}
