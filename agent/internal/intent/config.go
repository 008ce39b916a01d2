package intent

import (
	"iter"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Entry is one intent of a Config message, not yet checked.
type Entry struct {
	Kind *Kind
	// Path is its place, such as vppConfig.interfaces[2].
	Path    string
	Message proto.Message
}

// Entries walks the intents of a configuration in the order of Kinds.
func Entries(config *pb.Config) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for _, k := range Kinds {
			sectionField, field := k.fields()
			section := config.ProtoReflect().Get(sectionField).Message()
			if !section.Has(field) {
				continue
			}
			path := sectionField.JSONName() + "." + field.JSONName()
			if !field.IsList() {
				if !yield(Entry{k, path, section.Get(field).Message().Interface()}) {
					return
				}
				continue
			}
			list := section.Get(field).List()
			for i := range list.Len() {
				if !yield(Entry{k, index(path, i), list.Get(i).Message().Interface()}) {
					return
				}
			}
		}
	}
}

// AddTo puts a message of the kind in its place in a configuration.
func (k *Kind) AddTo(config *pb.Config, m proto.Message) {
	sectionField, field := k.fields()
	section := config.ProtoReflect().Mutable(sectionField).Message()
	value := protoreflect.ValueOfMessage(m.ProtoReflect())
	if field.IsList() {
		section.Mutable(field).List().Append(value)
	} else {
		section.Set(field, value)
	}
}

func (k *Kind) fields() (section, field protoreflect.FieldDescriptor) {
	section = (*pb.Config)(nil).ProtoReflect().Descriptor().Fields().ByName(k.Section)
	return section, section.Message().Fields().ByName(k.Field)
}
