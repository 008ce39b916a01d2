package integration

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// operator types commands on a node.
type operator struct {
	*testing.T
	node *harness.Node
}

// run gives the command a standard input, and checks its exit code and that it
// prints each of the parts. It returns standard output.
func (o operator) run(line, stdin string, code int, parts ...string) string {
	o.Helper()
	var out, errs strings.Builder
	cmd := o.node.Command(o.Context(), "sixrail", strings.Fields(line)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errs
	got := exitCodeOf(o.T, o.node.Do(cmd.Run))
	printed := strings.Join(strings.Fields(out.String()+errs.String()), " ")
	for _, part := range parts {
		if got != code || !strings.Contains(printed, part) {
			o.Fatalf("sixrail %s: exit code %d, and printed\n%.3000s\n%s\nwant %d and %q", line, got, &out, &errs, code, part)
		}
	}
	return out.String()
}

const operatorFile = `
vppConfig:
  srv6Localsids: [{sid: 2001:db8:a::6, endFunctionDt6: {vrfId: 7}}]
  vrfs: [{id: 7, protocol: IPV6}]
---
label: b
vppConfig:
  srv6Localsids: [{sid: 2001:db8:b::1, baseEndFunction: {}}]
`

func TestTheOperatorsCommands(t *testing.T) {
	harness.Run(t, `nodes: [{name: a}, {name: b, dataplane: linux}]`, func(t *testing.T, network *harness.Network) {
		a, b := network.Node("a"), network.Node("b")
		for _, step := range []struct {
			name  string
			story func(o operator)
		}{
			{"one file configures two nodes", func(o operator) {
				o.run("apply -f -", operatorFile, 0, "3 intents; 3 create; 3 CONFIGURED")
				if s := b.Status(o, "config/vpp/srv6/v2/localsid/2001:db8:b::1"); s.GetState() != pb.ValueState_CONFIGURED {
					o.Errorf("apply returned while b says %v", s)
				}
				o.run("apply -f -", o.run("get -A -o yaml", "", 0, "label: \"b\""), 0, "3 unchanged; 3 CONFIGURED")
				o.run("status --check", "", 0, network.Dataplane, "2 CONFIGURED yes", "End.R End.M", "segments=16")
			}},
			{"trouble is named", func(o operator) {
				o.run("delete vrf id/7/protocol/IPV6", "", 0, "1 REMOVED")
				a.Await(o, pb.ValueState_PENDING, "config/vpp/srv6/v2/localsid/2001:db8:a::6")
				o.run("status --check", "", 1, "a sids 2001:db8:a::6 PENDING needs IPV6 VRF 7", "not all is well on a")
				text := o.run("apply -f - -o json", `vppConfig: {srv6Localsids: [{sid: 2001:db8:a::6, endFunctionDt6: {vrfId: 8}}]}`, 1, "not CONFIGURED")
				var report struct{ Intents []map[string]any }
				harness.Must(o, json.Unmarshal([]byte(text), &report))
				if got := fmt.Sprint(report.Intents[0]["action"], report.Intents[0]["details"]); got != "update[IPV6 VRF 8]" {
					o.Errorf("the report is %s", text)
				}
				o.run("apply -f - --label c", `vppConfig: {vrfs: [{id: 1}]}`, 1, `no agent runs under the label "c" (there is one under a, b)`)
			}},
			{"an old status does not count", func(o operator) {
				harness.Must(o, b.Agent.Pause())
				defer func() { harness.Must(o, b.Agent.Resume()) }()
				o.run("apply -f - --label b --timeout 5s", `vppConfig: {srv6Localsids: [{sid: 2001:db8:b::1, baseEndFunction: {psp: true}}]}`, 1,
					"b sids 2001:db8:b::1 update - ")
			}},
			{"what passes in a large write is no failure", func(o operator) {
				// Written in batches, the file's first SID overlaps this one until its last moves it away.
				o.run("apply -f -", `vppConfig: {srv6Localsids: [{sid: 2001:db8:c::1, baseEndFunction: {}}]}`, 0, "1 CONFIGURED")
				var file strings.Builder
				file.WriteString("vppConfig:\n  vrfs: [{id: 8, protocol: IPV6}]\n  srv6Localsids:\n")
				file.WriteString("  - {sid: 2001:db8:c::, prefixLength: 80, endFunctionM: {}}\n")
				for i := range 600 {
					fmt.Fprintf(&file, "  - {sid: 2001:db8:d::%x, baseEndFunction: {}}\n", i)
				}
				file.WriteString("  - {sid: 2001:db8:c::1, installationVrfId: 8, baseEndFunction: {}}\n")
				o.run("apply -f -", file.String(), 0, "603 intents; 602 create, 1 update; 603 CONFIGURED")
				o.run("delete -f -", file.String(), 0, "603 REMOVED")
				if s := a.Status(o, "config/vpp/srv6/v2/localsid/2001:db8:d::257"); s.GetState() != pb.ValueState_NONEXISTENT {
					o.Errorf("delete returned while a says %v", s)
				}
			}},
		} {
			if !t.Run(step.name, func(t *testing.T) { step.story(operator{t, a}) }) {
				return
			}
		}
	})
}
