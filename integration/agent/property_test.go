package agent

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"
	"pgregory.net/rapid"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// version is one value that a key can have, written as the agent normalises it.
// Its needs and its claim are stated here, not worked out by the code under test.
type version struct {
	key, value string
	// needs are keys, which may be followed by a space and a part of their value.
	needs []string
	claim string
}

const (
	vrfKey        = "config/vpp/v2/vrf-table/id/4711/protocol/IPV6"
	mergingKey    = sidKeys + "2001:db8:e::"
	encapsulation = " srhEncapsulation"
)

func versions() (all []version) {
	add := func(key, claim string, needs []string, format string, args ...any) {
		all = append(all, version{key, "{" + fmt.Sprintf(format, args...) + "}", needs, claim})
	}
	add(vrfKey, "", nil, `"id":4711,"protocol":"IPV6"`)
	add("config/vpp/v2/route/vrf/4711/dst/2001:db8:47::/48", "", []string{vrfKey}, `"type":"DROP","vrfId":4711,"dstNetwork":"2001:db8:47::/48"`)
	add(mergingKey, "", nil, `"sid":"2001:db8:e::","prefixLength":80,"endFunctionM":{}`)
	add(mergingKey, "", nil, `"sid":"2001:db8:e::","baseEndFunction":{}`)
	for i, name := range []string{"one", "two"} {
		link, sid, bsid := interfaceKeys+name, fmt.Sprint("2001:db8:b::", i+1), fmt.Sprint("2001:db8:b::b", i+1)
		const veth = `"name":%q,"type":"AF_PACKET","enabled":true,"afpacket":{"hostIfName":%[1]q},"ipAddresses":["2001:db8:%d::%d/64"]`
		add(link, "", nil, veth, name, i+1, 1)
		add(link, "", nil, veth+`,"mtu":1400`, name, i+1, 9)
		add("config/vpp/v2/route/if/"+name+"/vrf/0/dst/2001:db8:d::/48/gw/fe80::1", "", []string{link},
			`"dstNetwork":"2001:db8:d::/48","nextHopAddr":"fe80::1","outgoingInterface":%q`, name)
		add("config/vpp/v2/arp/"+name+"/fe80::1", "", []string{link}, `"interface":%q,"ipAddress":"fe80::1","physAddress":"02:00:00:00:00:01","static":true`, name)
		add(sidKeys+sid, "", nil, `"sid":%q,"baseEndFunction":{"psp":true}`, sid)
		add(sidKeys+sid, "", []string{link}, `"sid":%q,"endFunctionX":{"outgoingInterface":%q,"nextHop":"fe80::1"}`, sid, name)
		add(sidKeys+sid, "", []string{vrfKey}, `"sid":%q,"endFunctionDt6":{"vrfId":4711}`, sid)
		add(sidKeys+sid, "", []string{policyKeys + bsid + " redundancy"}, `"sid":%q,"endFunctionR":{"policyBsid":%q}`, sid, bsid)
		const lists = `"bsid":%q,"segmentLists":[{"segments":["2001:db8:d::1"]},{"segments":["2001:db8:d::2"]}]`
		add(policyKeys+bsid, "", nil, lists, bsid)
		add(policyKeys+bsid, "", nil, lists+`,"srhEncapsulation":true`, bsid)
		add(policyKeys+bsid, "", nil, lists+`,"srhEncapsulation":true,"redundancy":{}`, bsid)
		for _, other := range []string{"one", "two"} {
			const steering = `"name":%q,"policyBsid":%q,"l3Traffic":{"prefixAddress":%q}`
			add(steeringKeys+other, "v6", []string{policyKeys + bsid}, steering, other, bsid, "2001:db8:c::/48")
			add(steeringKeys+other, "v4", []string{policyKeys + bsid + encapsulation}, steering, other, bsid, "192.0.2.0/24")
			add(flowKeys+other, name, []string{mergingKey + " endFunctionM"},
				`"name":%q,"sids":["2001:db8:e::%d"],"window":4096,"resetTimeout":"0.100s","copies":2`, other, i+1)
		}
	}
	return all
}

// sound reports whether the values are all valid and free of conflicts.
func sound(stored map[string]version) bool {
	claimed := map[string]bool{}
	for _, v := range stored {
		if v.value == garbage || v.claim != "" && claimed[v.claim] {
			return false
		}
		claimed[v.claim] = true
	}
	return true
}

func inForce(stored map[string]version, key string) bool {
	v, exists := stored[key]
	return exists && !slices.ContainsFunc(v.needs, func(need string) bool {
		provider, part, _ := strings.Cut(need, " ")
		return !inForce(stored, provider) || !strings.Contains(stored[provider].value, part)
	})
}

const garbage = `{"garbage": true}`

func TestAnySequenceEndsWithTheValidIntents(t *testing.T) {
	t.Parallel()
	const topology = `
nodes: [{name: a}, {name: one, kind: bare}, {name: two, kind: bare}]
links: [{a: {node: a}, b: {node: one}}, {a: {node: a}, b: {node: two}}]`
	valid := rapid.SampledFrom(versions())
	with := func(value string) *rapid.Generator[version] {
		return rapid.Map(valid, func(v version) version { return version{key: v.key, value: value} })
	}
	change := rapid.OneOf(valid, valid, valid, valid, valid, with(""), with(""), with(garbage))
	sequences := rapid.SliceOfN(rapid.SliceOfNDistinct(change, 1, 8, func(v version) string { return v.key }), 5, 20)

	harness.Run(t, topology, func(t *testing.T, network *harness.Network) {
		a, stored := network.Node("a"), map[string]version{}
		commit := func(changes ...version) {
			var ops []clientv3.Op
			for _, v := range changes {
				if stored[v.key] = v; v.value != "" {
					ops = append(ops, clientv3.OpPut(a.Prefix()+v.key, v.value))
				} else {
					delete(stored, v.key)
					ops = append(ops, clientv3.OpDelete(a.Prefix()+v.key))
				}
			}
			_, err := network.Client.Txn(t.Context()).Then(ops...).Commit()
			harness.Must(t, err)
		}
		// Each sequence starts from what the last one left.
		rapid.Check(t, func(r *rapid.T) {
			for _, changes := range sequences.Draw(r, "revisions") {
				commit(changes...)
			}
			// What a refused value leaves in force depends on timing, so it goes.
			kept := map[string]version{}
			for _, key := range slices.Sorted(maps.Keys(stored)) {
				if kept[key] = stored[key]; !sound(kept) {
					delete(kept, key)
					commit(version{key: key})
				}
			}
			awaitModel(t, network, stored)
		})
		for key := range stored {
			commit(version{key: key})
		}
		awaitModel(t, network, stored)
		if shown := routes(t, a); strings.Contains(shown, "2001:db8") {
			t.Errorf("something is left:\n%s", shown)
		}
	})
}

// awaitModel compares the statuses, and what the data plane holds, with the model.
func awaitModel(t *testing.T, network *harness.Network, stored map[string]version) {
	t.Helper()
	a := network.Node("a")
	// The agent works in the order of revisions, so it has then seen all the rest.
	const fence = "config/fence"
	put(t, network, a, fence, "{}")
	a.Await(t, unimplemented, fence)
	want := map[string]map[string]any{}
	for _, v := range versions() {
		if _, exists := stored[v.key]; !exists {
			a.Await(t, nonexistent, v.key)
		} else if !inForce(stored, v.key) {
			a.Await(t, pending, v.key)
		} else if v.value == stored[v.key].value {
			a.Await(t, configured, v.key)
			var value map[string]any
			harness.Must(t, json.Unmarshal([]byte(v.value), &value))
			want[v.key] = value
		}
	}
	got := map[string]map[string]any{}
	for _, v := range getJSON[[]dumped](t, a, "/scheduler/dump?view=SB&key-prefix=config/") {
		// These two are the data plane's choice unless they are given.
		for _, field := range []string{"physAddress", "mtu"} {
			if want[v.Key][field] == nil {
				delete(v.Value.ProtoMsgData, field)
			}
		}
		got[v.Key] = v.Value.ProtoMsgData
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("the data plane (-want +got):\n%s", diff)
	}
	if failures := a.Metric(t, "sixrail_operations_total", `result="failed"`); failures > 0 {
		t.Fatalf("%v calls to the data plane failed", failures)
	}
}
