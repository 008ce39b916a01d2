package vpp

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

const protected = `
vppConfig:
  interfaces:
    - {name: east, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64"], afpacket: {hostIfName: east}}
  srv6Policies:
    - {bsid: "5f00:1:b::1", srhEncapsulation: true, pathSegment: "5f00:3:f::1", segmentLists: [{segments: ["5f00:2::", "5f00:3::"]}]}
    - {bsid: "5f00:1:b::2", srhEncapsulation: true, pathSegment: "5f00:3:f::2", reduced: true, segmentLists: [{segments: ["5f00:3::"]}]}
  srv6Steerings:
    - {name: office, policyBsid: "5f00:1:b::9", l3Traffic: {prefixAddress: 192.0.2.0/24}}
sixrailConfig:
  ach6: {endToEndOption: 0x1d}
  linkCapacities: [{interface: east, kbps: 100000000}]
  pathMonitors:
    - {name: plain, policyBsid: "5f00:1:b::1", reversePathSegment: "5f00:1:f::1"}
    - {name: full, policyBsid: "5f00:1:b::2", reversePathSegment: "5f00:1:f::2", trafficClass: 184, payloadForm: true,
       continuity: {interval: 10s, multiplier: 255}, delay: {interval: 1h, hopByHop: true}, loss: {interval: 1h}}
  protectionGroups:
    - {name: office, bsid: "5f00:1:b::9", working: plain, protection: full, type: BIDIRECTIONAL_1_PLUS_1, revertive: true, waitToRestore: 1h, holdOff: 10s}
`

func TestPathsOutliveTheDriver(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("east", 1, 1500)
	n.put(protected)
	selection := dataplane.Selection{OnProtection: true, Pinned: true, Memo: 1 << 63}
	n.must(n.Select(t.Context(), map[string]dataplane.Selection{"office": selection, "unknown": {}}))
	policer := dataplane.Policer{Match: netip.MustParseAddr("5f00:3:f::1"), KBPS: 5000, Memo: []byte("memo\x00")}
	n.must(n.Police(t.Context(), policer))
	if n.Police(t.Context(), dataplane.Policer{Match: policer.Match, KBPS: 5000, Memo: make([]byte, 300)}) == nil ||
		!errors.Is(n.Listen(t.Context(), make([]uint16, 17)), dataplane.ErrRefused) {
		t.Error("too long a memo, or too many channel types, were taken")
	}

	n.must(n.Close())
	n.open()
	n.resync()
	n.holds(protected)
	groups, err := n.GroupStates(t.Context(), 0)
	n.must(err)
	later, err := n.GroupStates(t.Context(), groups["office"].Serial+100)
	n.must(err)
	if g := groups["office"]; g.Selection != selection || g.Switches != 1 || g.SwitchedAt.IsZero() || len(later) > 0 {
		t.Errorf("the groups are %+v, and the later ones %+v", groups, later)
	}
	paths, err := n.PathStates(t.Context())
	n.must(err)
	if len(paths) != 2 || paths["plain"].State != dataplane.Unchecked || paths["full"].State != dataplane.SessionDown {
		t.Errorf("the paths are %+v", paths)
	}
	policers, err := n.Policers(t.Context())
	n.must(err)
	if diff := cmp.Diff([]dataplane.PolicerState{{Policer: policer}}, policers, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Error(diff)
	}

	for range 2 {
		n.must(n.Unpolice(t.Context(), policer.Match))
	}
	n.clear()
	n.shows("show ip6 fib", "!5f00")
}

func TestEveryGroupCanBeSelectedAtOnce(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("east", 1, 1500)
	n.put(protected)
	selections := map[string]dataplane.Selection{"office": {Memo: 7}}
	for len(selections) < intent.MaxProtectionGroups {
		selections[fmt.Sprint("unknown", len(selections))] = dataplane.Selection{}
	}
	n.must(n.Select(t.Context(), selections))
	groups, err := n.GroupStates(t.Context(), 0)
	if err != nil || groups["office"].Memo != 7 {
		t.Errorf("the groups are %+v (%v)", groups, err)
	}
}

func FuzzDecodePunt(f *testing.F) {
	f.Add(packetHeader{Kind: 1, Table: 7, Size: 3, Time: 1 << 60, SID: [16]byte{0x5f}}.with([]byte{1, 2, 3}))
	f.Add(packetHeader{}.with(nil))
	f.Add([]byte{messageVersion})
	f.Fuzz(func(t *testing.T, message []byte) {
		const headerSize = 40
		punt, ok := decodePunt(message)
		if ok != (len(message) >= headerSize && message[0] == messageVersion) || ok && !bytes.Equal(punt.Packet, message[headerSize:]) {
			t.Fatalf("it is read as %+v, %t", punt, ok)
		}
	})
}
