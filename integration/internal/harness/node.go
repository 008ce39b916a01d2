package harness

import (
	"context"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Node is a node of a Network. Its Agent and VPP, like the network's Etcd, can be
// killed, stopped, paused, resumed and started again.
type Node struct {
	*lab.Node
	network *Network
}

// Put writes a configuration's intents to etcd and returns their keys at once.
func (n *Node) Put(t testing.TB, configuration string) []string {
	t.Helper()
	keys, err := n.Node.Put(Context(t), []byte(configuration))
	Must(t, err)
	return keys
}

// Apply writes a configuration's intents and waits until they are in force.
func (n *Node) Apply(t testing.TB, configuration string) []string {
	t.Helper()
	keys := n.Put(t, configuration)
	n.Await(t, pb.ValueState_CONFIGURED, keys...)
	return keys
}

// Remove deletes a configuration's intents and waits until they are gone.
func (n *Node) Remove(t testing.TB, configuration string) {
	t.Helper()
	keys, err := n.Delete(Context(t), []byte(configuration))
	Must(t, err)
	n.Await(t, pb.ValueState_NONEXISTENT, keys...)
}

// Await waits until the intents with these keys are in a state.
func (n *Node) Await(t testing.TB, state pb.ValueState, keys ...string) {
	t.Helper()
	Must(t, n.Node.Await(Context(t), state, keys...))
}

// Status returns the published status of an intent.
func (n *Node) Status(t testing.TB, key string) *pb.ValueStatus {
	t.Helper()
	status, err := n.Node.Status(Context(t), key)
	Must(t, err)
	return status
}

// NodeStatus returns what the agent has published about the node.
func (n *Node) NodeStatus(t testing.TB) *pb.NodeStatus {
	t.Helper()
	reply, err := n.network.Client.Get(Context(t), n.Prefix()+"status/sixrail/v1/node")
	Must(t, err)
	var status pb.NodeStatus
	for _, kv := range reply.Kvs {
		Must(t, protojson.Unmarshal(kv.GetValue(), &status))
	}
	return &status
}

// RestartAgent kills the agent, starts another and waits until it is ready.
func (n *Node) RestartAgent(t testing.TB) {
	t.Helper()
	n.Agent.Kill()
	Must(t, n.Agent.Start(Context(t)))
	Must(t, n.AwaitReady(Context(t)))
}

// Request calls the node's agent and returns the status code and the body.
func (n *Node) Request(t testing.TB, method, path, body string) (int, string) {
	t.Helper()
	code, reply, err := n.request(Context(t), method, path, body)
	Must(t, err)
	return code, reply
}

func (n *Node) request(ctx context.Context, method, path, body string) (int, string, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+lab.AgentAddress+path, strings.NewReader(body))
	if err != nil {
		return 0, "", err
	}
	response, err := n.HTTP().Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return response.StatusCode, string(reply), err
}

// Get returns the body of a request that must succeed.
func (n *Node) Get(t testing.TB, path string) string {
	t.Helper()
	code, body := n.Request(t, http.MethodGet, path, "")
	if code != http.StatusOK {
		t.Fatalf("GET %s on %s: %d %s", path, n.Name, code, body)
	}
	return body
}

// Try runs a program in the node and returns all that it prints. There sixrail,
// vppctl and etcdctl need no flags.
func (n *Node) Try(t testing.TB, program string, args ...string) (string, error) {
	var out strings.Builder
	cmd := n.Command(Context(t), program, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	err := n.Do(cmd.Run)
	return strings.ReplaceAll(out.String(), "\r", ""), err
}

// Run is Try for a program that must succeed.
func (n *Node) Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	out, err := n.Try(t, program, args...)
	if err != nil {
		t.Fatalf("%s %s in %s: %v\n%s", program, strings.Join(args, " "), n.Name, err, out)
	}
	return out
}

// FlowTo opens a flow of numbered datagrams to an address of another host, and
// waits until the path works.
func (n *Node) FlowTo(t testing.TB, to *Node, address string) *lab.Flow {
	t.Helper()
	flow, err := lab.NewFlow(n.Namespace, to.Namespace, netip.MustParseAddr(address))
	Must(t, err)
	t.Cleanup(func() { Must(t, flow.Close()) })
	Must(t, flow.Probe(Context(t)))
	return flow
}

// Port opens one of the node's interfaces for sending and capturing frames.
func (n *Node) Port(t testing.TB, name string) *lab.Port {
	t.Helper()
	port, err := n.OpenPort(name)
	Must(t, err)
	t.Cleanup(func() { port.Close() })
	return port
}
