// Package agent tests what the agent does between etcd, REST and a real data
// plane, above all when one of them fails.
package agent

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The property test's seed and length are fixed unless flags give others.
func TestMain(m *testing.M) {
	if err := errors.Join(
		flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "15"), flag.Set("rapid.nofailfile", "true"), flag.Set("rapid.shrinktime", "5s"),
	); err != nil {
		log.Fatal(err)
	}
	harness.Main(m)
}

const (
	configured    = pb.ValueState_CONFIGURED
	pending       = pb.ValueState_PENDING
	invalid       = pb.ValueState_INVALID
	retrying      = pb.ValueState_RETRYING
	nonexistent   = pb.ValueState_NONEXISTENT
	unimplemented = pb.ValueState_UNIMPLEMENTED

	interfaceKeys = "config/vpp/v2/interfaces/"
	sidKeys       = "config/vpp/srv6/v2/localsid/"
	policyKeys    = "config/vpp/srv6/v2/policy/"
	steeringKeys  = "config/vpp/srv6/v2/steering/"
	flowKeys      = "config/sixrail/v1/merge-flow/"
)

// lone is a node without links.
const lone = `nodes: [{name: a}]`

// pair protects what h1 sends to 2001:db8:c:2::2 over two links from a to b.
// What goes to 2001:db8:c:3::2, also at h2, is merely routed.
const pair = `
nodes:
  - {name: h1, kind: host, routes: [{to: "::/0", via: "2001:db8:c:1::1"}]}
  - {name: h2, kind: host, routes: [{to: "::/0", via: "2001:db8:c:2::1"}]}
  - name: a
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:2:1::/80", nextHopAddr: "2001:db8:1::2", outgoingInterface: one}
          - {dstNetwork: "2001:db8:b:2:2::/80", nextHopAddr: "2001:db8:2::2", outgoingInterface: two}
          - {dstNetwork: "2001:db8:c:3::/64", nextHopAddr: "2001:db8:1::2", outgoingInterface: one}
        srv6Global: {encapSourceAddress: "2001:db8:a:1::", locators: ["2001:db8:b:1::/64"]}
        srv6Policies:
          - bsid: "2001:db8:b:1:b::1"
            srhEncapsulation: true
            redundancy: {}
            segmentLists: [{segments: ["2001:db8:b:2:1::7"]}, {segments: ["2001:db8:b:2:2::7"]}]
        srv6Steerings:
          - {name: studio, policyBsid: "2001:db8:b:1:b::1", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
  - name: b
    intents:
      vppConfig:
        srv6Global: {encapSourceAddress: "2001:db8:a:2::", locators: ["2001:db8:b:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:2:1::", prefixLength: 80, endFunctionM: {}}
          - {sid: "2001:db8:b:2:2::", prefixLength: 80, endFunctionM: {}}
      sixrailConfig:
        mergeFlows: [{name: studio, sids: ["2001:db8:b:2:1::7", "2001:db8:b:2:2::7"], resetTimeout: 2s}]
links:
  - {a: {node: h1, addresses: ["2001:db8:c:1::2/64"]}, b: {node: a, addresses: ["2001:db8:c:1::1/64"]}}
  - {name: one, a: {node: a, interface: one, addresses: ["2001:db8:1::1/64"]}, b: {node: b, interface: one, addresses: ["2001:db8:1::2/64"]}}
  - {name: two, a: {node: a, interface: two, addresses: ["2001:db8:2::1/64"]}, b: {node: b, interface: two, addresses: ["2001:db8:2::2/64"]}}
  - a: {node: b, addresses: ["2001:db8:c:2::1/64", "2001:db8:c:3::1/64"]}
    b: {node: h2, addresses: ["2001:db8:c:2::2/64", "2001:db8:c:3::2/64"]}
`

const protectedAddress, routedAddress = "2001:db8:c:2::2", "2001:db8:c:3::2"

func endSID(address string) string { return fmt.Sprintf(`{"sid":%q,"baseEndFunction":{}}`, address) }

// nthSID numbers SIDs within 2001:db8:5::/48.
func nthSID(n int) string { return fmt.Sprintf("2001:db8:5::%x:%x", 1+n>>16, n&0xffff) }

// manySIDs is a configuration with the first n of nthSID.
func manySIDs(n int) string {
	var text strings.Builder
	text.WriteString("vppConfig:\n  srv6Localsids:\n")
	for i := range n {
		fmt.Fprintf(&text, "    - {sid: %q, baseEndFunction: {}}\n", nthSID(i))
	}
	return text.String()
}

func save(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	harness.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// put writes a value as it is, and remove deletes one. Neither waits.
func put(t testing.TB, network *harness.Network, n *harness.Node, key, value string) {
	t.Helper()
	_, err := network.Client.Put(harness.Context(t), n.Prefix()+key, value)
	harness.Must(t, err)
}

func remove(t testing.TB, network *harness.Network, n *harness.Node, key string) {
	t.Helper()
	_, err := network.Client.Delete(harness.Context(t), n.Prefix()+key)
	harness.Must(t, err)
}

const agentURL = "http://" + lab.AgentAddress

// call makes a request that may fail.
func call(t testing.TB, client *http.Client, method, url, body string, header http.Header) (int, string, error) {
	request, err := http.NewRequestWithContext(harness.Context(t), method, url, strings.NewReader(body))
	harness.Must(t, err)
	maps.Copy(request.Header, header)
	request.Host = header.Get("Host")
	response, err := client.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return response.StatusCode, string(reply), err
}

func getJSON[T any](t testing.TB, n *harness.Node, path string) (value T) {
	t.Helper()
	harness.Must(t, json.Unmarshal([]byte(n.Get(t, path)), &value))
	return value
}

// dumped is one value of /scheduler/dump.
type dumped struct {
	Key   string
	Value struct{ ProtoMsgData map[string]any }
}

// held returns the keys under a prefix that the data plane holds.
func held(t testing.TB, n *harness.Node, prefix string) (keys []string) {
	t.Helper()
	for _, v := range getJSON[[]dumped](t, n, "/scheduler/dump?view=SB&key-prefix="+prefix) {
		keys = append(keys, v.Key)
	}
	return keys
}

// operations returns what the running agent has done, as "CREATE key".
func operations(t testing.TB, n *harness.Node) (all []string) {
	t.Helper()
	type txn struct {
		Executed []struct{ Operation, Key string }
	}
	for _, txn := range getJSON[[]txn](t, n, "/scheduler/txn-history") {
		for _, op := range txn.Executed {
			all = append(all, op.Operation+" "+op.Key)
		}
	}
	return all
}

// awaitTrouble waits until the agent is not ready, for a cause that it names.
func awaitTrouble(t testing.TB, n *harness.Node, cause string) {
	t.Helper()
	harness.Eventually(t, func() error {
		code, body, err := call(t, n.HTTP(), http.MethodGet, agentURL+"/readiness", "", nil)
		if code != http.StatusServiceUnavailable || !strings.Contains(body, cause) {
			return errors.Join(fmt.Errorf("/readiness does not blame %q: %d %s", cause, code, body), err)
		}
		return nil
	})
}

func mentions(t testing.TB, text string, parts ...string) {
	t.Helper()
	if slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) }) {
		t.Errorf("want %q in:\n%s", parts, text)
	}
}

// routes shows the data plane's IPv6 tables with its own tool.
func routes(t testing.TB, n *harness.Node) string {
	t.Helper()
	if n.VPP != nil {
		return n.Run(t, "vppctl", "show ip6 fib")
	}
	return n.Run(t, "ip", "-6", "route", "show", "table", "all")
}

// either runs one command in a node with VPP, and another in one without.
func either(t testing.TB, n *harness.Node, vppctl, shell string) {
	t.Helper()
	if n.VPP == nil {
		n.Run(t, "sh", "-ec", shell)
	} else if out := n.Run(t, "vppctl", vppctl); strings.TrimSpace(out) != "" {
		t.Fatalf("vppctl %s: %s", vppctl, out)
	}
}
