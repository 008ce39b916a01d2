package lab

import (
	"context"
	"net"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// The addresses at which every node finds the lab's etcd and its own agent.
const (
	EtcdAddress  = "127.0.0.1:2379"
	AgentAddress = "127.0.0.1:9191"
)

// startEtcd runs the server in the fabric's namespace, which has no other use
// for its loopback.
func (l *Lab) startEtcd(ctx context.Context) (err error) {
	l.Client, err = clientv3.New(clientv3.Config{
		Endpoints: []string{EtcdAddress}, Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
				return l.fabric.DialContext(ctx, "tcp", address)
			}),
			grpc.WithConnectParams(grpc.ConnectParams{
				Backoff:           backoff.Config{BaseDelay: pollInterval, Multiplier: 1.5, MaxDelay: 100 * time.Millisecond},
				MinConnectTimeout: patience,
			}),
		},
	})
	if err != nil {
		return err
	}
	if l.options.EtcdMembers > 0 {
		return l.startCluster(ctx)
	}
	l.Etcd = &Process{
		name: "etcd", logFile: l.dir + "/etcd.log", namespace: l.fabric, ready: l.etcdAnswers,
		Args: []string{l.options.Binary, "lab", "etcd", l.dir + "/etcd"},
	}
	return l.Etcd.Start(ctx)
}

func (l *Lab) etcdAnswers(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_, err := l.Client.Get(ctx, "/")
	return err
}

func (l *Lab) dialEtcd(ctx context.Context) (net.Conn, error) {
	return l.fabric.DialContext(ctx, "tcp", EtcdAddress)
}

// ConnectEtcd makes the lab's etcd answer at EtcdAddress in the node, as it does
// from the start.
func (n *Node) ConnectEtcd() error {
	listener, err := n.Listen("tcp", EtcdAddress)
	if err == nil {
		n.relay = startRelay(listener, n.lab.dialEtcd)
	}
	return err
}

// DisconnectEtcd breaks the node's connections to etcd and frees EtcdAddress in it.
func (n *Node) DisconnectEtcd() {
	if n.relay != nil {
		n.relay.stop()
		n.relay = nil
	}
}
