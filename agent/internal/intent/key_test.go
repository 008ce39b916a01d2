package intent

import "testing"

func TestCanonicalKey(t *testing.T) {
	for _, c := range []struct {
		kind          *Kind
		written, want string
	}{
		{LocalSIDKind, "A:0::", "a::"},
		{LocalSIDKind, "nonsense", "nonsense"},
		{PolicyKind, "2001:0DB8::1", "2001:db8::1"},
		{LabelSwapKind, "A:0::0117", "a::117"},
		{InterfaceKind, "A::", "A::"},
		{NeighbourKind, "Eth0/A::/2001:DB8::1", "Eth0/A::/2001:db8::1"},
		{RouteKind, "if/Eth0/1/vrf/0/dst/192.0.2.9/24/", "if/Eth0/1/vrf/0/dst/192.0.2.0/24"},
		{RouteKind, "if/e/vrf/4294967295/dst/192.0.2.0/24/gw/0.0.0.0", "if/e/vrf/0/dst/192.0.2.0/24"},
		{RouteKind, "vrf/7/dst/2001:DB8::/32/gw/FE80:0::1", "vrf/7/dst/2001:db8::/32/gw/fe80::1"},
		{RouteKind, "vrf/7/dst/nowhere/", "vrf/7/dst/nowhere/"},
	} {
		if got := CanonicalKey(c.kind.Prefix + c.written); got != c.kind.Prefix+c.want {
			t.Errorf("%s became %s, want %s", c.written, got, c.want)
		}
	}
}
