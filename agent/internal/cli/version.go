package cli

import (
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/version"
)

func newVersion() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	output := addOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		report := struct {
			Version  string `json:"version"`
			Go       string `json:"go"`
			Platform string `json:"platform"`
		}{version.Version, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		return output.print(cmd.OutOrStdout(), report, func(w io.Writer) {
			row(w, "sixrail "+report.Version, report.Go, report.Platform)
		})
	}
	return cmd
}
