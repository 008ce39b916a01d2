package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// A pathUser looks at the paths of the lab protection.
type pathUser struct{ oamUser }

func TestPathOAMInItsLab(t *testing.T) {
	text, err := configs.Labs.ReadFile("labs/protection.yaml")
	harness.Must(t, err)
	edits := []string{"interval: 10ms, multiplier: 3", "interval: 100ms, multiplier: 30"}
	if lab.CheckVPP() == nil {
		edits = append(edits, "- name: r4\n", "- name: r4\n    dataplane: vpp\n")
	}
	harness.Run(t, strings.NewReplacer(edits...).Replace(string(text)), func(t *testing.T, network *harness.Network) {
		u := pathUser{oamUser{network}}
		u.awaitUp(t)
		t.Run("the manual", func(t *testing.T) { u.follows(t, "docs/ach6.md") })
		t.Run("ping", u.ping)
		t.Run("Wireshark", u.wireshark)
		t.Run("loss", u.loss)
		t.Run("delay", u.delay)
		t.Run("an endpoint without ACH6", u.foreignEndpoint)
	})
}

func (u pathUser) awaitUp(t *testing.T) {
	t.Helper()
	for _, node := range []string{"r1", "r2"} {
		for _, monitor := range []string{"via-r3", "via-r4"} {
			awaitPath(t, u.Node(node), monitor, func(s *pb.PathStatus) bool { return s.GetState() == pb.PathStatus_UP })
		}
	}
}

func (u pathUser) ping(t *testing.T) {
	var report struct {
		Reached bool
		Paths   []struct {
			Monitor string
			Summary struct {
				Hops []struct {
					SID, Role string
					Reached   int
				}
			}
		}
	}
	harness.Must(t, json.Unmarshal([]byte(u.sees(t, "r1", "sixrail ping --ach6 2001:db8:b:1:b::9 --hop-by-hop -c 2 -i 10ms -W 20s -o json", 0, "")), &report))
	const want = "{true [{via-r3 {[{2001:db8:b:3:1:: mid-point 2} {2001:db8:b:2:46:: egress 2}]}} {via-r4 {[{2001:db8:b:4:1:: mid-point 2} {2001:db8:b:2:46:: egress 2}]}}]}"
	if got := fmt.Sprint(report); got != want {
		t.Errorf("the group's paths are %s", got)
	}
	u.sees(t, "r1", "sixrail ping --ach6 via-r5", 2, `... no path monitor "via-r5" ...`)
	u.sees(t, "r1", "sixrail ping --ach6 --policy 2001:db8::1", 2, "... no policy with a pathSegment ...")
	u.sees(t, "r1", "sixrail ping --ach6 via-r3 -Q 8", 2, "... --traffic-class: ...")
	u.sees(t, "r1", "sixrail ping --ach6", 2, "... either a monitor's name or --policy ...")
	u.sees(t, "r1", "sixrail ping --hop-by-hop 2001:db8::1", 2, "... needs --ach6 ...")

	r1 := u.Node("r1")
	r1.Apply(t, `vppConfig: {srv6Policies: [{bsid: "2001:db8:b:1:b::5", srhEncapsulation: true, reduced: true, pathSegment: "2001:db8:b:2:f::5",
      segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:2:46::"]}]}]}`)
	code, events := r1.Request(t, "POST", "/oam/ach6/ping", `{"policy": "2001:db8:b:1:b::5", "hopByHop": true, "count": 1, "timeout": "20s"}`)
	if conforms(t, r1, "EchoEvent", events); code != 200 || !strings.Contains(events, "no monitor whose reversePathSegment is 2001:db8:b:2:f::5") {
		t.Errorf("got %d %s", code, events)
	}
	if code, reply := r1.Request(t, "POST", "/oam/ach6/ping", `{"monitor": "via-r3", "via": []}`); code != 400 {
		t.Errorf("an unknown field gives %d %s", code, reply)
	}
}

func (u pathUser) loss(t *testing.T) {
	const before, dropped, after = 100, 37, 63
	r1, link := u.Node("r1"), u.Link("r3-r2")
	r1.Apply(t, `vppConfig: {srv6Steerings: [{name: h2, policyBsid: "2001:db8:b:1:b::3", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}]}`)
	flow := u.Node("h1").FlowTo(t, u.Node("h2"), "2001:db8:c:2::2")
	delivers := func(count int) {
		want := flow.Tally().Delivered + count
		harness.Must(t, flow.Send(count))
		harness.Eventually(t, func() error {
			if tally := flow.Tally(); tally.Delivered != want {
				return fmt.Errorf("the flow has %+v", tally)
			}
			return nil
		})
	}
	// settled returns the loss once it takes in all that r1 has sent.
	settled := func() (loss *pb.PathStatus_Loss) {
		return awaitPath(t, r1, "via-r3", func(s *pb.PathStatus) bool {
			return float64(s.GetLoss().GetForwardSent()) == r1.Metric(t, "sixrail_path_packets_total", `monitor="via-r3"`, `direction="sent"`)
		}).GetPath().GetLoss()
	}
	delivers(before)
	start := settled()

	tap, err := link.Tap("r3")
	harness.Must(t, err)
	defer tap.Close()
	harness.Must(t, tap.SetDeadline(time.Now().Add(harness.Patience)))
	harness.Must(t, link.Mute("r3"))
	harness.Must(t, flow.Send(dropped))
	for last, got := bytes.Repeat(bigEndian(uint64(before+dropped-1)), 8), []byte(nil); !bytes.HasSuffix(got, last); {
		got, err = tap.Read()
		harness.Must(t, err)
	}
	harness.Must(t, link.Heal())
	delivers(after)

	end := settled()
	if end.GetForwardSent()-start.GetForwardSent() != dropped+after || end.GetForwardLost()-start.GetForwardLost() != dropped || end.GetBackwardLost() != 0 {
		t.Errorf("the loss went from %v to %v", start, end)
	}
	awaitPath(t, u.Node("r2"), "via-r3", func(s *pb.PathStatus) bool {
		return s.GetLoss().GetBackwardLost() == end.GetForwardLost() && s.GetLoss().GetForwardLost() == 0
	})
	if lost := r1.Metric(t, "sixrail_path_lost_packets_total", `direction="forward"`); lost != float64(end.GetForwardLost()) {
		t.Errorf("the metrics have %v lost packets", lost)
	}
	if r1.VPP != nil {
		u.sees(t, "r1", "vppctl show sixrail paths", 0, fmt.Sprintf("... via-r3: ..., policy 2001:db8:b:1:b::3, Path Segment 2001:db8:b:2:f::3, "+
			"reverse 2001:db8:b:1:f::3 checks every 100.0 ms x 30: ... delay: round trip ... loss: forward %d of %d, backward 0 of ...",
			end.GetForwardLost(), end.GetForwardSent()))
	}
}

func (u pathUser) delay(t *testing.T) {
	const added = 200 * time.Millisecond
	for node, letter := range map[string]string{"r1": "1", "r2": "2"} {
		u.Node(node).Apply(t, strings.ReplaceAll(`sixrailConfig: {pathMonitors: [{name: via-r3, policyBsid: "2001:db8:b:N:b::3",
      reversePathSegment: "2001:db8:b:N:f::3", continuity: {interval: 100ms, multiplier: 30}, delay: {interval: 100ms, hopByHop: true}}]}`, "N", letter))
	}
	harness.Must(t, u.Link("r3-r2").Impair(lab.Impairment{Delay: lab.Duration(added)}))
	// The link is r1's second hop, and r2's first.
	for node, want := range map[string]string{"r1": "[2001:db8:b:3:1:: 0s 2001:db8:b:2:46:: 200ms]", "r2": "[2001:db8:b:3:1:: 200ms 2001:db8:b:1:46:: 0s]"} {
		awaitPath(t, u.Node(node), "via-r3", func(s *pb.PathStatus) bool {
			var hops []any
			for _, hop := range s.GetDelay().GetHops() {
				hops = append(hops, hop.GetSid(), hop.GetDelay().AsDuration().Round(added/2))
			}
			return fmt.Sprint(hops) == want && s.GetDelay().GetRoundTrip().AsDuration().Round(added) == 2*added && s.GetDelay().GetJitter().AsDuration() > 0
		})
	}
	if took := u.Node("r1").Metric(t, "sixrail_path_hop_delay_seconds", `monitor="via-r3"`, `hop="2"`, `sid="2001:db8:b:2:46::"`); took < 0.9*added.Seconds() {
		t.Errorf("the metrics give the hop %v s", took)
	}
}

// foreignEndpoint gives r4's SID to VPP's own sr.
func (u pathUser) foreignEndpoint(t *testing.T) {
	harness.Need(t, "vpp")
	r1, r4 := u.Node("r1"), u.Node("r4")
	r4.Remove(t, `vppConfig: {srv6Localsids: [{sid: "2001:db8:b:4:1::", baseEndFunction: {}}]}`)
	r4.Run(t, "vppctl", "sr localsid address 2001:db8:b:4:1:: behavior end")
	received := func() float64 {
		return r1.Metric(t, "sixrail_path_checks_total", `monitor="via-r4"`, `outcome="received"`)
	}
	before := received()
	u.sees(t, "r1", "sixrail ping --ach6 via-r4 -c 1 -W 20s", 0, "... (1/1) ...")
	u.sees(t, "r1", "sixrail ping --ach6 via-r4 -c 1 -W 20s -s 300", 0, "... (1/1) ...")
	harness.Eventually(t, func() error {
		if out, _ := u.try(t, "r1", "sixrail ping --ach6 via-r4 -c 1 -W 500ms --hop-by-hop"); !strings.Contains(out, "2001:db8:b:4:1::  *\n 2  2001:db8:b:2:46::  egress  1/1") {
			return fmt.Errorf("hop by hop it printed:\n%s", out)
		}
		return nil
	})
	u.awaitUp(t)
	if received() == before {
		t.Error("no check has come since")
	}
}
