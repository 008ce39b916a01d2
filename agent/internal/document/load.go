// Package document reads intents as people write them: files, REST bodies and
// the values of etcd keys, in YAML or JSON.
package document

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Node is what a file holds for one node.
type Node struct {
	Label string
	// Intents are in the file's order, and free of conflicts among themselves.
	Intents []Intent
}

// Intent is a checked item and where it was written.
type Intent struct {
	Item  intent.Item
	Place Place
}

// Config returns the node's intents as one normalised message, without secrets.
func (n *Node) Config() *pb.Config {
	config := &pb.Config{Label: n.Label}
	for _, in := range n.Intents {
		intent.KindOf(in.Item).AddTo(config, intent.Redacted(in.Item.Message()))
	}
	return config
}

// Load reads and checks a file, which errors call by name. Its documents are
// gathered by their labels, and those without one belong to the given label.
// There is at least one node: a file without a document is refused, since it is
// more often an accident than a wish for no intents, which is written {}.
//
// The error is an *Error unless reading failed.
func Load(name string, r io.Reader, label string) ([]*Node, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", name, err)
	}
	l := loader{decoder: decoder{file: name}, label: label, byLabel: map[string]*Node{}}
	l.parse(data, func(top *yaml.Node) {
		if top.Kind == yaml.SequenceNode {
			// JSON has no documents, so a list stands for them.
			l.elements(top, "", l.document)
		} else if !isNull(top) {
			l.document(top, "")
		}
	})
	if len(l.nodes) == 0 && len(l.report.Problems) == 0 {
		l.report.Add(Problem{Place: Place{File: name}, Cause: "it is empty; write {} for a node without intents"})
	}
	Check(l.nodes, &l.report)
	if err := l.Err(); err != nil {
		return nil, err
	}
	return l.nodes, nil
}

type loader struct {
	decoder
	label   string
	nodes   []*Node
	byLabel map[string]*Node
}

var configType = (*pb.Config)(nil).ProtoReflect().Descriptor()

func (l *loader) document(top *yaml.Node, path string) {
	label := l.label
	var intents []Intent
	for _, section := range l.members(top, configType, path) {
		at := join(path, section.field.JSONName())
		if section.field.Message() != nil {
			intents = l.section(intents, section, at)
		} else if !section.unset() {
			text, err := scalarText(section.value)
			if err == nil && text != "" {
				label, err = text, etcd.CheckLabel(text)
			}
			if err != nil {
				l.fail(section.key, at, "%v", err)
			}
		}
	}
	node := l.byLabel[label]
	if node == nil {
		node = &Node{Label: label}
		l.byLabel[label], l.nodes = node, append(l.nodes, node)
	}
	node.Intents = append(node.Intents, intents...)
}

// section appends the valid intents of vppConfig or sixrailConfig.
func (l *loader) section(intents []Intent, section member, path string) []Intent {
	for _, f := range l.members(section.value, section.field.Message(), path) {
		kind := intent.Kinds[slices.IndexFunc(intent.Kinds, func(k *intent.Kind) bool {
			return k.Section == section.field.Name() && k.Field == f.field.Name()
		})]
		add := func(n *yaml.Node, at string) {
			if item := l.item(kind, n, at); item != nil {
				intents = append(intents, Intent{item, l.place(n, at)})
			}
		}
		if at := join(path, f.field.JSONName()); f.field.IsList() {
			l.elements(f.value, at, add)
		} else if !f.unset() {
			add(f.value, at)
		}
	}
	return intents
}

// item decodes and checks one intent. It returns nil after a problem.
func (l *loader) item(kind *intent.Kind, n *yaml.Node, path string) intent.Item {
	first, m := len(l.report.Problems), kind.New()
	l.message(n, m.ProtoReflect(), path)
	unreadable := l.report.Problems[first:]
	item, err := kind.Parse(m)
	if err == nil && len(unreadable) == 0 {
		return item
	}
	for _, p := range intent.ProblemsOf(err) {
		at, written := locate(n, m.ProtoReflect().Descriptor(), p.Field)
		place := l.place(at, join(path, p.Field))
		// A field that is missing or blank because it was unreadable is no news.
		if len(unreadable) == 0 || written && !slices.ContainsFunc(unreadable, func(u Problem) bool {
			return strings.HasPrefix(place.Path, u.Path) || strings.HasPrefix(u.Path, place.Path)
		}) {
			l.report.Add(Problem{Place: place, Cause: p.Cause, Unimplemented: p.Unimplemented})
		}
	}
	text := part(m)
	for i := first; i < len(l.report.Problems); i++ {
		l.report.Problems[i].Part = text
	}
	return nil
}

// sectionOf names the section that has a field, or returns "".
func sectionOf(field string) string {
	for _, section := range []protoreflect.Name{"vpp_config", "sixrail_config"} {
		if f := configType.Fields().ByName(section); fieldsBySpelling(f.Message())[field] != nil {
			return f.JSONName()
		}
	}
	return ""
}
