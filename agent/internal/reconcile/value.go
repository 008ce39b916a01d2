package reconcile

import (
	"fmt"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Value is what etcd holds, or has ceased to hold, under one key.
type Value struct {
	// Key is as it was written.
	Key string
	// Created and Revision are the revisions of the key's first and last write.
	Created, Revision int64
	// One of these three is set.
	Item    intent.Item
	Err     *intent.Error
	Deleted bool
}

// Decode reads and checks the data under a key.
func Decode(key string, data []byte) (intent.Item, *intent.Error) {
	fail := func(problems ...intent.Problem) (intent.Item, *intent.Error) {
		return nil, &intent.Error{Problems: problems}
	}
	kind := intent.KindOfKey(key)
	if kind == nil {
		return fail(intent.Problem{Cause: fmt.Sprintf("the kind of intent at %.200q is not implemented", key), Unimplemented: true})
	}
	m := kind.New()
	if err := document.DecodeValue(data, m); err != nil {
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
