package lab

import (
	"bytes"
	"context"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Prefix starts each of the node's keys in etcd. The methods of Node take and
// return keys without it.
func (n *Node) Prefix() string { return etcd.Prefix(n.Name) }

// Put writes the intents of a configuration, in YAML or JSON, to etcd in one
// transaction, and returns their keys.
func (n *Node) Put(ctx context.Context, configuration []byte) ([]string, error) {
	return n.transact(ctx, configuration, func(item intent.Item) clientv3.Op {
		return clientv3.OpPut(n.Prefix()+item.Key(), string(document.EncodeValue(item.Message())))
	})
}

// Delete removes the intents of a configuration from etcd in one transaction,
// and returns their keys.
func (n *Node) Delete(ctx context.Context, configuration []byte) ([]string, error) {
	return n.transact(ctx, configuration, func(item intent.Item) clientv3.Op { return clientv3.OpDelete(n.Prefix() + item.Key()) })
}

func (n *Node) transact(ctx context.Context, configuration []byte, op func(intent.Item) clientv3.Op) (keys []string, err error) {
	nodes, err := document.Load("intents", bytes.NewReader(configuration), n.Name)
	if err != nil {
		return nil, err
	}
	var ops []clientv3.Op
	for _, node := range nodes {
		if node.Label != n.Name {
			return nil, fmt.Errorf("the intents are labelled %s, not %s", node.Label, n.Name)
		}
		for _, in := range node.Intents {
			keys, ops = append(keys, in.Item.Key()), append(ops, op(in.Item))
		}
	}
	_, err = n.lab.Client.Txn(ctx).Then(ops...).Commit()
	return keys, err
}

// putStartingIntents writes the interfaces of the node's links and the intents
// of its specification.
func (n *Node) putStartingIntents(ctx context.Context) ([]string, error) {
	links := &pb.VppConfig{}
	for name, e := range n.Ends {
		if len(e.Addresses) == 0 {
			continue
		}
		i := &pb.Interface{
			Name: name, Type: pb.Interface_AF_PACKET, Enabled: true, PhysAddress: e.MAC.String(),
			Link: &pb.Interface_Afpacket{Afpacket: &pb.AfpacketLink{HostIfName: name}},
		}
		for _, p := range e.Addresses {
			i.IpAddresses = append(i.IpAddresses, p.String())
		}
		links.Interfaces = append(links.Interfaces, i)
	}
	keys, err := n.Put(ctx, document.EncodeValue(&pb.Config{VppConfig: links}))
	if err != nil || n.spec.Intents == nil {
		return keys, err
	}
	more, err := n.Put(ctx, n.spec.Intents)
	return append(keys, more...), err
}

// Status returns what the agent has published about an intent. Without a status
// the state is NONEXISTENT. While the status is about an older value than the
// one in etcd, the state is MISSING.
func (n *Node) Status(ctx context.Context, key string) (*pb.ValueStatus, error) {
	statusKey := etcd.StatusKey(key)
	reply, err := n.lab.Client.Txn(ctx).Then(clientv3.OpGet(n.Prefix()+key), clientv3.OpGet(n.Prefix()+statusKey)).Commit()
	if err != nil {
		return nil, err
	}
	values, statuses := reply.Responses[0].GetResponseRange().GetKvs(), reply.Responses[1].GetResponseRange().GetKvs()
	status := &pb.ValueStatus{Key: key}
	if len(statuses) == 0 {
		return status, nil
	}
	if err := protojson.Unmarshal(statuses[0].GetValue(), status); err != nil {
		return nil, fmt.Errorf("%s: %w", statusKey, err)
	}
	if len(values) > 0 && status.GetRevision() < values[0].GetModRevision() {
		status.State = pb.ValueState_MISSING
	}
	return status, nil
}

// Await waits until each of the intents is in a state. NONEXISTENT waits for
// deleted intents to leave the data plane.
func (n *Node) Await(ctx context.Context, state pb.ValueState, keys ...string) error {
	return n.Agent.await(ctx, func(ctx context.Context) error {
		for ; len(keys) > 0; keys = keys[1:] {
			status, err := n.Status(ctx, keys[0])
			if err != nil {
				return err
			}
			if status.GetState() != state {
				return fmt.Errorf("%s is %s, not %s: %s %s", keys[0], status.GetState(), state, status.GetError(), status.GetDetails())
			}
		}
		return nil
	})
}
