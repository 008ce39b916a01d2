package document

import (
	"fmt"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// DecodeIntent reads and checks the value of a key below a node's prefix. A
// value that is not under a spelling of its own key is invalid.
func DecodeIntent(key string, data []byte) (intent.Item, *intent.Error) {
	fail := func(problems ...intent.Problem) (intent.Item, *intent.Error) {
		return nil, &intent.Error{Problems: problems}
	}
	kind := intent.KindOfKey(key)
	if kind == nil {
		return fail(intent.Problem{Cause: fmt.Sprintf("the kind of intent at %.200q is not implemented", key), Unimplemented: true})
	}
	m := kind.New()
	if err := DecodeValue(data, m); err != nil {
		return fail(intent.ProblemsOf(err)...)
	}
	item, err := kind.Parse(m)
	if err != nil {
		return fail(intent.ProblemsOf(err)...)
	}
	if own := item.Key(); own != key && own != intent.CanonicalKey(key) {
		return fail(intent.Problem{Field: "key", Cause: "the value belongs under " + own + "; move it there or correct it"})
	}
	return item, nil
}

// DecodeValue reads the value of an etcd key into m. It takes protojson and all
// that Load takes for one intent. The error is an *intent.Error.
func DecodeValue(data []byte, m proto.Message) error {
	if len(data) <= MaxSize && (protojson.UnmarshalOptions{RecursionLimit: maxDepth}).Unmarshal(data, m) == nil {
		return nil
	}
	proto.Reset(m)
	var d decoder
	var documents []*yaml.Node
	d.parse(data, func(n *yaml.Node) { documents = append(documents, n) })
	switch {
	case len(d.report.Problems) > 0:
		d.report.Problems[0].Cause = "the value cannot be read as JSON: " + d.report.Problems[0].Cause
	case len(documents) != 1 || documents[0].Kind != yaml.MappingNode:
		d.report.Add(Problem{Cause: "the value must be one JSON object"})
	default:
		d.message(documents[0], m.ProtoReflect(), "")
	}
	if len(d.report.Problems) == 0 {
		return nil
	}
	err := &intent.Error{}
	for _, p := range d.report.Problems {
		err.Problems = append(err.Problems, intent.Problem{Field: p.Path, Cause: p.Cause})
	}
	return err
}
