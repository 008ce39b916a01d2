package lab_test

import (
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestAFaultyTopologyIsExplained(t *testing.T) {
	const two = "nodes: [{name: a}, {name: b}]\n"
	for text, want := range map[string]string{
		"{}":                                                                    "no nodes",
		"nodes: [{title: a}]":                                                   "title",
		"nodes: [{name: ../a}]":                                                 `node "../a": the name must match`,
		"nodes: [{name: a}, {name: a}]":                                         "used twice",
		"nodes: [{name: a, kind: swich}]":                                       "not sixrail, host, router or bare",
		"nodes: [{name: a, dataplane: dpdk}]":                                   "neither vpp nor linux",
		"nodes: [{name: a, addresses: [192.0.2.1/32]}]":                         "for a host or router",
		"nodes: [{name: a, kind: host, intents: {}}]":                           "for a sixrail node",
		"nodes: [{name: a, kind: host, routes: [{via: 192.0.2.1}]}]":            "`to` and `via`",
		two + "links: [{a: {node: a}, b: {node: c}}]":                           `there is no node "c"`,
		two + "links: [{a: {node: a}, b: {node: b}, loss: 5}]":                  "from 0 to 1",
		two + "links: [{a: {node: a}, b: {node: b}, delay: 20}]":                "missing unit",
		two + "links: [{a: {node: a, interface: a/b}, b: {node: b}}]":           `interface "a/b"`,
		two + "links: [&l {a: {node: a}, b: {node: b}}, *l]":                    "give parallel links a name",
		two + "links: [&l {a: {node: a}, b: {node: b}}, {<<: *l, name: other}]": `a has an interface "b" already`,
	} {
		if _, err := lab.ParseTopology([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}

const twoNodes = "network: net\nnodes: [a, b]\nlinks: [{a: a, b: b}]\n"

func TestAnEndWithoutAPortLeavesThePortsTheirNames(t *testing.T) {
	topology, err := lab.ParseTopology([]byte(twoNodes + `services:
  - {name: first, a: {node: a, prefixes: [10.0.1.0/24]}, b: {node: b, prefixes: [10.0.2.0/24]}}
  - {name: second, a: {node: a, interface: h1, prefixes: [10.0.3.0/24]}, b: {node: b, interface: lan, prefixes: [10.0.4.0/24]}}
`))
	must(t, err)
	first, second := topology.Network.Sites["first"], topology.Network.Sites["second"]
	if got := [4]string{first[0].Host, first[1].Host, second[0].Host, second[1].Host}; got != [4]string{"h2", "h3", "h1", "lan"} {
		t.Errorf("the hosts are %v", got)
	}
}

func TestTheLinkOfSeveralChannelsCarriesTheLargestMTU(t *testing.T) {
	topology, err := lab.ParseTopology([]byte(twoNodes + `channels:
  - {name: small, a: {node: a, interface: line}, b: {node: b, interface: line}, type: MTN, slots: 1, vlan: 1, mtu: 1500}
  - {name: large, a: {node: b, interface: line}, b: {node: a, interface: line}, type: MTN, slots: 1, vlan: 2, mtu: 9000}
`))
	must(t, err)
	if links := topology.Links; len(links) != 2 || links[1].Name != "small" || links[1].MTU != 9000 {
		t.Errorf("the links are %+v", links)
	}
}
