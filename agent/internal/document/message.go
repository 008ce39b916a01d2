package document

import (
	"bytes"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// HasKey reports whether a file's first document has one of the keys at its top,
// which tells one kind of file from another.
func HasKey(data []byte, keys ...string) (found bool) {
	text, err := prepare(data)
	if err != nil || !slices.ContainsFunc(keys, func(key string) bool { return bytes.Contains(text, []byte(key)) }) {
		return false
	}
	var seen bool
	new(decoder).parse(data, func(top *yaml.Node) {
		for i := 0; !seen && top.Kind == yaml.MappingNode && i < len(top.Content); i += 2 {
			found = found || slices.Contains(keys, top.Content[i].Value)
		}
		seen = seen || !isNull(top)
	})
	return found
}

// Source is a file that holds one message. It gathers the problems that the
// message's reader finds.
type Source struct {
	decoder
	top   *yaml.Node
	shape protoreflect.MessageDescriptor
}

// Decode reads a file of one document into m, by the rules of Load. A single value
// in the place of a message of a short type stands for its first field. The error
// is an *Error.
func Decode(name string, data []byte, m proto.Message, short ...proto.Message) (*Source, error) {
	s := &Source{decoder: decoder{file: name}, shape: m.ProtoReflect().Descriptor()}
	s.parse(data, func(top *yaml.Node) {
		switch {
		case isNull(top):
		case s.top == nil:
			s.top = top
		default:
			s.fail(top, "", "a second document starts here; keep it in a file of its own")
		}
	})
	if s.top == nil && len(s.report.Problems) == 0 {
		s.report.Add(Problem{Place: Place{File: name}, Cause: "it is empty"})
	}
	if s.top != nil {
		dropExtensions(s.top)
		expand(s.top, s.shape, short)
		s.message(s.top, m.ProtoReflect(), "")
	}
	return s, s.Err()
}

func dropExtensions(top *yaml.Node) {
	for i := len(top.Content) - 2; i >= 0 && top.Kind == yaml.MappingNode; i -= 2 {
		if isExtension(top.Content[i].Value) {
			top.Content = slices.Delete(top.Content, i, i+2)
		}
	}
}

// expand returns a tree of a message or of a list of them, with its short forms
// written out. A short form is replaced and not changed, as it may be an anchor.
func expand(n *yaml.Node, m protoreflect.MessageDescriptor, short []proto.Message) *yaml.Node {
	isShort := func(s proto.Message) bool { return s.ProtoReflect().Descriptor() == m }
	tree := resolve(n)
	if tree.Kind == yaml.ScalarNode && !isNull(tree) && slices.ContainsFunc(short, isShort) {
		key := &yaml.Node{Kind: yaml.ScalarNode, Value: m.Fields().Get(0).JSONName(), Line: n.Line}
		return &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{key, tree}, Line: n.Line}
	}
	for i, child := range tree.Content {
		if tree.Kind == yaml.SequenceNode || i%2 == 1 && tree.Content[i-1].Value == "<<" {
			tree.Content[i] = expand(child, m, short)
		} else if f := fieldsBySpelling(m)[tree.Content[i&^1].Value]; i%2 == 1 && f != nil && f.Message() != nil {
			tree.Content[i] = expand(child, f.Message(), short)
		}
	}
	return n
}

// Place returns where a path such as links[2].delay is, or what there is of it.
func (s *Source) Place(path string) Place {
	n, _ := locate(s.top, s.shape, path)
	return s.place(n, path)
}

// Fail notes a problem at a path.
func (s *Source) Fail(path, format string, args ...any) {
	s.report.Add(Problem{Place: s.Place(path), Cause: fmt.Sprintf(format, args...)})
}

// Parse checks a message whose fields are written below a path. After a problem it
// returns nil.
func (s *Source) Parse(path string, kind *intent.Kind, m proto.Message) intent.Item {
	item, err := kind.Parse(m)
	for _, p := range intent.ProblemsOf(err) {
		s.report.Add(Problem{Place: s.Place(join(path, p.Field)), Cause: p.Cause, Unimplemented: p.Unimplemented})
	}
	return item
}
