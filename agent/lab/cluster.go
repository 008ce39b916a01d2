package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
)

// memberAddress is where a member of a cluster answers, in the fabric and in every
// Sixrail node. The first is at EtcdAddress, and only it is cut by DisconnectEtcd.
func memberAddress(i int) string { return fmt.Sprintf("127.0.0.1:%d", 2379+2*i) }

func peerURL(i int) string { return fmt.Sprintf("http://127.0.0.1:%d", 2380+2*i) }

// prepareCluster makes the members, and tells the nodes of those beyond the first.
func (l *Lab) prepareCluster() error {
	var peers []string
	for i := range l.options.EtcdMembers {
		peers = append(peers, fmt.Sprintf("m%d=%s", i, peerURL(i)))
	}
	for i := range peers {
		name, client := fmt.Sprint("m", i), "http://"+memberAddress(i)
		l.Members = append(l.Members, &Process{
			name: "etcd " + name, logFile: l.dir + "/etcd-" + name + ".log", namespace: l.fabric,
			Args: []string{
				"etcd", "--name", name, "--data-dir", l.dir + "/etcd-" + name, "--initial-cluster", strings.Join(peers, ","),
				"--listen-peer-urls", peerURL(i), "--initial-advertise-peer-urls", peerURL(i),
				"--listen-client-urls", client, "--advertise-client-urls", client,
			},
		})
		for _, n := range l.Nodes {
			if i == 0 || n.Kind != Sixrail {
				continue
			}
			listener, err := n.Listen("tcp", memberAddress(i))
			if err != nil {
				return err
			}
			l.relays = append(l.relays, startRelay(listener, func(ctx context.Context) (net.Conn, error) {
				return l.fabric.DialContext(ctx, "tcp", memberAddress(i))
			}))
			n.spec.AgentFlags = append([]string{"--etcd", memberAddress(i)}, n.spec.AgentFlags...)
		}
	}
	return nil
}

// startCluster returns when the members have a leader. One that is started again
// later is not waited for, since it cannot answer without a quorum.
func (l *Lab) startCluster(ctx context.Context) error {
	if err := l.prepareCluster(); err != nil {
		return err
	}
	var endpoints []string
	for i, member := range l.Members {
		if err := member.Start(ctx); err != nil {
			return err
		}
		endpoints = append(endpoints, memberAddress(i))
	}
	l.Etcd = l.Members[0]
	l.Client.SetEndpoints(endpoints...)
	return l.Etcd.await(ctx, l.etcdAnswers)
}

// EtcdLeader returns the member that leads the lab's cluster.
func (l *Lab) EtcdLeader(ctx context.Context) (*Process, error) {
	for i, member := range l.Members {
		if !member.Running() {
			continue
		}
		status, err := l.Client.Status(ctx, memberAddress(i))
		if err != nil {
			return nil, err
		}
		if status.Leader == status.Header.GetMemberId() {
			return member, nil
		}
	}
	return nil, errors.New("etcd has no leader")
}

func (l *Lab) closeCluster() {
	for _, r := range l.relays {
		r.stop()
	}
	for _, member := range l.Members {
		member.Kill()
	}
}
