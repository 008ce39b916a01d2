package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"go.yaml.in/yaml/v4"
	"go.yaml.in/yaml/v4/plugin/loaderlimits"
	"go.yaml.in/yaml/v4/plugin/tabindent"
)

// The limits of one file. Size and values count again with aliases expanded.
const (
	// MaxSize is the most bytes in a file or a request body.
	MaxSize   = 32 << 20
	maxValues = 2_000_000
	maxDepth  = 32
)

var (
	errSize   = fmt.Errorf("it is past the limit %q of %d MiB; split it", "fileSize", MaxSize>>20)
	errValues = fmt.Errorf("it is past the limit %q of %d keys and values; split it", "fileValues", maxValues)
	errDepth  = fmt.Errorf("it is nested past the limit %q of %d", "fileDepth", maxDepth)
)

// parse calls visit with the top of each YAML or JSON document in data. The
// trees keep to the limits and have no cycle, so they are safe to walk.
func (d *decoder) parse(data []byte, visit func(*yaml.Node)) {
	err := parseTrees(data, visit)
	if err == nil {
		return
	}
	p := Problem{Place: Place{File: d.file}, Cause: err.Error()}
	if e, ok := errors.AsType[*yaml.LoadError](err); ok {
		p.Line, p.Cause = e.Mark.Line, e.Message
		if e.ContextMsg != "" && e.ContextMark.Line != p.Line {
			p.Cause += fmt.Sprintf(" %s from line %d", e.ContextMsg, e.ContextMark.Line)
		}
	}
	d.report.Add(p)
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
	depth := loaderlimits.DepthFunc(func(depth int, _ *yaml.DepthContext) error {
		if depth > maxDepth {
			return errDepth
		}
		return nil
	})
	loader, err := yaml.NewLoader(bytes.NewReader(text), yaml.WithPlugin(loaderlimits.New(depth), tabindent.New()))
	if err != nil {
		return err
	}
	m := meter{anchors: map[*yaml.Node]extent{}}
	for {
		var root yaml.Node
		if err := loader.Load(&root); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, top := range root.Content {
			if _, err := m.walk(top); err != nil {
				return err
			}
			visit(top)
		}
	}
}

// estimateValues counts the punctuation that introduces a key or a value. The
// parser builds a whole tree before it returns, so this is what bounds its
// memory: a mark never yields more than two nodes.
func estimateValues(text []byte) (n int) {
	for i, c := range text {
		switch c {
		case ',', '[', '{', '?':
			n++
		case '-', ':':
			// These are plain text inside a name or an address.
			if i == 0 || i+1 == len(text) || !isAlphanumeric(text[i+1]) || c == ':' && !isAlphanumeric(text[i-1]) {
				n++
			}
		}
	}
	return n
}

func isAlphanumeric(c byte) bool { return c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z' }

// extent is the size of a tree with its aliases expanded.
type extent struct{ values, bytes, depth int }

// meter measures a file's trees without expanding their aliases. On its way it
// restores the text that prepare replaced.
type meter struct {
	total   extent
	anchors map[*yaml.Node]extent
}

// walk returns the depth of the tree under n.
func (m *meter) walk(n *yaml.Node) (int, error) {
	before, own := m.total, extent{values: 1, bytes: len(n.Value), depth: 1}
	switch {
	case n.Kind == yaml.AliasNode:
		var complete bool
		if own, complete = m.anchors[n.Alias]; !complete {
			return 0, errorAt(n, fmt.Errorf("the alias *%.64s is inside its own anchor", n.Value))
		}
	case strings.Contains(n.Value, notUTF8):
		return 0, errorAt(n, errors.New("the text is neither UTF-8 nor UTF-16; save the file as UTF-8"))
	default:
		n.Value = strings.ReplaceAll(n.Value, doubleColon, "::")
	}
	m.total.values += own.values
	m.total.bytes += own.bytes
	for _, child := range n.Content {
		depth, err := m.walk(child)
		if err != nil {
			return 0, err
		}
		own.depth = max(own.depth, depth+1)
	}
	if err := m.check(own.depth); err != nil {
		if n.Kind == yaml.AliasNode {
			err = fmt.Errorf("with its aliases expanded, %w", err)
		}
		return 0, errorAt(n, err)
	}
	if n.Anchor != "" {
		m.anchors[n] = extent{m.total.values - before.values, m.total.bytes - before.bytes, own.depth}
	}
	return own.depth, nil
}

func (m *meter) check(depth int) error {
	switch {
	case m.total.values > maxValues:
		return errValues
	case m.total.bytes > MaxSize:
		return errSize
	case depth > maxDepth:
		return errDepth
	}
	return nil
}

func errorAt(n *yaml.Node, err error) error {
	return yaml.NewLoadError(yaml.ComposerStage, err.Error(), yaml.Mark{Line: n.Line}, err)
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
