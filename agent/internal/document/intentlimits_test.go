package document_test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// processorTime returns what f takes of it, which a busy machine does not lengthen.
func processorTime(t *testing.T, f func()) time.Duration {
	read := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			t.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano())
	}
	before := read()
	f()
	return read() - before
}

// The limits of a whole node are tested where they are kept.
var nodeLimits = []string{
	"mergeFlows", "channels", "labels", "probes", "probePacketsPerSecond", "pathMonitors", "protectionGroups", "reservations",
}

// A value can be written straight into etcd, so it meets no limit of a file first.
func TestAValueFarPastALimitIsRefusedCheaply(t *testing.T) {
	many := func(format string) string {
		items := make([]string, 50_000)
		for i := range items {
			items[i] = fmt.Sprintf(format, i+1)
		}
		return "[" + strings.Join(items, ",") + "]"
	}
	addresses := many(`"2001:db8::%x"`)
	const interfaces, policies, flows = "config/vpp/v2/interfaces/a", "config/vpp/srv6/v2/policy/b::", "config/sixrail/v1/merge-flow/f"
	cases := map[string]struct{ key, value string }{
		"segments":      {policies, `{"bsid": "b::", "segmentLists": [{"segments": ` + addresses + `}]}`},
		"segmentLists":  {policies, `{"bsid": "b::", "segmentLists": ` + many(`{"segments": ["a::%x"]}`) + `}`},
		"copies":        {policies, `{"bsid": "b::", "sprayBehaviour": true, "segmentLists": ` + many(`{"segments": ["a::%x"]}`) + `}`},
		"flowSids":      {flows, `{"name": "f", "sids": ` + addresses + `}`},
		"orderingDepth": {flows, `{"name": "f", "sids": ["a::1"], "ordering": {"maxPackets": 4294967295}}`},
		"prefixes":      {intent.GlobalKind.Prefix, `{"locators": ` + many(`"a:%x::/64"`) + `}`},
		"addresses":     {interfaces, `{"name": "a", "type": "DPDK", "ipAddresses": ` + many(`"a::%x/128"`) + `}`},
		"nameLength":    {interfaces, `{"name": "` + strings.Repeat("a", 1<<20) + `", "type": "DPDK"}`},
		"mtu":           {interfaces, `{"name": "a", "type": "DPDK", "mtu": 4294967295}`},
		"sidChannels":   {"config/vpp/srv6/v2/localsid/a::", `{"sid": "a::", "prefixLength": 80, "endFunctionBxc": {"channels": ` + many(`"c%d"`) + `}}`},
		"hops":          {intent.ConnectionKind.Prefix + "c", `{"name": "c", "finalSid": "f::", "hops": ` + many(`{"sid": "a:%x::"}`) + `}`},
		"fileSize":      {interfaces, `{"name": "` + strings.Repeat("a", document.MaxSize) + `"}`},
	}
	for name := range intent.Limits() {
		if _, tried := cases[name]; !tried && !slices.Contains(nodeLimits, name) {
			t.Errorf("the limit %s has no case", name)
		}
	}
	for name, c := range cases {
		var err *intent.Error
		var memory uint64
		value := []byte(c.value)
		took := processorTime(t, func() { memory = allocated(func() { _, err = document.DecodeIntent(c.key, value) }) })
		if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("limit %q", name)) || len(err.Error()) > 1000 {
			t.Errorf("%s: got %.300v", name, err)
		}
		if memory > 64<<20 || took > 5*time.Second {
			t.Errorf("%s: refusing %d bytes took %d bytes of memory and %s", name, len(value), memory, took)
		}
	}
}
