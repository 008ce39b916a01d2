// Package store reads and writes nodes' intents in etcd, for REST and the
// command line. The agent itself acts only on what it watches.
package store

import (
	"context"
	"fmt"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// writerPrefix starts the records of who wrote what. A named writer adds one
// key, writerPrefix<name>/<unique>, to each of its transactions. A value is that
// writer's for as long as it has the record's revision, so any later write by
// any tool ends the ownership.
const writerPrefix = "writer/sixrail/v1/"

// Value is what one key under config/ holds.
type Value struct {
	// Key is as it was written, and ID is its canonical spelling.
	Key, ID string
	// Item is nil when Err says what is wrong with the value.
	Item     intent.Item
	Err      *intent.Error
	Revision int64
	// Writer is the Options.Writer of the last write, if it had one.
	Writer string
}

// Snapshot is one node's intents at one revision.
type Snapshot struct {
	Label    string
	Revision int64
	// Values are sorted by Key.
	Values []*Value
	// records are the writers' keys by their revisions.
	records map[int64]string
}

// Read returns all of a node's intents.
func Read(ctx context.Context, kv clientv3.KV, label string) (*Snapshot, error) {
	prefix := etcd.Prefix(label)
	reply, err := kv.Txn(ctx).Then(
		clientv3.OpGet(prefix+writerPrefix, clientv3.WithPrefix()),
		clientv3.OpGet(prefix+etcd.ConfigPrefix, clientv3.WithPrefix()),
	).Commit()
	if err != nil {
		return nil, fmt.Errorf("reading the intents of %s from etcd: %w", label, etcd.Explain(err))
	}
	s := &Snapshot{Label: label, Revision: reply.Header.GetRevision(), records: map[int64]string{}}
	for _, pair := range reply.Responses[0].GetResponseRange().GetKvs() {
		s.records[pair.GetModRevision()] = string(pair.GetKey()[len(prefix):])
	}
	for _, pair := range reply.Responses[1].GetResponseRange().GetKvs() {
		v := &Value{Key: string(pair.GetKey()[len(prefix):]), Revision: pair.GetModRevision()}
		v.Writer, _, _ = strings.Cut(strings.TrimPrefix(s.records[v.Revision], writerPrefix), "/")
		v.Item, v.Err = document.DecodeIntent(v.Key, pair.GetValue())
		if v.ID = v.Key; v.Item == nil || v.Item.Key() != v.Key {
			v.ID = intent.CanonicalKey(v.Key)
		}
		s.Values = append(s.Values, v)
	}
	return s, nil
}

// Config returns the valid intents as one normalised message without secrets.
// Of several keys for one intent it shows the one written last.
func (s *Snapshot) Config() *pb.Config {
	config, byID := &pb.Config{Label: s.Label}, s.byID()
	for _, v := range s.Values {
		if latest(byID[v.ID]) == v {
			intent.KindOf(v.Item).AddTo(config, intent.Redacted(v.Item.Message()))
		}
	}
	return config
}

func (s *Snapshot) byID() map[string][]*Value {
	byID := make(map[string][]*Value, len(s.Values))
	for _, v := range s.Values {
		byID[v.ID] = append(byID[v.ID], v)
	}
	return byID
}

// latest returns the valid value that was written last, or nil.
func latest(values []*Value) (last *Value) {
	for _, v := range values {
		if v.Item != nil && (last == nil || v.Revision > last.Revision) {
			last = v
		}
	}
	return last
}

// Labels lists the nodes that have any key, with one request for each.
func Labels(ctx context.Context, kv clientv3.KV) ([]string, error) {
	var labels []string
	for from, end := etcd.Root, clientv3.GetPrefixRangeEnd(etcd.Root); ; {
		reply, err := kv.Get(ctx, from, clientv3.WithRange(end), clientv3.WithKeysOnly(), clientv3.WithLimit(1))
		if err != nil {
			return nil, fmt.Errorf("listing the nodes in etcd: %w", err)
		}
		if len(reply.Kvs) == 0 {
			return labels, nil
		}
		key := string(reply.Kvs[0].GetKey())
		if label, _, ok := etcd.Split(key); ok {
			labels, from = append(labels, label), clientv3.GetPrefixRangeEnd(etcd.Prefix(label))
		} else {
			from = key + "\x00"
		}
	}
}

// Keys lists up to limit of a node's keys that start with prefix.
func Keys(ctx context.Context, kv clientv3.KV, label, prefix string, limit int64) ([]string, error) {
	reply, err := kv.Get(ctx, etcd.Prefix(label)+prefix, clientv3.WithPrefix(), clientv3.WithKeysOnly(), clientv3.WithLimit(limit))
	if err != nil {
		return nil, fmt.Errorf("listing the keys of %s in etcd: %w", label, err)
	}
	keys := make([]string, len(reply.Kvs))
	for i, pair := range reply.Kvs {
		_, keys[i], _ = etcd.Split(string(pair.GetKey()))
	}
	return keys, nil
}
