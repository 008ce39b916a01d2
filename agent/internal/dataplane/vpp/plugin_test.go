package vpp

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ip_types"
	"go.fd.io/govpp/codec"
	"pgregory.net/rapid"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

// These tests speak to the plugin as a client with faults would.

func ip6(text string) ip_types.IP6Address { return toIP6(netip.MustParseAddr(text)) }

// The makers return a request that is valid beside `everything`, after an edit.

func sidSet(edit func(*sixrail.SixrailSid)) api.Message {
	m := &sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{
		Owner: owner, Prefix: ip_types.IP6Prefix{Address: ip6("2001:db8:77::"), Len: 64}, Behaviour: sixrail.SIXRAIL_API_END_X,
		SwIfIndex: 2, NextHop: toAddress(netip.MustParseAddr("2001:db8:1::2")),
	}}
	edit(&m.Sid)
	return m
}

func policySet(edit func(*sixrail.SixrailPolicy)) api.Message {
	m := &sixrail.SixrailPolicySet{Policy: sixrail.SixrailPolicy{
		Owner: owner, Bsid: ip6("2001:db8:78::"), Mode: sixrail.SIXRAIL_API_REDUNDANT,
		Lists: []sixrail.SixrailList{{Weight: 1, NSegments: 1, Segments: [16]ip_types.IP6Address{ip6("2001:db8:b:3::")}}},
	}}
	edit(&m.Policy)
	return m
}

func steeringSet(edit func(*sixrail.SixrailSteering)) api.Message {
	m := &sixrail.SixrailSteeringSet{Steering: sixrail.SixrailSteering{
		Owner: owner, Name: "new", PolicyBsid: ip6("2001:db8:b:2:b::2"), Prefix: toPrefix(netip.MustParsePrefix("10.79.0.0/16")),
	}}
	edit(&m.Steering)
	return m
}

func flowSet(edit func(*sixrail.SixrailFlow)) api.Message {
	m := &sixrail.SixrailFlowSet{Flow: sixrail.SixrailFlow{
		Owner: owner, Name: "new", NSids: 1, Sids: [8]ip_types.IP6Address{ip6("2001:db8:b:2:e::80")}, Copies: 2, Window: 64, ResetTimeoutUs: 1000,
	}}
	edit(&m.Flow)
	return m
}

func globalSet(edit func(*sixrail.SixrailGlobal)) api.Message {
	m := &sixrail.SixrailGlobalSet{Settings: sixrail.SixrailGlobal{
		Owner: owner, NLocators: 1, Locators: [16]ip_types.IP6Prefix{{Address: ip6("2001:db8:b:2::"), Len: 64}},
	}}
	edit(&m.Settings)
	return m
}

func lists(p *sixrail.SixrailPolicy, n int) {
	for len(p.Lists) < n {
		p.Lists = append(p.Lists, p.Lists[0])
	}
}

// miscounted is a message whose last array claims more than was sent.
type miscounted struct {
	api.Message
	// fromEnd is the place of the count's first byte, counted from the end.
	fromEnd int
}

func (m miscounted) Size() int { return m.Message.(codec.Marshaler).Size() }

func (m miscounted) Marshal(b []byte) ([]byte, error) {
	b, err := m.Message.(codec.Marshaler).Marshal(b)
	b[len(b)-m.fromEnd] = 7
	return b, err
}

func TestThePluginRefusesBadValues(t *testing.T) {
	type (
		sid      = sixrail.SixrailSid
		policy   = sixrail.SixrailPolicy
		steering = sixrail.SixrailSteering
		flow     = sixrail.SixrailFlow
		global   = sixrail.SixrailGlobal
	)
	const invalid, inUse, absent = api.INVALID_VALUE, api.INSTANCE_IN_USE, api.NO_SUCH_ENTRY
	weighted, redundant := ip6("2001:db8:b:2:b::2"), ip6("2001:db8:b:2:b::1")
	n := startForEverything(t)
	n.put(everything)
	for name, c := range map[string]struct {
		request api.Message
		want    api.VPPApiError
	}{
		"SID of no behaviour":      {sidSet(func(s *sid) { s.Behaviour = 0 }), invalid},
		"SID of behaviour 200":     {sidSet(func(s *sid) { s.Behaviour = 200 }), invalid},
		"SID of length 0":          {sidSet(func(s *sid) { s.Prefix.Len = 0 }), invalid},
		"SID of length 129":        {sidSet(func(s *sid) { s.Prefix.Len = 129 }), invalid},
		"SID with host bits":       {sidSet(func(s *sid) { s.Prefix.Address[15] = 1 }), invalid},
		"SID that is multicast":    {sidSet(func(s *sid) { s.Prefix.Address = ip6("ff02::") }), invalid},
		"SID in no table":          {sidSet(func(s *sid) { s.TableID = 99 }), api.NO_SUCH_FIB},
		"SID in table ~0":          {sidSet(func(s *sid) { s.TableID = ^uint32(0) }), api.NO_SUCH_FIB},
		"SID to no interface":      {sidSet(func(s *sid) { s.SwIfIndex = 9999 }), api.INVALID_SW_IF_INDEX},
		"SID to interface ~0":      {sidSet(func(s *sid) { s.SwIfIndex = noInterface }), api.INVALID_SW_IF_INDEX},
		"End.X to IPv4":            {sidSet(func(s *sid) { s.NextHop = toAddress(netip.MustParseAddr("10.0.1.2")) }), invalid},
		"End.X to family 9":        {sidSet(func(s *sid) { s.NextHop.Af = 9 }), invalid},
		"End.DX4 to IPv6":          {sidSet(func(s *sid) { s.Behaviour = sixrail.SIXRAIL_API_END_DX4 }), invalid},
		"End.DX2 with VLAN 5000":   {sidSet(func(s *sid) { s.Behaviour, s.Vlan = sixrail.SIXRAIL_API_END_DX2, 5000 }), invalid},
		"CSID block past prefix":   {sidSet(func(s *sid) { s.CsidBlock = 200 }), invalid},
		"CSID block of 13 bits":    {sidSet(func(s *sid) { s.CsidBlock = 13 }), invalid},
		"End.DT46 into no table":   {sidSet(func(s *sid) { s.Behaviour, s.LookupTableID = sixrail.SIXRAIL_API_END_DT46, 99 }), api.NO_SUCH_FIB},
		"End.R without policy":     {sidSet(func(s *sid) { s.Behaviour = sixrail.SIXRAIL_API_END_R }), absent},
		"End.M field past the end": {sidSet(func(s *sid) { s.Behaviour, s.Field.Offset, s.Field.Bits = sixrail.SIXRAIL_API_END_M, 120, 16 }), invalid},
		"End.M field of 200 bits":  {sidSet(func(s *sid) { s.Behaviour, s.Field.Offset, s.Field.Bits = sixrail.SIXRAIL_API_END_M, 64, 200 }), invalid},
		"SID on a binding SID":     {sidSet(func(s *sid) { s.Prefix = ip_types.IP6Prefix{Address: weighted, Len: 128} }), inUse},
		"SID of another owner":     {sidSet(func(s *sid) { s.Owner, s.Prefix = 2, ip_types.IP6Prefix{Address: ip6("2001:db8:b:2:1::"), Len: 128} }), inUse},
		"deleting no SID":          {&sixrail.SixrailSidDel{Owner: owner, Address: ip6("2001:db8:77::")}, absent},
		"deleting another's SID":   {&sixrail.SixrailSidDel{Owner: 2, Address: ip6("2001:db8:b:2:1::")}, inUse},

		"policy without lists":    {policySet(func(p *policy) { p.Lists = nil }), invalid},
		"policy of 9 copies":      {policySet(func(p *policy) { lists(p, 9) }), invalid},
		"policy of 255 lists":     {policySet(func(p *policy) { p.Mode = sixrail.SIXRAIL_API_WEIGHTED; lists(p, 255) }), invalid},
		"list without segments":   {policySet(func(p *policy) { p.Lists[0].NSegments = 0 }), invalid},
		"list of 17 segments":     {policySet(func(p *policy) { p.Lists[0].NSegments = 17 }), invalid},
		"policy of mode 9":        {policySet(func(p *policy) { p.Mode = 9 }), invalid},
		"redundant insertion":     {policySet(func(p *policy) { p.Insert = true }), invalid},
		"policy field too early":  {policySet(func(p *policy) { p.Field.Offset, p.Field.Bits = 3, 16 }), invalid},
		"merging prefix of 200":   {policySet(func(p *policy) { p.Carried, p.MergingPrefixLength = true, 200 }), invalid},
		"policy in no table":      {policySet(func(p *policy) { p.TableID = 99 }), api.NO_SUCH_FIB},
		"policy at ::":            {policySet(func(p *policy) { p.Bsid = ip6("::") }), invalid},
		"policy on a SID":         {policySet(func(p *policy) { p.Bsid = ip6("2001:db8:b:2:1::") }), inUse},
		"deleting a used policy":  {&sixrail.SixrailPolicyDel{Owner: owner, Bsid: redundant}, inUse},
		"deleting no policy":      {&sixrail.SixrailPolicyDel{Owner: owner, Bsid: ip6("2001:db8:78::")}, absent},
		"steering without name":   {steeringSet(func(s *steering) { s.Name = "" }), invalid},
		"steering into no policy": {steeringSet(func(s *steering) { s.PolicyBsid[15] = 99 }), absent},
		"steering IPv4 /33":       {steeringSet(func(s *steering) { s.Prefix.Len = 33 }), invalid},
		"steering family 9":       {steeringSet(func(s *steering) { s.Prefix.Address.Af = 9 }), invalid},
		"steering in no table":    {steeringSet(func(s *steering) { s.TableID = 99 }), api.NO_SUCH_FIB},
		"steering no interface":   {steeringSet(func(s *steering) { s.IsL2, s.SwIfIndex = true, 9999 }), api.INVALID_SW_IF_INDEX},
		"steering a prefix twice": {steeringSet(func(s *steering) { s.Prefix = toPrefix(netip.MustParsePrefix("2001:db8:c:1::/64")) }), inUse},
		"steering a port twice":   {steeringSet(func(s *steering) { s.IsL2, s.SwIfIndex = true, n.api().links["mem"].Index }), inUse},
		"deleting no steering":    {&sixrail.SixrailSteeringDel{Owner: owner, Name: "new"}, absent},
		"name without an end":     {&sixrail.SixrailSteeringDel{Owner: owner, Name: strings.Repeat("x", 64)}, invalid},

		"flow without name":       {flowSet(func(f *flow) { f.Name = "" }), invalid},
		"flow without SIDs":       {flowSet(func(f *flow) { f.NSids = 0 }), invalid},
		"flow of 9 SIDs":          {flowSet(func(f *flow) { f.NSids = 9 }), invalid},
		"flow with a SID twice":   {flowSet(func(f *flow) { f.NSids, f.Sids[1] = 2, f.Sids[0] }), invalid},
		"flow on another's SID":   {flowSet(func(f *flow) { f.Sids[0] = ip6("2001:db8:b:2:e::7") }), invalid},
		"flow of window 0":        {flowSet(func(f *flow) { f.Window = 0 }), invalid},
		"flow of window ~0":       {flowSet(func(f *flow) { f.Window = ^uint32(0) }), invalid},
		"flow of 0 copies":        {flowSet(func(f *flow) { f.Copies = 0 }), invalid},
		"flow of depth ~0":        {flowSet(func(f *flow) { f.OrderDepth, f.OrderDelayUs = ^uint32(0), 1000 }), invalid},
		"flow of output 9":        {flowSet(func(f *flow) { f.Output = 9 }), invalid},
		"flow to no interface":    {flowSet(func(f *flow) { f.Output, f.SwIfIndex = sixrail.SIXRAIL_API_TO_INTERFACE, 9999 }), api.INVALID_SW_IF_INDEX},
		"flow to no policy":       {flowSet(func(f *flow) { f.Output = sixrail.SIXRAIL_API_TO_POLICY }), absent},
		"deleting no flow":        {&sixrail.SixrailFlowDel{Owner: owner, Name: "new"}, absent},
		"17 locators":             {globalSet(func(g *global) { g.NLocators = 17 }), api.LIMIT_EXCEEDED},
		"255 SID blocks":          {globalSet(func(g *global) { g.NSidBlocks = 255 }), api.LIMIT_EXCEEDED},
		"locator of length 129":   {globalSet(func(g *global) { g.Locators[0].Len = 129 }), invalid},
		"globals of another":      {globalSet(func(g *global) { g.Owner = 2 }), inUse},
		"edge on no interface":    {&sixrail.SixrailEdgeSet{SwIfIndex: 9999, IsEdge: true}, api.INVALID_SW_IF_INDEX},
		"note without key":        {&sixrail.SixrailNoteSet{Owner: owner, Value: []byte("x")}, invalid},
		"following no interface":  {&sixrail.SixrailHostLinkFollow{SwIfIndex: 9999, Ifindex: 2}, api.INVALID_SW_IF_INDEX},
		"following on a loopback": {&sixrail.SixrailHostLinkFollow{SwIfIndex: 1, Ifindex: 2}, api.INVALID_SW_IF_INDEX},
		"following no host link":  {&sixrail.SixrailHostLinkFollow{SwIfIndex: 2, Ifindex: 9999}, api.NO_MATCHING_INTERFACE},
	} {
		if err := n.api().do(t.Context(), c.request); !refusedWith(err, c.want) || err.Error() == "" || strings.HasSuffix(err.Error(), ": ") {
			t.Errorf("%s: %v, and not %v with a cause", name, err, c.want)
		}
	}
	// VPP drops a message that is shorter than its counts say, without a reply.
	n.must(n.api().send(0, miscounted{&sixrail.SixrailNoteSet{Owner: owner, Key: "short", Value: []byte("x")}, 3}))
	n.must(n.api().send(0, miscounted{policySet(func(p *policy) { p.Lists = nil }), 1}))
	n.holds(everything)

	t.Log("the requests themselves are valid, also twice")
	for range 2 {
		for _, m := range validRequests() {
			n.must(n.api().do(t.Context(), m))
		}
	}
	if keys := n.drift(everything); len(keys) != len(validRequests()) {
		t.Errorf("they show as %q", keys)
	}
	n.clear()
}

func validRequests() []api.Message {
	return []api.Message{
		sidSet(func(*sixrail.SixrailSid) {}), policySet(func(*sixrail.SixrailPolicy) {}), steeringSet(func(*sixrail.SixrailSteering) {}),
		flowSet(func(*sixrail.SixrailFlow) {}), globalSet(func(*sixrail.SixrailGlobal) {}),
	}
}

// numbers returns the numbers and switches of a message that its encoder sends
// as they are, and the first and last byte of each array.
func numbers(v reflect.Value) (fields []reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Type().Field(i).Name != "Owner" {
				fields = append(fields, numbers(v.Field(i))...)
			}
		}
	case reflect.Array, reflect.Slice:
		if v.Len() > 0 {
			return append(numbers(v.Index(0)), numbers(v.Index(v.Len()-1))...)
		}
	case reflect.Bool, reflect.Uint8, reflect.Uint16, reflect.Uint32:
		return []reflect.Value{v}
	}
	return fields
}

func TestThePluginTakesOrRefusesAnyNumbers(t *testing.T) {
	n := startForEverything(t)
	n.put(everything)
	value := rapid.OneOf(rapid.Uint64Range(0, 17), rapid.SampledFrom([]uint64{32, 64, 100, 127, 128, 129, 255, 4711, 65535, 1 << 31, 1<<32 - 1}))
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			m := validRequests()[rapid.IntRange(0, 4).Draw(t, "kind")]
			fields := numbers(reflect.ValueOf(m).Elem())
			for range rapid.IntRange(1, 4).Draw(t, "edits") {
				if f := fields[rapid.IntRange(0, len(fields)-1).Draw(t, "field")]; f.Kind() == reflect.Bool {
					f.SetBool(!f.Bool())
				} else {
					f.SetUint(value.Draw(t, "value"))
				}
			}
			if err := n.api().do(n.Context(), m); err != nil && !refusedWith(err,
				api.INVALID_VALUE, api.NO_SUCH_ENTRY, api.NO_SUCH_FIB, api.INVALID_SW_IF_INDEX, api.INSTANCE_IN_USE, api.LIMIT_EXCEEDED, api.UNIMPLEMENTED,
			) {
				n.Fatalf("%+v: %v", m, err)
			}
		}
	})
	for _, what := range []string{"sids", "policies", "flows"} {
		n.shows(fmt.Sprint("show sixrail ", what), "2001:db8:b:2:")
	}
	n.clear()
	n.shows("show ip table", "!4711")
	n.shows("show ip6 fib", "!2001:db8", "!4711")
}
