package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// oddGroup shows that a name stays text on its way through the command line and REST.
	oddGroup  = "a&b=c/.. %2F"
	reverting = "revertive: true, waitToRestore: 0.3s"
	// slowChecks outlast any stall of a busy machine.
	slowChecks = "{interval: 100ms, multiplier: 25}"
	longHold   = 10 * time.Second
)

var groupSettings = map[string]string{
	"one":    reverting,
	"stays":  "revertive: false",
	"both":   reverting + ", type: BIDIRECTIONAL_1_PLUS_1",
	"uni":    reverting + ", type: UNIDIRECTIONAL_1_PLUS_1",
	"held":   reverting + ", holdOff: 0.5s",
	"riding": reverting + ", holdOff: " + longHold.String(),
	oddGroup: reverting,
	// The far end has these two as BIDIRECTIONAL_1_PLUS_1, and as revertive.
	"types":   reverting,
	"reverts": "waitToRestore: 0.3s",
}

// groupStories share one network, so that each fault meets every kind of group.
type groupStories struct {
	groupEnds
	keyFiles [2]string
	// captured is what node 1 sent on the protection link during the commands.
	captured *[][]byte
}

func TestProtectionGroups(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		names := []string{"one", "stays", "both", "uni", "held", "riding", oddGroup, "types", "reverts"}
		s := groupStories{groupEnds: startGroupEnds(t, dataplane, names, len(names), "--psc-interval, 500ms"), captured: new([][]byte)}
		s.keyFiles = [2]string{filepath.Join(t.TempDir(), "a"), filepath.Join(t.TempDir(), "z")}
		keys := s.a.Put(t, s.intents(1, slowChecks, func(name string) string { return groupSettings[name] }))
		s.z.Apply(t, s.intents(2, slowChecks, func(name string) string {
			return groupSettings[name] + map[string]string{"types": ", type: BIDIRECTIONAL_1_PLUS_1", "reverts": ", revertive: true"}[name]
		}))
		s.a.Await(t, pb.ValueState_CONFIGURED, keys...)
		for _, story := range []struct {
			name string
			tell func(*testing.T)
		}{
			{"one direction fails", s.oneDirectionFails},
			{"commands", s.commands},
			{"floods", s.floods},
			{"the protection path fails", s.protectionFails},
			{"the agents are away", s.agentsAreAway},
			{"keys", s.keys},
			{"tshark reads the messages", s.tsharkReads},
		} {
			// On Linux the data plane goes with the agent.
			if story.name == "the agents are away" && dataplane == "linux" {
				continue
			}
			if !t.Run(story.name, story.tell) {
				return
			}
		}
	})
}

const (
	atRest   = "WORKING NR(0,0) NR(0,0) "
	failedAt = "PROTECTION SF(1,1) NR(0,1) "
	follows  = "PROTECTION NR(0,1) SF(1,1) "
)

// manyPrefixes is the intents that steer 1,000 more prefixes, the last of which has an address of h2, into a group.
func (s groupStories) manyPrefixes(group string) string {
	var steerings []string
	for i := range 1000 {
		steerings = append(steerings, fmt.Sprintf(`{name: many%d, policyBsid: %q, l3Traffic: {prefixAddress: "2001:db8:c:2::%x/128"}}`,
			i, groupBSID(1, s.number(group)), 1001-i))
	}
	return "vppConfig: {srv6Steerings: [" + strings.Join(steerings, ", ") + "]}"
}

func (s groupStories) oneDirectionFails(t *testing.T) {
	alarms := map[string][]string{"types": {"type mismatch"}, "reverts": {"revertive mismatch"}}
	for _, name := range s.names {
		s.await(t, name, atRest+"0", atRest+"0", alarms[name]...)
	}
	s.a.Run(t, "sixrail", "protection", "lockout", oddGroup)
	s.await(t, oddGroup, "WORKING LO(0,0) NR(0,0) 0", "WORKING NR(0,0) LO(0,0) 0")
	s.a.Apply(t, s.manyPrefixes("one"))
	defer s.a.Remove(t, s.manyPrefixes("one"))
	flows := []*lab.Flow{s.Node("h1").FlowTo(t, s.Node("h2"), "2001:db8:c:2::2")}
	for _, name := range []string{"one", "stays", "both", "uni"} {
		flows = append(flows, s.flow(t, name, 1), s.flow(t, name, 2))
	}
	everyFlowWorks := func() {
		t.Helper()
		for _, flow := range flows {
			arrivesOnce(t, flow)
		}
	}
	everyFlowWorks()
	writes := s.a.Metric(t, "sixrail_operations_total")

	began := time.Now()
	harness.Must(t, s.Link("working").Mute("n1"))
	for _, name := range []string{"one", "stays", "both", "held", "reverts"} {
		s.await(t, name, follows+"1", failedAt+"1", alarms[name]...)
	}
	s.await(t, "uni", "WORKING NR(0,0) SF(1,1) 0", "PROTECTION SF(1,1) NR(0,0) 1")
	s.await(t, oddGroup, "WORKING LO(0,0) SF(1,0) 0", "WORKING SF(1,0) LO(0,0) 0")
	s.await(t, "types", "WORKING NR(0,0) SF(1,0) 0", "WORKING SF(1,0) NR(0,0) 0", "type mismatch")
	for name, least := range map[string]time.Duration{"one": 0, "held": 500 * time.Millisecond} {
		p := awaitGroup(t, s.z, name, failedAt+"1")
		if took := p.GetSwitchedAt().AsTime().Sub(p.GetDetectedAt().AsTime()); took < least*99/100 || least == 0 && took > 0 {
			t.Errorf("%s switched %s after the detection", name, took)
		}
	}
	everyFlowWorks()
	s.onlyPermanentBridgesSendOnWorking(t, flows)
	if now := s.a.Metric(t, "sixrail_operations_total"); now != writes || writes < 1000 {
		t.Errorf("the agent had written %v intents, and after the switch %v", writes, now)
	}

	harness.Must(t, s.Link("working").Heal())
	for _, name := range []string{"one", "both", "held", "reverts"} {
		s.await(t, name, atRest+"2", atRest+"2", alarms[name]...)
	}
	riding := map[bool]string{true: "0", false: "*"}[time.Since(began) < longHold]
	s.await(t, "riding", atRest+riding, atRest+riding)
	s.await(t, "uni", atRest+"0", atRest+"2")
	s.await(t, "stays", "PROTECTION NR(0,1) DNR(0,1) 1", "PROTECTION DNR(0,1) NR(0,1) 1")
	everyFlowWorks()
	for _, n := range s.both() {
		if n.Drops(t, "unselected") == 0 || n.Metric(t, "sixrail_group_on_protection") != 1 || n.Metric(t, "sixrail_group_switches_total", `"one"`) != 2 {
			t.Errorf("%s has discarded no copy, or its metrics are wrong", n.Name)
		}
	}
}

// The way back on the working path is whole, and yet a 1:1 group has left it.
func (s groupStories) onlyPermanentBridgesSendOnWorking(t *testing.T, flows []*lab.Flow) {
	carries := func(name string) func([]byte) bool {
		inner := netip.MustParseAddr(fmt.Sprintf("2001:db8:d:1:%x::1", s.number(name))).AsSlice()
		return func(frame []byte) bool { return bytes.Contains(frame, inner) }
	}
	frames := s.framesDuring(t, "working", s.z, func() {
		for _, flow := range flows {
			harness.Must(t, flow.Probe(harness.Context(t)))
		}
	}, carries("uni"))
	for name, want := range map[string]bool{"one": false, "stays": false, "both": true} {
		if slices.ContainsFunc(frames, carries(name)) != want {
			t.Errorf("%s: data on the working path: want %t", name, want)
		}
	}
}

// pscBody returns the body of a group's PSC message to node 2, or nil for any other frame.
func (s groupStories) pscBody(name string, frame []byte) []byte {
	// Ethernet, IPv6, an SRH with one segment and the Path Segment, and the options' header.
	const pathSegmentAt, optionAt = 14 + 40 + 8 + 16, 14 + 40 + 40 + 2
	pathSegment := netip.MustParseAddr(groupPathSegment(2, s.number(name), 2)).AsSlice()
	if len(frame) < optionAt+4 || !bytes.HasPrefix(frame[pathSegmentAt:], pathSegment) || frame[optionAt] != 0x1E || string(frame[optionAt+2:][:2]) != "\x00\x24" {
		return nil
	}
	return frame[optionAt+4:][:frame[optionAt+1]-2]
}

func (s groupStories) commands(t *testing.T) {
	command := func(n *harness.Node, name, a, z string) {
		t.Helper()
		n.Run(t, "sixrail", "protection", name, "one")
		s.await(t, "one", a, z)
	}
	refused := func(n *harness.Node, name, group string, code int, text string) {
		t.Helper()
		out, err := n.Try(t, "sixrail", "protection", name, group)
		got, body := n.Request(t, http.MethodPost, "/protection/"+name+"?group="+url.QueryEscape(group), "")
		if exitCodeOf(t, err) != 1 || got != code || !strings.Contains(out, text) || !strings.Contains(body, text) {
			t.Errorf("%s %s: %v %s, and over REST %d %s", name, group, err, out, got, body)
		}
	}
	flow := s.flow(t, "one", 2)
	var tally lab.Tally
	*s.captured = s.framesDuring(t, "protection", s.a, func() {
		tally = harness.Stream(t, flow, func() {
			command(s.a, "manual", "PROTECTION MS(1,1) NR(0,1) 3", "PROTECTION NR(0,1) MS(1,1) 3")
			command(s.z, "force", "PROTECTION NR(0,1) FS(1,1) 3", "PROTECTION FS(1,1) NR(0,1) 3")
			refused(s.a, "manual", "one", http.StatusConflict, "a forced switch at the far end")
			command(s.a, "force", "PROTECTION FS(1,1) FS(1,1) 3", "PROTECTION FS(1,1) FS(1,1) 3")
			command(s.a, "lockout", "WORKING LO(0,0) NR(0,0) 4", "WORKING NR(0,0) LO(0,0) 4")
			command(s.a, "clear", atRest+"4", atRest+"4")
		})
	}, func() func([]byte) bool {
		locked := false
		return func(frame []byte) bool {
			body := s.pscBody("one", frame)
			locked = locked || len(body) > 0 && body[0] == 0x7A
			return locked && bytes.Equal(body, []byte{0x42, 0x80, 0, 0, 0, 0, 0, 0})
		}
	}())
	harness.Hitless(t, tally)
	refused(s.a, "force", "none", http.StatusNotFound, "no such group")
	refused(s.a, "force", "types", http.StatusConflict, "type mismatch")

	// A group that does not revert is brought back by a command and its end.
	var reply struct{ Active, State, Command string }
	harness.Must(t, json.Unmarshal([]byte(s.z.Run(t, "sixrail", "protection", "manual", "stays", "-o", "json")), &reply))
	if fmt.Sprint(reply) != "{PROTECTION PROTECTING_ADMINISTRATIVE MANUAL}" {
		t.Errorf("the reply is %v", reply)
	}
	s.z.Run(t, "sixrail", "protection", "clear", "stays")
	s.await(t, "stays", atRest+"2", atRest+"2")
}

// tsharkReads has tshark's decoder, which knows PSC only in MPLS, read the bodies.
func (s groupStories) tsharkReads(t *testing.T) {
	const mplsWithGAL = "\x88\x47\x00\x00\xd1\x01\x10\x00\x00\x24"
	var wrapped [][]byte
	for _, frame := range *s.captured {
		if body := s.pscBody("one", frame); body != nil {
			wrapped = append(wrapped, slices.Concat(frame[:12], []byte(mplsWithGAL), body))
		}
	}
	args := []string{"-T", "fields", "-E", "separator=/s"}
	for _, field := range []string{"ver", "req", "pt", "rev", "fpath", "dpath", "tlvlen"} {
		args = append(args, "-e", "mpls_psc."+field)
	}
	read := harness.Tshark(t, wrapped, args...)
	const normal = "1 0 2 1 0 0 0"
	want := []string{"1 5 2 1 1 1 0", "1 0 2 1 0 1 0", "1 12 2 1 1 1 0", "1 14 2 1 0 0 0", normal}
	read = read[max(slices.IndexFunc(read, func(line string) bool { return line != normal }), 0):]
	if got := slices.Compact(read); !slices.Equal(got, want) {
		t.Errorf("tshark reads %q, want %q", got, want)
	}
}

func (s groupStories) protectionFails(t *testing.T) {
	s.a.Run(t, "sixrail", "protection", "manual", "stays")
	s.a.Run(t, "sixrail", "protection", "force", "held")
	s.await(t, "stays", "PROTECTION MS(1,1) NR(0,1) 3", "PROTECTION NR(0,1) MS(1,1) 3")
	s.await(t, "held", "PROTECTION FS(1,1) NR(0,1) 3", "PROTECTION NR(0,1) FS(1,1) 3")

	harness.Must(t, s.Link("protection").Mute("n1"))
	s.await(t, "stays", "WORKING NR(0,0) SF(0,0) 4", "WORKING SF(0,0) * 4")
	s.await(t, "held", "PROTECTION FS(1,1) SF(0,1) 3", "PROTECTION SF(0,1) FS(1,1) 3")
	s.await(t, "one", "WORKING NR(0,0) SF(0,0) 4", "WORKING SF(0,0) NR(0,0) 4")
	harness.Must(t, s.Link("protection").Heal())

	// The far end's last word before the failure is out of date, and moves nothing.
	s.await(t, "stays", atRest+"4", atRest+"4")
	s.await(t, "one", atRest+"4", atRest+"4")
	s.a.Run(t, "sixrail", "protection", "clear", "held")
	s.await(t, "held", atRest+"4", atRest+"4")
}

func (s groupStories) agentsAreAway(t *testing.T) {
	s.a.Run(t, "sixrail", "protection", "force", "held")
	s.await(t, "held", "PROTECTION FS(1,1) NR(0,1) 5", "PROTECTION NR(0,1) FS(1,1) 5")
	there, back := s.flow(t, "one", 2), s.flow(t, "stays", 1)
	s.a.Agent.Kill()
	s.z.Agent.Kill()

	harness.Must(t, s.Link("working").Mute("n1"))
	arrivesOnce(t, there)
	// The way back must have moved too.
	harness.Must(t, s.Link("working").Mute("n2"))
	arrivesOnce(t, back)
	harness.Must(t, s.Link("working").Heal())

	harness.Hitless(t, harness.Stream(t, there, func() {
		s.z.RestartAgent(t)
		awaitGroup(t, s.z, "one", "PROTECTION NR(0,1) * 5", "silent far end")
		s.a.RestartAgent(t)
		s.await(t, "one", atRest+"6", atRest+"6")
	}))
	s.await(t, "stays", "PROTECTION * * 5", "PROTECTION * * 5")
	s.await(t, "held", "PROTECTION FS(1,1) NR(0,1) 5", "PROTECTION NR(0,1) FS(1,1) 5")
	s.await(t, oddGroup, "WORKING LO(0,0) NR(0,0) 0", "WORKING NR(0,0) LO(0,0) 0")
}

func (s groupStories) keys(t *testing.T) {
	restart := func(end int, key string) {
		n := s.both()[end]
		harness.Must(t, os.WriteFile(s.keyFiles[end], []byte(key), 0o600))
		n.Agent.Args = append(n.Agent.Args, "--signalling-key-file", s.keyFiles[end])
		n.RestartAgent(t)
	}
	restart(0, signallingKey)
	restart(1, "another-"+signallingKey)
	const wrongKey = "not sealed with this node's key"
	s.await(t, "one", "* * * *", "* * * *", wrongKey)
	s.a.Run(t, "sixrail", "protection", "force", "one")
	forged := s.z.Metric(t, "sixrail_psc_rejected_total", `reason="forged"`)
	harness.Eventually(t, func() error {
		if s.z.Metric(t, "sixrail_psc_rejected_total", `reason="forged"`) < forged+float64(2*len(s.names)) {
			return fmt.Errorf("%s refuses too few messages", s.z.Name)
		}
		return nil
	})
	if p := awaitGroup(t, s.z, "one", "* * * *", wrongKey); p.GetReceived() == "FS(1,1)" || s.z.Metric(t, "sixrail_psc_messages_total", `"received"`) > 0 {
		t.Errorf("a message with another key was taken: %v", p)
	}
	restart(1, signallingKey)
	s.await(t, "one", "PROTECTION FS(1,1) NR(0,1) *", "PROTECTION NR(0,1) FS(1,1) *")
}
