package network

import (
	"strings"
	"testing"
)

const good = `network: net
nodes: [west, east, north]
links:
  - {a: west, b: east, delay: 1ms, bandwidth: 2.5 Gbit/s}
  - {a: west, b: {node: north, interface: eth0}}
channels:
  - {name: one, a: {node: west, interface: line}, b: east, type: FGU, slots: 2, vlan: 1}
  - {name: two, a: {node: west, interface: line}, b: north, type: MTN, slots: 1, vlan: 2}
services:
  - name: s
    a: {node: west, interface: lan, prefixes: [2001:db8::/64, 192.0.2.9/24]}
    b: {node: east, prefixes: [::/0]}
`

func TestLoad(t *testing.T) {
	n, err := Load("f", []byte(good))
	if err != nil {
		t.Fatal(err)
	}
	first, one := n.Links[0], n.Links[2]
	if first.Name != "west-east" || first.Kbps != 2_500_000 || first.Ends[0].Interface != "east" || first.MTU != 1500 || first.SetsMTU {
		t.Errorf("the link is %+v", *first)
	}
	if one.Kbps != 20_000 || one.Ends[1].Interface != "one" || strings.Join(one.Risks, " ") != "west/line" {
		t.Errorf("the channel is %+v", *one)
	}
	if p := n.Services[0].Ends[0].Prefixes; Gateway(p[0]).String() != "2001:db8::1/64" || Gateway(p[1]).String() != "192.0.2.9/24" {
		t.Errorf("the gateways of %v are wrong", p)
	}
	if !Is([]byte(good)) || Is([]byte("# network: links\nlabel: services\nvppConfig: {}")) {
		t.Error("a network file is not told from one of intents")
	}
}

func TestProblemsHaveAPlaceAndARemedy(t *testing.T) {
	another := func(a, b string) string { return "[::/0]}\n  - {name: t, a: " + a + ", b: " + b + "}" }
	for _, c := range [][3]string{
		{"network: net\n", "", "f:1: network: a name is required"},
		{"network: net", "network: a/b", `f:1: network: "a/b" cannot be a name; use up to 63 bytes`},
		{"network: net", "network: net\nblock: 2001:db8::/32", "f:2: block: \"2001:db8::/32\" is not a unicast IPv6 prefix of length 48; write one like"},
		{"network: net", "network: net\nmtu: 1000", "f:2: mtu: 1000 is outside 1280 to 9216"},
		{"[::/0]}", "[::/0]}\n---\nlabel: west", "f:14: a second document starts here"},
		{"north]", "north, east]", "f:2: nodes[3].name: the name east is also that of nodes[1] on line 2; give each node its own"},
		{"north]", "north, south]", "f:2: nodes[3]: no links lead from west to south"},
		{"[west,", "[{name: west, interfaceType: TAP},", "nodes[0].interfaceType: only AF_PACKET and DPDK"},
		{"[west,", "[{name: west, id: 65536},", "nodes[0].id: 65536 is outside 1 to 65535"},
		{"[west,", "[{name: west, intents: {vppConfig: {routes: [{}]}}},", "f:2: nodes[0].intents.vppConfig.routes[0].dstNetwork: "},
		{"delay: 1ms", "dealy: 1ms", "f:4: links[0].dealy: unknown field; did you mean delay?"},
		{"delay: 1ms", "delay: 1", `f:4: links[0].delay: "1" is not a duration`},
		{"delay: 1ms", "delay: -1ms", "f:4: links[0].delay: -1ms is outside 0s to 1s"},
		{"2.5 Gbit/s", "1000", `f:4: links[0].bandwidth: "1000" is not a rate in bits a second; write a number and k, M or G`},
		{"2.5 Gbit/s", "10GB", `"10GB" is not a rate`},
		{"2.5 Gbit/s", "64k", `"64k" is outside 1M to 800G`},
		{"b: east, delay", "b: eastt, delay", `f:4: links[0].b: there is no node "eastt"; did you mean east?`},
		{"b: east, delay", "b: london, delay", `there is no node "london"; add it to nodes`},
		{"b: east, delay", "delay", "f:4: links[0].b: the name of a node is required"},
		{"b: east, delay", "b: west, delay", "links[0].b: both ends are on west"},
		{"{node: north, interface: eth0}", "east", "f:5: links[1].name: the name west-east is also that of links[0] on line 4"},
		{"{node: north, interface: eth0}", "{node: east, interface: second}, name: second", `f:5: links[1].a.interface: the interface "east" of west is taken by links[0].a on line 4; name another`},
		{"eth0", "a-name-that-is-too-long", "f:5: links[1].b.interface: "},
		{"FGU, slots: 2", "FGU", "f:7: channels[0].slots: the number of slots is required"},
		{"MTN, slots: 1", "OTN, odu: ODU0", `f:8: channels[1].a.interface: the interface "line" of west is taken`},
		{"name: s\n", "name: s\n    type: hitles\n", "f:11: services[0].type: unknown value \"hitles\"; did you mean HITLESS?"},
		{"name: s\n", "name: s\n    ordered: true\n", "f:11: services[0].ordered: only a service of type hitless has it"},
		{"name: s\n", "name: s\n    type: protected\n    continuity: {interval: 1ms}\n", "f:12: services[0].continuity.interval: "},
		{"name: s\n", "name: \"s:1\"\n", "f:10: services[0].name: a colon is kept"},
		{"interface: lan", "interface: east", `services[0].a.interface: the interface "east" of west is taken`},
		{"[::/0]", "[]", "f:12: services[0].b.prefixes: at least one is required"},
		{"[::/0]", "[10.0.0.1]", `f:12: services[0].b.prefixes[0]: "10.0.0.1" is not a prefix`},
		{"[::/0]", "[5f00:0:1::/64]", "is in the block 5f00:0:1::/48"},
		{"[::/0]", "[192.0.2.0/24]", "west would both have 192.0.2.0/24 and send it elsewhere"},
		{"192.0.2.9/24", "192.0.2.9/32", "f:11: services[0].a.prefixes[1]: 192.0.2.9/32 cannot be the subnet of an interface"},
		{"[::/0]}", another("{node: west, prefixes: [10.0.0.0/8]}", "{node: north, prefixes: [::/0]}"), "f:13: services[1].b.prefixes[0]: west steers ::/0 already, for services[0].b.prefixes[0] on line 12"},
		{"[::/0]}", another("{node: west, interface: lan2, prefixes: [192.0.2.0/24]}", "{node: north, prefixes: [10.0.0.0/8]}"), "west has 192.0.2.9/24 on lan already"},
	} {
		text := strings.Replace(good, c[0], c[1], 1)
		if _, err := Load("f", []byte(text)); err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") {
			t.Errorf("with %q for %q: got %v\nwant just %s", c[1], c[0], err, c[2])
		}
	}
}
