// Package record keeps the applied plan of each network in etcd.
//
// A plan is one key without its services, and a key for each of those, so that
// no value outgrows etcd's limit. All are protojson.
package record

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/document"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// Root starts every key of every record.
	Root = "/sixrail/v1/"
	// Version is that of the stored format.
	Version = 1

	networkPrefix = Root + "network/"
	servicePrefix = Root + "service/"

	// A batch fits an etcd with default settings.
	batchOps   = 126
	batchBytes = 1 << 20
)

// ErrOvertaken says that someone else has applied the network since it was read.
var ErrOvertaken = errors.New("someone else is applying this network; try again when they have finished")

// Record is what etcd holds of one network.
type Record struct {
	// Plan is nil if the network has not been applied. Its services are sorted by ID.
	Plan *pb.Plan

	network string
	// revision is that of the network's key, or 0.
	revision int64
	services map[string][]byte
}

func (r *Record) key() string        { return networkPrefix + r.network }
func (r *Record) serviceKey() string { return servicePrefix + r.network + "/" }

// Read returns the record of a network, which may be empty.
func Read(ctx context.Context, kv clientv3.KV, network string) (*Record, error) {
	r := &Record{network: network, services: map[string][]byte{}}
	reply, err := kv.Txn(ctx).Then(clientv3.OpGet(r.key()), clientv3.OpGet(r.serviceKey(), clientv3.WithPrefix())).Commit()
	if err != nil {
		return nil, fmt.Errorf("reading the plan of %s from etcd: %w", network, err)
	}
	services := reply.Responses[1].GetResponseRange().GetKvs()
	for _, pair := range services {
		r.services[string(pair.GetKey())] = pair.GetValue()
	}
	heads := reply.Responses[0].GetResponseRange().GetKvs()
	if len(heads) == 0 {
		return r, nil
	}
	r.revision = heads[0].GetModRevision()
	if r.Plan, err = decodePlan(heads[0]); err != nil {
		return nil, err
	}
	for _, pair := range services {
		s := new(pb.Plan_Service)
		if err := decode(pair, s); err != nil {
			return nil, err
		}
		r.Plan.Services = append(r.Plan.Services, s)
	}
	slices.SortStableFunc(r.Plan.GetServices(), func(a, b *pb.Plan_Service) int { return cmp.Compare(a.GetId(), b.GetId()) })
	return r, nil
}

// Networks returns the plan of every applied network, by name and without services.
func Networks(ctx context.Context, kv clientv3.KV) ([]*pb.Plan, error) {
	reply, err := kv.Get(ctx, networkPrefix, clientv3.WithPrefix())
	if err != nil {
		return nil, fmt.Errorf("listing the networks in etcd: %w", err)
	}
	plans := make([]*pb.Plan, len(reply.Kvs))
	for i, pair := range reply.Kvs {
		if plans[i], err = decodePlan(pair); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

func decodePlan(pair *mvccpb.KeyValue) (*pb.Plan, error) {
	plan := new(pb.Plan)
	if err := decode(pair, plan); err != nil {
		return nil, err
	}
	if plan.GetVersion() != Version {
		return nil, fmt.Errorf("%s in etcd has version %d, and this program knows %d; use the release that wrote it",
			pair.GetKey(), plan.GetVersion(), Version)
	}
	plan.Network = strings.TrimPrefix(string(pair.GetKey()), networkPrefix)
	return plan, nil
}

func decode(pair *mvccpb.KeyValue, m proto.Message) error {
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(pair.GetValue(), m); err != nil {
		return fmt.Errorf("%s in etcd cannot be read: %w; restore it, or delete it to have that part planned anew", pair.GetKey(), err)
	}
	return nil
}

// Write replaces the record. It fails with ErrOvertaken if another write has come
// since this one's read. One that is interrupted leaves some services as they were.
func (r *Record) Write(ctx context.Context, kv clientv3.KV, plan *pb.Plan) error {
	head := proto.CloneOf(plan)
	head.Services = nil
	revision, err := r.commit(ctx, kv, clientv3.OpPut(r.key(), string(document.EncodeValue(head))))
	if err != nil {
		return err
	}
	r.revision = revision
	var ops []clientv3.Op
	services := map[string][]byte{}
	for _, s := range plan.GetServices() {
		key, value := r.serviceKey()+s.GetName(), document.EncodeValue(s)
		if services[key] = value; !bytes.Equal(r.services[key], value) {
			ops = append(ops, clientv3.OpPut(key, string(value)))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(r.services)) {
		if services[key] == nil {
			ops = append(ops, clientv3.OpDelete(key))
		}
	}
	for len(ops) > 0 {
		n := 1
		for size := len(ops[0].ValueBytes()); n < min(len(ops), batchOps) && size < batchBytes; n++ {
			size += len(ops[n].ValueBytes())
		}
		if _, err := r.commit(ctx, kv, ops[:n]...); err != nil {
			return err
		}
		ops = ops[n:]
	}
	r.Plan, r.services = plan, services
	return nil
}

// Check fails with ErrOvertaken if etcd no longer holds this record.
func (r *Record) Check(ctx context.Context, kv clientv3.KV) error {
	_, err := r.commit(ctx, kv)
	return err
}

// Delete removes the record, unless it has been overtaken.
func (r *Record) Delete(ctx context.Context, kv clientv3.KV) error {
	_, err := r.commit(ctx, kv, clientv3.OpDelete(r.key()), clientv3.OpDelete(r.serviceKey(), clientv3.WithPrefix()))
	return err
}

func (r *Record) commit(ctx context.Context, kv clientv3.KV, ops ...clientv3.Op) (revision int64, err error) {
	reply, err := kv.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(r.key()), "=", r.revision)).Then(ops...).Commit()
	switch {
	case err != nil:
		return 0, fmt.Errorf("keeping the plan of %s in etcd: %w", r.network, err)
	case !reply.Succeeded:
		return 0, ErrOvertaken
	}
	return reply.Header.GetRevision(), nil
}
