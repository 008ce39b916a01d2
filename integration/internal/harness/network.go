package harness

import (
	"cmp"
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

// Network is a lab that ends with its test.
type Network struct{ *lab.Lab }

// Start builds a topology, written as in configs/labs, and returns when its
// intents are in force. It skips the test if the data plane is not installed.
func Start(t testing.TB, dataplane, topology string) *Network {
	t.Helper()
	return StartWith(t, lab.Options{Dataplane: dataplane}, topology)
}

// StartWith is Start with more options.
func StartWith(t testing.TB, options lab.Options, topology string) *Network {
	t.Helper()
	if options.Dataplane == "vpp" {
		Need(t, "vpp")
	}
	options.Binary = cmp.Or(options.Binary, Binary())
	parsed, err := lab.ParseTopology([]byte(topology))
	Must(t, err)
	l, err := lab.Start(t.Context(), parsed, options)
	Must(t, err)
	network := &Network{l}
	t.Cleanup(func() {
		if t.Failed() {
			network.explain(t)
		}
		Must(t, l.Close())
	})
	return network
}

// Node returns a node of the topology.
func (n *Network) Node(name string) *Node {
	node := n.Lab.Node(name)
	if node == nil {
		panic("the topology has no node " + name)
	}
	return &Node{node, n}
}

var tellingSample = regexp.MustCompile(`(?m)^sixrail_(drops|events|flow|intents|operations|\w+_packets).* [1-9].*$`)

// explain prints what helps to find a fault.
func (n *Network) explain(t testing.TB) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	show := func(node *lab.Node, title, text string) {
		const most = 120
		if lines := strings.Split(strings.TrimSpace(text), "\n"); lines[0] != "" {
			t.Logf("--- %s: %s\n%s", node.Name, title, strings.Join(lines[max(0, len(lines)-most):], "\n"))
		}
	}
	for _, node := range n.Nodes {
		if node.Agent == nil {
			continue
		}
		show(node, "agent", node.Agent.Log())
		if _, body, err := (&Node{node, n}).request(ctx, "GET", "/metrics", ""); err == nil {
			show(node, "counters", strings.Join(tellingSample.FindAllString(body, -1), "\n"))
		}
		if node.VPP == nil {
			continue
		}
		show(node, "VPP", node.VPP.Log())
		for _, command := range []string{"show errors", "show interface", "show trace max 5"} {
			if out, err := node.VPP.CLI(ctx, command); err == nil {
				show(node, command, out)
			}
		}
	}
}
