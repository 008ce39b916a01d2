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
