// Package lab runs networks of real Sixrail agents, VPPs and Linux kernels in
// network namespaces, with one etcd. The labs of the command line and the
// integration tests are built on it.
//
// A program calls Enter once, and may then Start any number of labs.
package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Options says what a lab runs.
type Options struct {
	// Dataplane is "vpp" or "linux". Unset, it is VPP if CheckVPP allows.
	Dataplane string
	// Binary is the sixrail program, by its absolute path. Unset, it is this one.
	Binary string
	// Plugin is the file of the VPP plugin. Unset, FindPlugin looks for it.
	Plugin string
	// NoWait makes Start return without waiting for the agents and their intents.
	NoWait bool
	// EtcdMembers, if set, runs a cluster of the installed etcd in place of the one
	// server that is built in.
	EtcdMembers int
}

// Lab is a running network.
type Lab struct {
	Dataplane string
	Nodes     []*Node
	Links     []*Link
	// Network is the topology's.
	Network *Network
	// Etcd is the server that the nodes share, and Client a connection to it. A
	// lab without a Sixrail node has neither.
	Etcd   *Process
	Client *clientv3.Client
	// Members are those of a cluster, of which Etcd is the first.
	Members []*Process

	relays  []*relay
	options Options
	dir     string
	// fabric is the namespace in which the links' ends meet.
	fabric *Namespace
}

// Start builds a lab and returns when all its intents are in force.
func Start(ctx context.Context, topology *Topology, options Options) (*Lab, error) {
	if err := errors.Join(topology.complete(), options.complete()); err != nil {
		return nil, err
	}
	dir, err := scratchDir("lab")
	if err != nil {
		return nil, err
	}
	l := &Lab{Dataplane: options.Dataplane, Network: topology.Network, options: options, dir: dir}
	if err = l.build(topology); err == nil {
		err = l.run(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (o *Options) complete() (err error) {
	if o.Binary == "" {
		if o.Binary, err = os.Executable(); err != nil {
			return err
		}
	}
	if o.Dataplane == "" {
		o.Dataplane = "vpp"
		if o.Plugin == "" && CheckVPP() != nil {
			o.Dataplane = "linux"
		}
	}
	return checkDataplane(o.Dataplane)
}

func (l *Lab) build(topology *Topology) (err error) {
	if l.fabric, err = NewNamespace(); err != nil {
		return err
	}
	if err := l.fabric.Sysctl(silence); err != nil {
		return err
	}
	for _, spec := range topology.Nodes {
		if err := l.addNode(spec); err != nil {
			return fmt.Errorf("node %s: %w", spec.Name, err)
		}
	}
	for number, spec := range topology.Links {
		link, err := l.connect(number, spec)
		if err != nil {
			return fmt.Errorf("link %s: %w", spec.Name, err)
		}
		l.Links = append(l.Links, link)
	}
	for _, n := range l.Nodes {
		if err := n.configureKernel(); err != nil {
			return fmt.Errorf("node %s: %w", n.Name, err)
		}
	}
	return nil
}

func (l *Lab) run(ctx context.Context) error {
	if !slices.ContainsFunc(l.Nodes, func(n *Node) bool { return n.Kind == Sixrail }) {
		return nil
	}
	if err := l.startEtcd(ctx); err != nil {
		return err
	}
	if err := l.applyNetwork(ctx); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, n := range l.Nodes {
		group.Go(func() error {
			if err := n.run(ctx); err != nil {
				return fmt.Errorf("node %s: %w", n.Name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func (n *Node) run(ctx context.Context) error {
	if err := n.ConnectEtcd(); err != nil || n.Kind != Sixrail {
		return err
	}
	keys, err := n.putStartingIntents(ctx)
	if err != nil {
		return fmt.Errorf("intents: %w", err)
	}
	if n.Dataplane == "vpp" {
		if err := n.startVPP(ctx); err != nil {
			return err
		}
	}
	if err := n.startAgent(ctx); err != nil || n.lab.options.NoWait {
		return err
	}
	if err := n.AwaitReady(ctx); err != nil {
		if n.VPP != nil {
			err = fmt.Errorf("%w\nVPP's log ends:\n%s", err, lastLines(n.VPP.Log(), 20))
		}
		return err
	}
	return n.Await(ctx, pb.ValueState_CONFIGURED, append(keys, n.planned...)...)
}

// Node returns the node of that name, or nil.
func (l *Lab) Node(name string) *Node {
	for _, n := range l.Nodes {
		if n.Name == name {
			return n
		}
	}
	return nil
}

// Link returns the link of that name, or nil.
func (l *Lab) Link(name string) *Link {
	for _, link := range l.Links {
		if link.Name == name {
			return link
		}
	}
	return nil
}

// Close ends the lab's processes and removes its namespaces and files.
func (l *Lab) Close() (err error) {
	for _, n := range l.Nodes {
		err = errors.Join(err, n.close())
	}
	for _, link := range l.Links {
		link.stopWires()
	}
	if l.Client != nil {
		l.Client.Close()
	}
	l.closeCluster()
	if l.Etcd != nil {
		l.Etcd.Kill()
	}
	if l.fabric != nil {
		err = errors.Join(err, l.fabric.Close())
	}
	return errors.Join(err, os.RemoveAll(l.dir))
}
