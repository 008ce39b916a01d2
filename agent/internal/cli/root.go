// Package cli is the sixrail command line, with one file for each command.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/version"
)

// Main runs the command that the arguments name and returns its exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "sixrail:", err)
		return 1
	}
	return 0
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "sixrail",
		Short:         "Transport guarantees for SRv6 networks",
		Version:       version.Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	return root
}
