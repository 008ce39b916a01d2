package compat

import (
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/cli"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (p *promises) messages() {
	protoregistry.GlobalFiles.RangeFilesByPackage("sixrail.v1", func(file protoreflect.FileDescriptor) bool {
		p.types(file)
		return true
	})
}

// scope is a file or a message.
type scope interface {
	Messages() protoreflect.MessageDescriptors
	Enums() protoreflect.EnumDescriptors
}

func (p *promises) types(s scope) {
	for i := range s.Enums().Len() {
		enum := s.Enums().Get(i)
		for j := range enum.Values().Len() {
			value := enum.Values().Get(j)
			p.add("enum %s.%s = %d", enum.FullName(), value.Name(), value.Number())
		}
	}
	for i := range s.Messages().Len() {
		message := s.Messages().Get(i)
		p.add("message %s", message.FullName())
		for j := range message.Fields().Len() {
			p.field(message.Fields().Get(j))
		}
		p.types(message)
	}
}

func (p *promises) field(f protoreflect.FieldDescriptor) {
	kind := f.Kind().String()
	if f.Message() != nil {
		kind = string(f.Message().FullName())
	} else if f.Enum() != nil {
		kind = string(f.Enum().FullName())
	}
	if f.Cardinality() == protoreflect.Repeated {
		kind = "repeated " + kind
	} else if oneof := f.ContainingOneof(); oneof != nil {
		kind += " in " + string(oneof.Name())
	}
	p.add("field %s = %d: %s, as %s", f.FullName(), f.Number(), kind, f.JSONName())
}

func (p *promises) binaryAPI() {
	for _, m := range sixrail.AllMessages() {
		p.add("binapi %s %s", m.GetMessageName(), m.GetCrcString())
	}
}

func (p *promises) keys() {
	for _, k := range intent.Kinds {
		p.add("key %s%s: %s, the descriptor %s, %s.%s in a file, the status under %s",
			etcd.Prefix("<label>"), k.Prefix, k.Name, k.Descriptor, k.Section, k.Field, etcd.StatusKey(k.Prefix))
	}
	p.add("key %s%s", etcd.Prefix("<label>"), etcd.NodeStatusKey)
	for name := range intent.Limits() {
		p.add("limit %s", name)
	}
}

// routes reads the description, which package rest's test holds to the routes.
func (p *promises) routes() {
	api, err := openapi3.NewLoader().LoadFromFile("../rest/openapi.yaml")
	p.must(err)
	for path, item := range api.Paths.Map() {
		for method, operation := range item.Operations() {
			p.add("route %s %s", method, path)
			for _, parameter := range operation.Parameters {
				p.add("route %s %s takes %s", method, path, parameter.Value.Name)
			}
		}
	}
}

func (p *promises) commands() { p.command(cli.Commands()) }

// command leaves the defaults out, since some depend on the user.
func (p *promises) command(cmd *cobra.Command) {
	for _, name := range append(cmd.Aliases, cmd.Name()) {
		p.add("command %s%s", strings.TrimSuffix(cmd.CommandPath(), cmd.Name()), name)
	}
	for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
		flags.VisitAll(func(f *pflag.Flag) {
			if p.add("flag %s --%s %s", cmd.CommandPath(), f.Name, f.Value.Type()); f.Shorthand != "" {
				p.add("flag %s -%s is --%s", cmd.CommandPath(), f.Shorthand, f.Name)
			}
		})
	}
	for _, child := range cmd.Commands() {
		p.command(child)
	}
}
