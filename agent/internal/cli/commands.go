package cli

import "github.com/spf13/cobra"

// Commands returns the tree of commands, for the record of what users rely on.
func Commands() *cobra.Command { return newRoot() }
