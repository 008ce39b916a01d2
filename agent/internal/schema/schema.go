// Package schema describes files of intents as a JSON Schema, from which
// editors complete and check them.
package schema

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"sync"
	"unicode"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sixrail/sixrail/agent/internal/document"
)

// JSON returns the schema of one document, in draft 7, which editors know best.
// It offers the usual spellings and accepts the others. It knows the shapes of
// the messages and leaves the rest of the checks to package intent. The caller
// must not modify the result.
func JSON() []byte { return generated() }

var generated = sync.OnceValue(func() []byte {
	config, err := commentedConfig()
	if err != nil {
		panic(fmt.Sprintf("schema: the embedded .proto files do not compile: %v", err))
	}
	defs := definitions{}
	root := defs.message(config)
	root["$schema"], root["title"], root["definitions"] = "http://json-schema.org/draft-07/schema#", "Sixrail intents", defs
	root["patternProperties"].(object)[`^(x-|\$schema$)`] = true
	data, err := json.MarshalIndent(root, "", "  ")
	if err != nil {
		panic(err)
	}
	return append(data, '\n')
})

type object = map[string]any

// definitions holds the schemas of the named types.
type definitions object

// refer returns a reference to a definition, which build makes if it is new.
func (defs definitions) refer(name string, build func() object) object {
	if defs[name] == nil {
		defs[name] = build()
	}
	return object{"$ref": "#/definitions/" + name}
}

func typeName(d protoreflect.Descriptor) string {
	return strings.TrimPrefix(string(d.FullName()), string(d.ParentFile().Package())+".")
}

func (defs definitions) message(m protoreflect.MessageDescriptor) object {
	// Editors complete from properties but not from patterns.
	properties, patterns := object{}, object{}
	for i := range m.Fields().Len() {
		f := m.Fields().Get(i)
		names := document.Spellings(f)
		properties[names[0]] = defs.field(f)
		if len(names) > 1 {
			patterns[oneOf(names[1:])] = defs.shape(f)
		}
	}
	if names := document.Foreign(m); len(names) > 0 {
		patterns[oneOf(names)] = defs.refer("Unimplemented", unimplemented)
	}
	return describe(object{
		"type": []string{"object", "null"}, "properties": properties, "patternProperties": patterns, "additionalProperties": false,
	}, comment(m))
}

func oneOf(names []string) string { return "^(" + strings.Join(names, "|") + ")$" }

func describe(schema object, text string) object {
	if text != "" {
		schema["description"] = text
	}
	return schema
}

func (defs definitions) field(f protoreflect.FieldDescriptor) object {
	schema, text := defs.shape(f), comment(f)
	if m := f.Message(); m != nil && m.ParentFile().Package() == f.ParentFile().Package() {
		text = cmp.Or(text, comment(m))
	}
	if schema["$ref"] != nil && text != "" {
		// Draft 7 disregards whatever stands beside a reference.
		schema = object{"allOf": []object{schema}}
	}
	return describe(schema, text)
}

func (defs definitions) shape(f protoreflect.FieldDescriptor) object {
	if f.IsList() {
		return object{"type": []string{"array", "null"}, "items": defs.element(f)}
	}
	return defs.element(f)
}

func (defs definitions) element(f protoreflect.FieldDescriptor) object {
	switch f.Kind() {
	case protoreflect.StringKind:
		// YAML gives an editor a number for `name: 100`, whose text Sixrail keeps.
		return object{"type": []string{"string", "number", "boolean", "null"}}
	case protoreflect.BoolKind:
		return defs.refer("Boolean", func() object {
			return object{"type": []string{"boolean", "string", "null"}, "pattern": anyCase([]string{"true", "false", "yes", "no", "on", "off"})}
		})
	case protoreflect.Uint32Kind, protoreflect.Uint64Kind:
		return defs.refer("Number", func() object {
			return object{
				"type": []string{"integer", "string", "null"}, "minimum": 0, "maximum": uint32(math.MaxUint32),
				"pattern": `^\s*(0[xX][0-9a-fA-F_]+|\+?[0-9][0-9_.]*([eE]\+?[0-9]+)?)\s*$`,
			}
		})
	case protoreflect.EnumKind:
		return defs.refer(typeName(f.Enum()), func() object { return enum(f.Enum()) })
	case protoreflect.MessageKind:
		return defs.refer(typeName(f.Message()), func() object {
			switch f.Message().FullName() {
			case "google.protobuf.Duration":
				return object{
					"type": []string{"string", "null"}, "pattern": `^\s*([0-9.]+\s*(ns|us|µs|μs|ms|s|m|h)\s*)+$`,
					"examples": []string{"100ms"},
				}
			case "google.protobuf.Struct":
				return unimplemented()
			}
			return defs.message(f.Message())
		})
	}
	panic(fmt.Sprintf("schema: %s has the type %s, which files cannot hold", f.FullName(), f.Kind()))
}

func unimplemented() object {
	return object{
		"description": "Not implemented: it must be empty.",
		"type":        []string{"object", "array", "null"}, "maxItems": 0, "additionalProperties": object{"type": []string{"object", "array", "null"}, "maxItems": 0, "maxProperties": 0},
	}
}

func enum(e protoreflect.EnumDescriptor) object {
	var names, descriptions, spellings []string
	for i := range e.Values().Len() {
		v := e.Values().Get(i)
		names, descriptions = append(names, string(v.Name())), append(descriptions, comment(v))
		spellings = append(spellings, string(v.Name()), fmt.Sprint(v.Number()))
	}
	return describe(object{"anyOf": []object{
		{"enum": names, "enumDescriptions": descriptions},
		{"type": []string{"string", "integer", "null"}, "pattern": anyCase(spellings), "minimum": 0, "maximum": len(names) - 1},
	}}, comment(e))
}

// anyCase returns a pattern for the words, since JSON Schema's have no flags.
func anyCase(words []string) string {
	var pattern strings.Builder
	for _, c := range strings.Join(words, "|") {
		switch {
		case unicode.IsLetter(c):
			fmt.Fprintf(&pattern, "[%c%c]", unicode.ToUpper(c), unicode.ToLower(c))
		case c == '_':
			pattern.WriteString("[_-]")
		default:
			pattern.WriteRune(c)
		}
	}
	return `^\s*(` + pattern.String() + `)\s*$`
}
