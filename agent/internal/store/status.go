package store

import (
	"context"
	"fmt"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Status is what a node's agent has published.
type Status struct {
	// Node is nil when no agent runs under the label.
	Node *pb.NodeStatus
	// Values are by the intents' keys as they were written.
	Values   map[string]*pb.ValueStatus
	revision int64
}

// ReadStatus returns the status of a node and of its intents.
func ReadStatus(ctx context.Context, kv clientv3.KV, label string) (*Status, error) {
	prefix := etcd.Prefix(label)
	reply, err := kv.Txn(ctx).Then(
		clientv3.OpGet(prefix+etcd.NodeStatusKey),
		clientv3.OpGet(prefix+etcd.StatusPrefix, clientv3.WithPrefix()),
	).Commit()
	if err != nil {
		return nil, fmt.Errorf("reading the status of %s from etcd: %w", label, err)
	}
	s := &Status{Values: map[string]*pb.ValueStatus{}, revision: reply.Header.GetRevision()}
	for _, response := range reply.Responses {
		for _, pair := range response.GetResponseRange().GetKvs() {
			s.note(pair, false)
		}
	}
	return s, nil
}

// Of returns the status of the value that a key got at a revision, or nil while
// the agent has not reported on it.
func (s *Status) Of(key string, revision int64) *pb.ValueStatus {
	if v := s.Values[key]; v.GetRevision() >= revision {
		return v
	}
	return nil
}

// statusJSON also reads what the agent of a later release publishes.
var statusJSON = protojson.UnmarshalOptions{DiscardUnknown: true}

// note takes in one key. It returns the key of the intent that it is about, or
// else its own, and whether a state or the agent's presence changed. A status
// that cannot be read counts as none.
func (s *Status) note(pair *mvccpb.KeyValue, deleted bool) (key string, changed bool) {
	_, key, _ = etcd.Split(string(pair.GetKey()))
	if key == etcd.NodeStatusKey {
		old := s.Node
		if s.Node = new(pb.NodeStatus); deleted || statusJSON.Unmarshal(pair.GetValue(), s.Node) != nil {
			s.Node = nil
		}
		return key, (old == nil) != (s.Node == nil)
	}
	key = etcd.ConfigPrefix + strings.TrimPrefix(key, etcd.StatusPrefix)
	old := s.Values[key]
	if s.Values[key] = new(pb.ValueStatus); deleted || statusJSON.Unmarshal(pair.GetValue(), s.Values[key]) != nil {
		delete(s.Values, key)
	}
	return key, old.GetState() != s.Values[key].GetState()
}
