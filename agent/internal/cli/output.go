package cli

import (
	"bufio"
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
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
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
	offerChoices(cmd, "output", formats...)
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
		return writeTable(w, table)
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
	return writeEscaped(w, string(data))
}

// writeTable lines the columns up and leaves no padding at the ends of lines.
func writeTable(w io.Writer, table func(w io.Writer)) error {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	table(columns)
	if err := columns.Flush(); err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	for line := range strings.Lines(text.String()) {
		fmt.Fprintln(out, strings.TrimRight(line, " \n"))
	}
	return out.Flush()
}

// writeEscaped escapes the control characters that JSON and YAML leave as they
// are, all of which stand in double quotes.
func writeEscaped(w io.Writer, text string) error {
	out := bufio.NewWriter(w)
	for _, r := range text {
		if r >= 0x7f && r <= 0xffff && !strconv.IsGraphic(r) {
			fmt.Fprintf(out, `\u%04x`, r)
		} else {
			_, _ = out.WriteRune(r) // Flush reports it.
		}
	}
	return out.Flush()
}

// printConfigs writes nodes' intents so that they can be applied again: as YAML
// documents, or as JSON, with a list for several.
func (f *format) printConfigs(w io.Writer, configs []*pb.Config) error {
	if *f == formatJSON && len(configs) != 1 {
		list := make([]json.RawMessage, len(configs))
		for i, c := range configs {
			list[i] = document.EncodeValue(c)
		}
		return f.print(w, list, nil)
	}
	for i, c := range configs {
		if i > 0 {
			fmt.Fprintln(w, "---")
		}
		var value any = c
		if *f == formatYAML && c.GetLabel() != "" {
			// People look for the label at the top.
			value = struct {
				Label   string          `json:"label"`
				VPP     json.RawMessage `json:"vppConfig"`
				Sixrail json.RawMessage `json:"sixrailConfig"`
			}{c.GetLabel(), document.EncodeValue(c.GetVppConfig()), document.EncodeValue(c.GetSixrailConfig())}
		}
		if err := f.print(w, value, nil); err != nil {
			return err
		}
	}
	return nil
}

// note tells the operator something beside a command's report.
func note(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("sixrail:", printable(fmt.Sprintf(format, args...)))
}

// count writes a number with a regular noun.
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// row writes one line of a table, with its cells made printable.
func row(w io.Writer, cells ...any) {
	texts := make([]string, len(cells))
	for i, c := range cells {
		texts[i] = printable(fmt.Sprint(c))
	}
	fmt.Fprintln(w, strings.Join(texts, "\t"))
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
