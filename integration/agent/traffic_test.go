package agent

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// busy is the topology pair with its two flows.
type busy struct {
	*harness.Network
	a, b              *harness.Node
	protected, routed *lab.Flow
}

func newBusy(t *testing.T, network *harness.Network) busy {
	h1, h2 := network.Node("h1"), network.Node("h2")
	return busy{network, network.Node("a"), network.Node("b"), h1.FlowTo(t, h2, protectedAddress), h1.FlowTo(t, h2, routedAddress)}
}

// unharmedBy checks that a restart of agents costs no packet and no write on VPP.
// On Linux the agent is the data plane, so there it checks that all comes back.
func (n busy) unharmedBy(t *testing.T, restart func(), nodes ...*harness.Node) {
	t.Helper()
	before := held(t, n.a, "config/")
	if n.Dataplane == "linux" {
		restart()
		harness.Must(t, n.protected.Probe(harness.Context(t)))
	} else {
		harness.Hitless(t, harness.Stream(t, n.protected, restart))
		for _, node := range nodes {
			if written := operations(t, node); written != nil {
				t.Errorf("the new agent of %s wrote %q", node.Name, written)
			}
		}
	}
	if after := held(t, n.a, "config/"); !slices.Equal(before, after) {
		t.Errorf("the data plane held %q and now holds %q", before, after)
	}
}

func TestUnderTraffic(t *testing.T) {
	t.Parallel()
	harness.Run(t, pair, func(t *testing.T, network *harness.Network) {
		for _, story := range []struct {
			name string
			tell func(*testing.T, busy)
		}{
			{"a killed agent's successor adopts what is there", restartAdopts},
			{"an update leaves no gap", updateInPlace},
			{"an invalid edit takes nothing down", invalidEdit},
			{"nothing is pruned without etcd", restartWithoutEtcd},
			{"changes survive a compaction", compaction},
			{"a frozen etcd is noticed", frozenEtcd},
			{"statuses return when their lease is lost", lostLease},
			{"drift is repaired and what is foreign is left", drift},
			{"a silent path raises an alarm", alarm},
		} {
			if !t.Run(story.name, func(t *testing.T) { story.tell(t, newBusy(t, network)) }) {
				return
			}
		}
	})
}

func restartAdopts(t *testing.T, n busy) {
	n.unharmedBy(t, func() {
		n.a.RestartAgent(t)
		n.b.RestartAgent(t)
	}, n.a, n.b)
}

func updateInPlace(t *testing.T, n busy) {
	const policy = `vppConfig: {srv6Policies: [{bsid: "2001:db8:b:1:b::1", srhEncapsulation: true, redundancy: {}, segmentLists: [%s]}]}`
	const one, two = `{segments: ["2001:db8:b:2:1::7"]}`, `{segments: ["2001:db8:b:2:2::7"]}`
	before := len(operations(t, n.a))
	harness.Hitless(t, harness.Stream(t, n.protected, func() {
		for _, lists := range []string{one, one + "," + two, two, one + "," + two} {
			n.a.Apply(t, fmt.Sprintf(policy, lists))
			harness.SendMore(t, n.protected, 100)
		}
	}))
	if got := operations(t, n.a)[before:]; !slices.Equal(got, slices.Repeat([]string{"UPDATE " + policyKeys + "2001:db8:b:1:b::1"}, 4)) {
		t.Errorf("four edits led to %q", got)
	}
}

func invalidEdit(t *testing.T, n busy) {
	keys := []string{interfaceKeys + "one", steeringKeys + "studio"}
	for _, key := range keys {
		stored, err := n.Client.Get(t.Context(), n.a.Prefix()+key)
		harness.Must(t, err)
		defer n.a.Await(t, configured, key)
		defer put(t, n.Network, n.a, key, string(stored.Kvs[0].GetValue()))
	}
	harness.Hitless(t, harness.Stream(t, n.protected, func() {
		put(t, n.Network, n.a, keys[0], `{"name": "one", "type": "AF_PACKET", "ipAdresses": []}`)
		put(t, n.Network, n.a, keys[1], `{"name": `)
		n.a.Await(t, invalid, keys...)
	}))
	mentions(t, n.a.Status(t, keys[0]).GetError(), "ipAdresses", "did you mean", "stays in force")
	if n.Dataplane == "vpp" {
		n.unharmedBy(t, func() { n.a.RestartAgent(t) }, n.a)
	}
}

func restartWithoutEtcd(t *testing.T, n busy) {
	n.unharmedBy(t, func() {
		n.a.Agent.Kill()
		n.a.DisconnectEtcd()
		harness.Must(t, n.a.Agent.Start(t.Context()))
		awaitTrouble(t, n.a, "etcd")
		for _, request := range [][2]string{{http.MethodPost, "/scheduler/downstream-resync"}, {http.MethodPut, "/configuration?replace"}} {
			if code, body := n.a.Request(t, request[0], request[1], "{}"); code != http.StatusServiceUnavailable {
				t.Errorf("%s without etcd: %d %s", request, code, body)
			}
		}
		if n.Dataplane == "vpp" {
			harness.SendMore(t, n.protected, 2000)
		}
		harness.Must(t, n.a.ConnectEtcd())
		harness.Must(t, n.a.AwaitReady(t.Context()))
	}, n.a)
}

func compaction(t *testing.T, n busy) {
	const going, coming = "2001:db8:b:1:1::", "2001:db8:b:1:2::"
	put(t, n.Network, n.a, sidKeys+going, endSID(going))
	n.a.Await(t, configured, sidKeys+going)
	lists := n.a.Metric(t, "sixrail_etcd_lists_total")
	harness.Hitless(t, harness.Stream(t, n.protected, func() {
		n.a.DisconnectEtcd()
		put(t, n.Network, n.a, sidKeys+coming, endSID(coming))
		remove(t, n.Network, n.a, sidKeys+going)
		last, err := n.Client.Put(t.Context(), "/elsewhere", "")
		harness.Must(t, err)
		_, err = n.Client.Compact(t.Context(), last.Header.GetRevision(), clientv3.WithCompactPhysical())
		harness.Must(t, err)
		harness.Must(t, n.a.ConnectEtcd())
		n.a.Await(t, configured, sidKeys+coming)
		n.a.Await(t, nonexistent, sidKeys+going)
	}))
	if got := held(t, n.a, sidKeys); !slices.Equal(got, []string{sidKeys + coming}) {
		t.Errorf("the data plane holds %q", got)
	}
	if n.a.Metric(t, "sixrail_etcd_lists_total") == lists {
		t.Error("the agent did not list again, so the compaction tested nothing")
	}
}

func frozenEtcd(t *testing.T, n busy) {
	harness.Hitless(t, harness.Stream(t, n.protected, func() {
		harness.Must(t, n.Etcd.Pause())
		awaitTrouble(t, n.a, "etcd")
		if n.a.Metric(t, "sixrail_etcd_up") != 0 {
			t.Error("the metrics do not show it")
		}
		harness.Must(t, n.Etcd.Resume())
		harness.Must(t, n.a.AwaitReady(t.Context()))
		harness.Must(t, n.b.AwaitReady(t.Context()))
		n.a.Apply(t, manySIDs(1))
	}))
}

func lostLease(t *testing.T, n busy) {
	stored, err := n.Client.Get(t.Context(), n.a.Prefix()+"status/sixrail/v1/node")
	harness.Must(t, err)
	_, err = n.Client.Revoke(t.Context(), clientv3.LeaseID(stored.Kvs[0].GetLease()))
	harness.Must(t, err)
	n.a.Await(t, configured, held(t, n.a, "config/")...)
}

func drift(t *testing.T, n busy) {
	const own, foreign = "2001:db8:c:3::/64", "2001:db8:f::/64"
	either(t, n.a, "ip route add "+foreign+" via drop", "ip route add blackhole "+foreign)
	before := len(operations(t, n.a))
	either(t, n.a, "set interface ip address del host-one 2001:db8:1::1/64", "ip route del "+own)
	if code, body := n.a.Request(t, http.MethodPost, "/scheduler/downstream-resync", ""); code != http.StatusOK {
		t.Fatalf("%d %s", code, body)
	}
	if repairs := operations(t, n.a)[before:]; len(repairs) != 1 {
		t.Errorf("one fault led to %q", repairs)
	}
	harness.Must(t, n.routed.Probe(harness.Context(t)))
	mentions(t, routes(t, n.a), own, "2001:db8:1::/64")
	n.a.RestartAgent(t)
	mentions(t, routes(t, n.a), foreign)
}

func alarm(t *testing.T, n busy) {
	await := func(raised bool) {
		harness.Eventually(t, func() error {
			alarms := n.b.Status(t, flowKeys+"studio").GetAlarms()
			metric := n.b.Metric(t, "sixrail_flow_alarm", `flow="studio"`, `alarm="unprotected"`)
			rest := n.b.Get(t, "/scheduler/status?key="+flowKeys+"studio")
			if strings.HasPrefix(strings.Join(alarms, ""), "unprotected") != raised || (metric == 1) != raised || strings.Contains(rest, "unprotected") != raised {
				return fmt.Errorf("etcd has the alarms %q, the metric is %v, and REST says %s", alarms, metric, rest)
			}
			return nil
		})
	}
	passed := n.b.Metric(t, "sixrail_flow_passed_total", `flow="studio"`)
	tally := harness.Stream(t, n.protected, func() {
		await(false)
		harness.Must(t, n.Link("two").Mute(""))
		await(true)
		harness.Must(t, n.Link("two").Heal())
		await(false)
	})
	harness.Hitless(t, tally)
	mentions(t, n.b.Agent.Log(), "msg=alarm flow=studio")
	flows := getJSON[[]struct {
		Counters struct{ Passed, Duplicate int }
	}](t, n.b, "/dump/sixrail/v1/merge-flows")
	if got := flows[0].Counters; got.Passed-int(passed) < tally.Sent || got.Duplicate == 0 {
		t.Errorf("the flow counted %+v, from %v passed, for %d packets", got, passed, tally.Sent)
	}
	for _, m := range []struct {
		node        *harness.Node
		name, label string
	}{
		{n.a, "sixrail_policy_packets_total", `bsid="2001:db8:b:1:b::1"`},
		{n.a, "sixrail_interface_received_packets_total", `interface="h1"`},
		{n.b, "sixrail_sid_packets_total", `sid="2001:db8:b:2:1::"`},
	} {
		if got := m.node.Metric(t, m.name, m.label); int(got) < tally.Sent {
			t.Errorf("%s{%s} is %v after %d packets", m.name, m.label, got, tally.Sent)
		}
	}
}
