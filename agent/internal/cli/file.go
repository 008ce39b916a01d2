package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
)

var fileExtensions = []string{"yaml", "yml", "json"}

// addFileFlag gives a command -f.
func addFileFlag(cmd *cobra.Command) *string {
	var f fileFlag
	cmd.Flags().VarP(&f, "file", "f", "the YAML or JSON file of intents, or - for standard input")
	cobra.CheckErr(cmd.MarkFlagFilename("file", fileExtensions...))
	return (*string)(&f)
}

// fileFlag refuses a second -f, which would silently displace the first.
type fileFlag string

// Set implements pflag.Value.
func (f *fileFlag) Set(s string) error {
	if *f != "" && string(*f) != s {
		return errors.New("give one file; join several with --- between them")
	}
	*f = fileFlag(s)
	return nil
}

// String implements pflag.Value.
func (f *fileFlag) String() string { return string(*f) }

// Type implements pflag.Value.
func (*fileFlag) Type() string { return "file" }

// loadFile loads a file, or standard input for "-".
func loadFile(cmd *cobra.Command, path, label string) ([]*document.Node, error) {
	if path == "-" {
		return document.Load("stdin", cmd.InOrStdin(), label)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return document.Load(path, f, label)
}

// load returns the nodes of a file that the command is about: all of them,
// unless --label picks one.
func (r *remote) load(path string) ([]*document.Node, error) {
	label, err := r.node()
	if err != nil {
		return nil, err
	}
	nodes, err := loadFile(r.cmd, path, label)
	if err != nil || !r.labelled() {
		return nodes, err
	}
	var others []string
	nodes = slices.DeleteFunc(nodes, func(n *document.Node) bool {
		if n.Label != label {
			others = append(others, n.Label)
		}
		return n.Label != label
	})
	if len(nodes) == 0 {
		return nil, fmt.Errorf("the file has nothing for %s, only for %s; change --label or the file's label", label, strings.Join(others, ", "))
	}
	if len(others) > 0 {
		note(r.cmd, "--label %s leaves out the documents for %s", label, strings.Join(others, ", "))
	}
	return nodes, nil
}

type problemReport struct {
	File          string `json:"file"`
	Line          int    `json:"line,omitempty"`
	Path          string `json:"path,omitempty"`
	Error         string `json:"error"`
	Unimplemented bool   `json:"unimplemented,omitempty"`
}

// reportProblems prints a file's problems one to a line, as compilers do, and
// for a program also in the format that it asked for. Other errors pass.
func reportProblems(cmd *cobra.Command, output *format, err error) error {
	bad, ok := errors.AsType[*document.Error](err)
	if !ok {
		return err
	}
	var report struct {
		Problems []problemReport `json:"problems"`
	}
	for _, p := range bad.Problems {
		cmd.PrintErrln(printable(p.String()))
		report.Problems = append(report.Problems, problemReport{p.File, p.Line, p.Path, p.Cause, p.Unimplemented})
	}
	if *output != formatTable {
		if err := output.print(cmd.OutOrStdout(), report, nil); err != nil {
			return err
		}
	}
	// What wraps the problems says how much was written before they arose.
	summary := count(len(bad.Problems), "problem")
	if bad.More {
		summary = "stopped after " + summary
	}
	return errors.New(strings.Replace(err.Error(), bad.Error(), summary, 1))
}
