package document

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"
)

// decoder fills messages from YAML trees, guided by the messages' types, so a
// value's text means what its field needs and never what YAML would guess.
type decoder struct {
	file   string
	report Error
}

func (d *decoder) place(n *yaml.Node, path string) Place {
	return Place{File: d.file, Line: n.Line, Path: path}
}

func (d *decoder) fail(n *yaml.Node, path, format string, args ...any) {
	d.report.Add(Problem{Place: d.place(n, path), Cause: fmt.Sprintf(format, args...)})
}

// Err returns the problems so far as an *Error, in the order of their lines, or nil.
func (d *decoder) Err() error {
	slices.SortStableFunc(d.report.Problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return d.report.OrNil()
}

// isExtension reports whether a key at a file's top is for editors, or a home for anchors.
func isExtension(key string) bool { return key == "$schema" || strings.HasPrefix(key, "x-") }

func join(path, name string) string {
	if path == "" || name == "" {
		return path + name
	}
	return path + "." + name
}

// member is one field of a mapping.
type member struct {
	field protoreflect.FieldDescriptor
	// value is never an alias.
	key, value *yaml.Node
}

// unset reports whether the field is as good as absent. A message with nothing
// after its colon is present, since `redundancy:` asks for redundancy.
func (m member) unset() bool {
	if m.value.Value == "" && m.field.Message() != nil && m.field.Message() != durationType {
		return false
	}
	return isNull(m.value)
}

var durationType = (*durationpb.Duration)(nil).ProtoReflect().Descriptor()

// members returns the fields of a mapping, with those that `<<` merges in.
func (d *decoder) members(n *yaml.Node, m protoreflect.MessageDescriptor, path string) []member {
	if n = resolve(n); n.Kind != yaml.MappingNode {
		if !isNull(n) {
			d.fail(n, path, "expected a mapping of fields, such as {}, but found %s", describe(n))
		}
		return nil
	}
	var found []member
	var merged []*yaml.Node
	table := fieldsBySpelling(m)
	for i := 0; i < len(n.Content) && !d.report.More; i += 2 {
		key, value := resolve(n.Content[i]), resolve(n.Content[i+1])
		next := member{table[key.Value], key, value}
		switch {
		case key.Value == "<<" && value.Kind == yaml.SequenceNode:
			merged = append(merged, value.Content...)
		case key.Value == "<<":
			merged = append(merged, value)
		case next.field == nil:
			d.unknown(key, value, m, path)
		default:
			if rival := next.rivalIn(found); rival == nil {
				found = append(found, next)
			} else if at := join(path, next.field.JSONName()); rival.field == next.field {
				d.fail(key, at, "duplicate key: it is also on line %d", rival.key.Line)
			} else {
				d.fail(key, at, "it excludes %s on line %d; keep one of them", rival.field.JSONName(), rival.key.Line)
			}
		}
	}
	for _, source := range merged {
		for _, next := range d.members(source, m, path) {
			if next.rivalIn(found) == nil {
				found = append(found, next)
			}
		}
	}
	return found
}

// rivalIn finds the member that has the same field, or another of its oneof.
func (m member) rivalIn(members []member) *member {
	oneof := m.field.ContainingOneof()
	for i, o := range members {
		if o.field == m.field || oneof != nil && o.field.ContainingOneof() == oneof && !o.unset() && !m.unset() {
			return &members[i]
		}
	}
	return nil
}

func (d *decoder) unknown(key, value *yaml.Node, m protoreflect.MessageDescriptor, path string) {
	name := key.Value
	switch {
	case key.Kind != yaml.ScalarNode:
		d.fail(key, path, "expected a field's name but found %s", describe(key))
	case m == configType && isExtension(name):
	case slices.Contains(Foreign(m), name):
		if !isEmpty(value) {
			d.report.Add(Problem{
				Place: d.place(key, join(path, name)), Unimplemented: true,
				Cause: "this part of vpp-agent's configuration is not implemented; remove it or leave it empty",
			})
		}
	default:
		// In {secret:text} the value is part of the key, and must not be shown.
		var hint string
		if end := strings.IndexAny(name, ":= "); end > 0 && isNull(value) {
			name, hint = name[:end], "put a colon and a space after the name"
		} else if home := sectionOf(name); m == configType && home != "" {
			hint = "it belongs under " + home
		} else {
			hint = Suggest(name, fieldNames(m))
		}
		if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) || len(name) > 64 || name == "" {
			name = fmt.Sprintf("%.64q", name)
		}
		d.fail(key, join(path, name), "unknown field; %s", hint)
	}
}

// elements calls visit with each entry of a list.
func (d *decoder) elements(n *yaml.Node, path string, visit func(n *yaml.Node, path string)) {
	if n.Kind != yaml.SequenceNode && !isNull(n) {
		d.fail(n, path, "expected a list but found %s; put it in [ ] or after a dash", describe(n))
		return
	}
	for i := 0; i < len(n.Content) && !d.report.More; i++ {
		if at := path + "[" + strconv.Itoa(i) + "]"; isNull(resolve(n.Content[i])) {
			d.fail(n.Content[i], at, "the entry is empty; fill it in or remove it")
		} else {
			visit(n.Content[i], at)
		}
	}
}

func (d *decoder) message(n *yaml.Node, m protoreflect.Message, path string) {
	switch known := m.Interface().(type) {
	case *durationpb.Duration:
		if v, err := parseDuration(n); err != nil {
			d.fail(n, path, "%v", err)
		} else {
			proto.Merge(known, durationpb.New(v))
		}
		return
	case *structpb.Struct:
		// Such a field is unimplemented: all that matters is that it is there.
		if !isEmpty(n) {
			known.Fields = map[string]*structpb.Value{"set": structpb.NewBoolValue(true)}
		}
		return
	}
	for _, f := range d.members(n, m.Descriptor(), path) {
		at := join(path, f.field.JSONName())
		switch {
		case f.unset():
		case f.field.IsList():
			list := m.Mutable(f.field).List()
			d.elements(f.value, at, func(n *yaml.Node, at string) {
				list.Append(d.value(resolve(n), f.field, list.NewElement(), at))
			})
		default:
			m.Set(f.field, d.value(f.value, f.field, m.NewField(f.field), at))
		}
	}
}

// value decodes n for a field. After a fault it returns the field's blank value.
func (d *decoder) value(n *yaml.Node, f protoreflect.FieldDescriptor, blank protoreflect.Value, path string) protoreflect.Value {
	if f.Message() != nil {
		d.message(n, blank.Message(), path)
		return blank
	}
	v, err := parseScalar(n, f)
	if err != nil {
		d.fail(n, path, "%v", err)
		return blank
	}
	return v
}

// locate follows a path such as segmentLists[0].segments[2] down from n. It
// returns the last node that exists, and whether that is the path's end.
func locate(n *yaml.Node, m protoreflect.MessageDescriptor, path string) (*yaml.Node, bool) {
	at := n
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' || r == ']' }) {
		if i, err := strconv.Atoi(step); err == nil && i < len(n.Content) {
			at, n = n.Content[i], n.Content[i]
			continue
		}
		if m == nil {
			return at, false
		}
		members := new(decoder).members(n, m, "")
		i := slices.IndexFunc(members, func(f member) bool { return f.field.JSONName() == step })
		if i < 0 {
			return at, false
		}
		at, n, m = members[i].key, members[i].value, members[i].field.Message()
	}
	return at, true
}
