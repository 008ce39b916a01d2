package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// lineError is a fault that ends the reading of a file.
type lineError struct {
	error
	line int
}

func errorAt(line int, err error) error { return lineError{err, line} }

var errEncoding = errors.New("the text is neither UTF-8 nor UTF-16; save the file as UTF-8")

// parse calls visit with the top of each YAML or JSON document in data. The
// trees keep to the limits and have no cycle, so they are safe to walk.
func (d *decoder) parse(data []byte, visit func(*yaml.Node)) {
	if err := parseTrees(data, visit); err != nil {
		at, _ := errors.AsType[lineError](err)
		d.report.Add(Problem{Place: Place{File: d.file, Line: at.line}, Cause: err.Error()})
	}
}

func parseTrees(data []byte, visit func(*yaml.Node)) error {
	if len(data) > MaxSize {
		return errSize
	}
	text, err := prepare(data)
	if err != nil {
		return err
	}
	if estimateValues(text) > maxValues {
		return errValues
	}
	unread := bytes.NewReader(text)
	parser, m := yaml.NewDecoder(unread), meter{anchors: map[*yaml.Node]extent{}}
	for {
		var root yaml.Node
		if err := parser.Decode(&root); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return explain(err, text[:len(text)-unread.Len()])
		}
		for _, top := range root.Content {
			if _, err := m.walk(top); err != nil {
				return err
			}
			visit(top)
		}
	}
}

var parserError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

// explain gives the parser's error, which arose in read, a line and a remedy.
func explain(err error, read []byte) error {
	parts := parserError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	cause := fmt.Sprintf("%.200s", parts[2])
	if strings.HasPrefix(cause, "exceeded max depth") {
		return errorAt(line, errDepth)
	}
	if line == 0 || strings.HasPrefix(cause, "did not find expected") {
		line = faultyLine(read, err)
	}
	if remedy := remedyFor(read, line); remedy != "" {
		cause += "; " + remedy
	}
	return errorAt(line, errors.New(cause))
}

// faultyLine finds the fewest lines that fail as all of read does, because the
// parser names only the start of the list or mapping around a fault. In a large
// file it settles for the line at which the parser stopped reading.
func faultyLine(read []byte, failure error) int {
	if len(read) > 512<<10 {
		return bytes.Count(read, []byte("\n")) + 1
	}
	var ends []int
	end := 0
	for line := range bytes.Lines(read) {
		end += len(line)
		ends = append(ends, end)
	}
	return 1 + sort.Search(len(ends)-1, func(i int) bool {
		for parser := yaml.NewDecoder(bytes.NewReader(read[:ends[i]])); ; {
			if err := parser.Decode(new(yaml.Node)); err != nil {
				return err.Error() == failure.Error()
			}
		}
	})
}

var remedies = []struct {
	sign   *regexp.Regexp
	remedy string
}{
	{regexp.MustCompile(`(?m)^ *\t`), "indent with spaces, not tabs"},
	{regexp.MustCompile("\u00a0"), "replace the no-break space here or just above with a plain one"},
	{regexp.MustCompile("(?m)^```"), "remove the Markdown fence"},
	{regexp.MustCompile(`\s//|/\*`), "start a comment with #"},
	{regexp.MustCompile(notUTF8), errEncoding.Error()},
}

// remedyFor looks for a well-known slip in a line and its neighbours.
func remedyFor(text []byte, line int) string {
	var near []byte
	n := 0
	for l := range bytes.Lines(text) {
		if n++; n >= line-1 && n <= line+1 {
			near = append(near, l[:min(len(l), 1024)]...)
		}
	}
	// JSON may be indented with tabs.
	isJSON := bytes.HasPrefix(bytes.TrimSpace(text), []byte("{"))
	for i, r := range remedies {
		if r.sign.Match(near) && (i > 0 || !isJSON) {
			return r.remedy
		}
	}
	return ""
}

// resolve follows an alias.
func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// isEmpty reports whether a tree holds nothing but empty lists and mappings.
func isEmpty(n *yaml.Node) bool {
	if n = resolve(n); n.Kind != yaml.MappingNode {
		return isNull(n) || n.Kind == yaml.SequenceNode && len(n.Content) == 0
	}
	for i := 1; i < len(n.Content); i += 2 {
		if !isEmpty(n.Content[i]) {
			return false
		}
	}
	return true
}

// describe names a node's shape for an error.
func describe(n *yaml.Node) string {
	switch {
	case n.Kind == yaml.MappingNode:
		return "a mapping"
	case n.Kind == yaml.SequenceNode:
		return "a list"
	case isNull(n):
		return "nothing"
	}
	return "a single value"
}
