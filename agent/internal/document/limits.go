package document

import (
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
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

// estimateValues counts keys and values by their punctuation, and never finds
// fewer than two in three. The parser builds a whole tree before it returns, so
// this is what bounds its memory.
func estimateValues(text []byte) (n int) {
	paired := false
	for i, c := range text {
		switch c {
		case '[', '{':
			n, paired = n+1, false
		case '?':
			n += 2
		case ',':
			// Without a colon, an entry may still be a key with an empty value.
			if !paired {
				n += 2
			}
			paired = false
		case '-':
			if !alphanumericAt(text, i+1) {
				n++
			}
		case ':':
			if !alphanumericAt(text, i+1) || !alphanumericAt(text, i-1) {
				n, paired = n+2, true
			}
		}
	}
	return n
}

func alphanumericAt(text []byte, i int) bool {
	return i >= 0 && i < len(text) && (text[i] >= '0' && text[i] <= '9' || text[i]|0x20 >= 'a' && text[i]|0x20 <= 'z')
}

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
	n.Value = strings.ReplaceAll(n.Value, doubleColon, "::")
	before, own := m.total, extent{values: 1, bytes: len(n.Value), depth: 1}
	switch {
	case n.Kind == yaml.AliasNode:
		var complete bool
		if own, complete = m.anchors[n.Alias]; !complete {
			return 0, errorAt(n.Line, fmt.Errorf("the alias *%.64s is inside its own anchor", n.Value))
		}
	case strings.Contains(n.Value, notUTF8):
		return 0, errorAt(n.Line, errEncoding)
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
		return 0, errorAt(n.Line, err)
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
