package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/document"
)

// format is the value of -o.
type format string

const (
	formatTable format = "table"
	formatJSON  format = "json"
	formatYAML  format = "yaml"
)

var formats = []string{string(formatTable), string(formatJSON), string(formatYAML)}

// addOutputFlag gives a command -o.
func addOutputFlag(cmd *cobra.Command) *format {
	f := formatTable
	cmd.Flags().VarP(&f, "output", "o", "table, json or yaml")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp)))
	return &f
}

// Set implements pflag.Value.
func (f *format) Set(s string) error {
	if s = strings.ToLower(s); !slices.Contains(formats, s) {
		return errors.New("expected table, json or yaml")
	}
	*f = format(s)
	return nil
}

// String implements pflag.Value.
func (f *format) String() string { return string(*f) }

// Type implements pflag.Value.
func (*format) Type() string { return "format" }

// print writes a report: value, a message or anything that encoding/json takes,
// for programs, or else what table writes, in columns that end at tabs.
func (f *format) print(w io.Writer, value any, table func(w io.Writer)) error {
	if *f == formatTable {
		columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
		table(columns)
		return columns.Flush()
	}
	if m, ok := value.(proto.Message); ok {
		value = json.RawMessage(document.EncodeValue(m))
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	data := text.Bytes()
	if *f == formatYAML {
		var err error
		if data, err = document.YAML(data); err != nil {
			return err
		}
	}
	_, err := w.Write(data)
	return err
}

// row writes one line of a table, with its cells made printable.
func row(w io.Writer, cells ...any) {
	texts := make([]string, len(cells))
	for i, c := range cells {
		texts[i] = printable(fmt.Sprint(c))
	}
	_, _ = io.WriteString(w, strings.TrimRight(strings.Join(texts, "\t"), "\t")+"\n")
}

// printable escapes what a terminal would obey instead of showing.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
