package rest

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/status"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// selectedPrefix returns what the keys that a request selects start with.
func selectedPrefix(r *http.Request) (string, error) {
	descriptor, prefix := r.URL.Query().Get("descriptor"), r.URL.Query().Get("key-prefix")
	if descriptor == "" {
		return prefix, nil
	}
	if prefix != "" {
		return "", refuse(http.StatusBadRequest, "give descriptor or key-prefix, not both")
	}
	for _, k := range intent.Kinds {
		if k.Descriptor == descriptor {
			return k.Prefix, nil
		}
	}
	return "", refuse(http.StatusBadRequest, "descriptor: %.64q is none of %s", descriptor, strings.Join(newDumpIndex().Descriptors, ", "))
}

type valueStatus struct {
	Value any `json:"value"`
}

func newValueStatus(v status.Value) valueStatus {
	m := v.Message()
	if v.State == pb.ValueState_NONEXISTENT {
		// protojson leaves out a state that is 0.
		return valueStatus{map[string]string{"key": m.GetKey(), "state": v.State.String()}}
	}
	return valueStatus{snakeMessage(m)}
}

func (a *API) schedulerStatus(r *http.Request) (any, error) {
	if key := r.URL.Query().Get("key"); key != "" {
		return newValueStatus(a.statusOf(key)), nil
	}
	prefix, err := selectedPrefix(r)
	if err != nil {
		return nil, err
	}
	list := []valueStatus{}
	for _, v := range a.Board.List(prefix) {
		list = append(list, newValueStatus(v))
	}
	return list, nil
}

// statusOf also finds a value that was stored under the canonical spelling.
func (a *API) statusOf(key string) status.Value {
	v := a.Board.Get(key)
	if canonical := a.Board.Get(intent.CanonicalKey(key)); v.State == pb.ValueState_NONEXISTENT && canonical.State != v.State {
		return canonical
	}
	return v
}

// dumpIndex is the reply to a dump that selects nothing.
type dumpIndex struct{ Descriptors, KeyPrefixes, Views []string }

func newDumpIndex() dumpIndex {
	index := dumpIndex{Views: []string{"SB", "NB", "cached"}}
	for _, k := range intent.Kinds {
		index.Descriptors, index.KeyPrefixes = append(index.Descriptors, k.Descriptor), append(index.KeyPrefixes, k.Prefix)
	}
	return index
}

// recordedValue is an item as vpp-agent's scheduler shows one.
type recordedValue struct {
	ProtoMsgName string
	ProtoMsgData *protoJSON
}

func record(item intent.Item) *recordedValue {
	if item == nil {
		return nil
	}
	return &recordedValue{intent.KindOf(item).MessageName, message(item.Message())}
}

// fromNorthbound is vpp-agent's Origin of a value that the agent was asked for.
const fromNorthbound = 1

type dumpedValue struct {
	Key      string
	Value    *recordedValue
	Origin   int
	Metadata *struct{}
}

func (a *API) schedulerDump(r *http.Request) (any, error) {
	prefix, err := selectedPrefix(r)
	if err != nil || prefix == "" {
		return newDumpIndex(), err
	}
	var items []intent.Item
	dump := []dumpedValue{}
	switch view := r.URL.Query().Get("view"); strings.ToLower(view) {
	case "", "sb":
		items, err = a.Reconciler.Dump(r.Context())
	case "cached":
		items, err = a.Reconciler.Believed(r.Context())
	case "nb":
		for _, v := range a.Board.List(prefix) {
			if v.Item != nil {
				dump = append(dump, dumpedValue{Key: v.Key, Value: record(v.Item), Origin: fromNorthbound})
			}
		}
	default:
		err = refuse(http.StatusBadRequest, "view: %.64q is none of SB, NB and cached", view)
	}
	for _, item := range items {
		if key := item.Key(); strings.HasPrefix(key, prefix) {
			dump = append(dump, dumpedValue{Key: key, Value: record(item), Origin: fromNorthbound})
		}
	}
	slices.SortFunc(dump, func(a, b dumpedValue) int { return cmp.Compare(a.Key, b.Key) })
	return dump, err
}
