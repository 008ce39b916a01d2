package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
)

var fileExtensions = []string{"yaml", "yml", "json"}

// addFileFlag gives a command -f.
func addFileFlag(cmd *cobra.Command) *string {
	var f fileFlag
	cmd.Flags().VarP(&f, "file", "f", "the YAML or JSON file of intents or of a network, or - for standard input")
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

// file is what a command was given to read: intents, or a network.
type file struct {
	name string
	data []byte
}

// readFile reads a file, or standard input for "-". It leaves a size past the limit
// for the loader to report.
func readFile(cmd *cobra.Command, path string) (f file, err error) {
	r := cmd.InOrStdin()
	if f.name = "stdin"; path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return f, err
		}
		defer opened.Close()
		f.name, r = path, opened
	}
	if f.data, err = io.ReadAll(io.LimitReader(r, document.MaxSize+1)); err != nil {
		return f, fmt.Errorf("reading %s: %w", f.name, err)
	}
	return f, nil
}

// readArgument reads the file that is named by -f or by the one argument.
func readArgument(cmd *cobra.Command, flag string, args []string) (file, error) {
	if (flag == "") == (len(args) == 0) {
		return file{}, usageError{errors.New("name one file, or - for standard input")}
	}
	return readFile(cmd, flag+strings.Join(args, ""))
}

func (f file) isNetwork() bool { return network.Is(f.data) }

func (f file) intents(label string) ([]*document.Node, error) {
	return document.Load(f.name, bytes.NewReader(f.data), label)
}

// load returns the nodes of a file that the command is about: all of them,
// unless --label picks one.
func (r *remote) load(f file) ([]*document.Node, error) {
	label, err := r.node()
	if err != nil {
		return nil, err
	}
	nodes, err := f.intents(label)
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
