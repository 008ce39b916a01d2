package schema

import (
	"context"
	"io"
	"path"
	"strings"

	"github.com/bufbuild/protocompile"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// commentedConfig returns the descriptor of Config with its sources' comments,
// which generated code leaves out.
func commentedConfig() (protoreflect.MessageDescriptor, error) {
	config := (*pb.Config)(nil).ProtoReflect().Descriptor()
	file := config.ParentFile().Path()
	compiler := protocompile.Compiler{
		SourceInfoMode: protocompile.SourceInfoStandard,
		Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{Accessor: func(name string) (io.ReadCloser, error) {
			return pb.Sources.Open(strings.TrimPrefix(name, path.Dir(file)+"/"))
		}}),
	}
	files, err := compiler.Compile(context.Background(), file)
	if err != nil {
		return nil, err
	}
	return files[0].Messages().ByName(config.Name()), nil
}

// comment returns the comment above a declaration, on one line.
func comment(d protoreflect.Descriptor) string {
	return strings.Join(strings.Fields(d.ParentFile().SourceLocations().ByDescriptor(d).LeadingComments), " ")
}
