package linux

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

const switching = `srv6Localsids: [{sid: "2001:db8:b:d::", prefixLength: 80, endFunctionXcopd: {}}]`

func swap(label uint32, by, nextHop string) *intent.LabelSwap {
	return &intent.LabelSwap{
		In: intent.WithLabel(netip.MustParseAddr("2001:db8:b:d::"), label), Out: netip.MustParseAddr("2001:db8:e::20"),
		Interface: by, NextHop: netip.MustParseAddr(nextHop), Tag: 1<<63 | uint64(label),
	}
}

func TestLabelsSwitch(t *testing.T) {
	n := start(t)
	n.put(switching)
	west, east := n.west.wire(t), n.east.wire(t)
	in := routed(9, []string{"2001:db8:b:d::10", far}, 0, 0, experiment, nil)
	out := routed(8, []string{"2001:db8:b:d::10", far}, 0, 0, experiment, nil)
	copy(out[ipv6Destination:], net.ParseIP("2001:db8:e::20"))
	put := func(l *intent.LabelSwap) {
		must(t, n.Put(t.Context(), nil, l))
		n.want[l.Key()] = l
	}

	west.send(in)
	n.expectDrops("unknown_label", 1)
	put(swap(0x10, "west", westHost))
	west.send(in)
	west.expect(out)
	put(swap(0x10, "east", eastHost))
	put(swap(0x11, "west", westHost))
	// The labels outlive changes of their SID.
	n.put("vrfs: [{id: 7, protocol: IPV6}]\n" + strings.Replace(switching, "80,", "96, installationVrfId: 7,", 1))
	n.put(switching)
	west.send(in)
	east.expect(out)
	n.expectDrift()
	traffic, err := n.LabelTraffic(t.Context())
	if got := traffic[netip.MustParseAddr("2001:db8:b:d::10")]; err != nil || len(traffic) != 2 || got != (dataplane.Traffic{Packets: 2, Bytes: 2 * uint64(len(in))}) {
		t.Errorf("the labels counted %v (%v)", traffic, err)
	}
	items, err := n.Dump(t.Context())
	must(t, err)
	for _, item := range items {
		if l, ok := item.(*intent.LabelSwap); ok && *l != *n.want[l.Key()].(*intent.LabelSwap) {
			t.Errorf("dumped %+v", l)
		}
	}

	n.signals(func() error { return netlink.LinkDel(device(t, "east")) })
	n.expectDrift(swap(0x10, "east", eastHost).Key(), "config/vpp/v2/interfaces/east")
	n.remove(n.items(switching))
	if n.labels != 0 || len(n.adjacencies) != 0 {
		t.Errorf("%d labels and %d next hops are left", n.labels, len(n.adjacencies))
	}
}

func TestLabelLimit(t *testing.T) {
	n := start(t)
	n.put(switching)
	l, ctx := swap(0, "east", eastHost), t.Context()
	put := func(i uint32) error {
		l.In = intent.WithLabel(l.In, intent.FirstLabel+i)
		return n.Put(ctx, nil, l)
	}
	for i := range uint32(intent.MaxLabels) {
		if err := put(i); err != nil {
			t.Fatal(err)
		}
	}
	if err := put(intent.MaxLabels); !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), `"labels"`) {
		t.Errorf("one label too many gave %v", err)
	}
	must(t, put(0))
	must(t, n.Delete(ctx, l))
	must(t, put(intent.MaxLabels))
}
