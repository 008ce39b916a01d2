package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/oam/console"
	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func init() { register("oam", playOAM) }

// oamCase is a command on n1, and what it must show.
type oamCase struct {
	name string
	tool oam.Tool
	// path is the segments and then the target.
	path string
	// want has each answer's sender, or an error's type and code, and after "/" the
	// Segments Left that it quotes. "?0" is "/0" without PSP, and nothing with it.
	want string
}

// The addresses at which the SIDs' links end.
const (
	link1AtN2  = "2001:db8:1:2:1::2"
	link3AtN3  = "2001:db8:2:3:1::3"
	link4AtN3  = "2001:db8:2:3:2::3"
	link5AtN4  = "2001:db8:3:4:1::4"
	link9AtN5  = "2001:db8:4:5:1::5"
	link10AtN5 = "2001:db8:4:5:2::5"
)

var oamCases = []oamCase{
	{"ping an address (6.1.1)", oam.Ping, "b:2:c31:: b:4:c52:: a:5::", "a:5::"},
	{"ping a SID (6.1.2)", oam.Ping, "b:2:c31:: b:4:c52::", "b:4:c52::"},
	{"ping an unprogrammed SID", oam.Ping, "b:2:c31:: b:4:bad::", "error 4.0 for b:4:bad::?0"},
	{"trace to an address (6.2.1)", oam.Traceroute, "b:2:c31:: b:4:c52:: a:5::", link1AtN2 + "/2 " + link3AtN3 + "/1 " + link5AtN4 + "/1 a:5::?0"},
	{"trace to a SID (6.2.2)", oam.Traceroute, "b:2:c31:: b:4:c52::", link1AtN2 + "/1 " + link3AtN3 + "?0 b:4:c52::?0"},
	{
		"End.X takes links 3 and 10", oam.Traceroute, "b:2:c31:: b:4:c52:: b:100:1::",
		link1AtN2 + "/2 " + link3AtN3 + "/1 " + link5AtN4 + "/1 " + link10AtN5 + "?0 b:100:1::?0",
	},
	{
		"End.X takes links 4 and 9", oam.Traceroute, "b:2:c32:: b:4:c51:: b:100:1::",
		link1AtN2 + "/2 " + link4AtN3 + "/1 " + link5AtN4 + "/1 " + link9AtN5 + "?0 b:100:1::?0",
	},
}

var oamCut = oamCase{"the cut is located after n3", oam.Traceroute, "b:2:c31:: b:4:c52:: a:5::", link1AtN2 + "/2 " + link3AtN3 + "/1 *"}

type oamRun struct {
	*lab.Lab
	progress func(string)
	client   *console.Client
	psp      bool
	report   *OAMReport
}

func playOAM(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	r := &oamRun{
		Lab: l, progress: progress, client: &console.Client{HTTP: l.Node("n1").HTTP(), URL: "http://" + lab.AgentAddress},
		report: &OAMReport{Lab: "oam", Dataplane: l.Dataplane, Passed: true},
	}
	for _, c := range oamCases {
		if err := r.warmUp(ctx, c); err != nil {
			return nil, err
		}
	}
	for _, r.psp = range []bool{false, true} {
		if err := r.round(ctx); err != nil {
			return nil, err
		}
	}
	return r.report, nil
}

func (r *oamRun) round(ctx context.Context) error {
	if r.psp {
		r.progress("\n# Now every End.X has PSP.")
		if err := r.setPSP(ctx); err != nil {
			return err
		}
	}
	for _, c := range oamCases {
		if err := r.play(ctx, c, c.request()); err != nil {
			return err
		}
	}
	if err := r.awaitLoop(ctx, "the loop is up (6.3)", pb.ProbeStatus_UP); err != nil {
		return err
	}
	r.progress("\n# link5 now drops everything, with its carrier up.")
	if err := r.Link("link5").Mute(""); err != nil {
		return err
	}
	quick := oamCut.request()
	quick.SilentHops = 1
	if err := errors.Join(r.play(ctx, oamCut, quick), r.awaitLoop(ctx, "the loop is down", pb.ProbeStatus_DOWN)); err != nil {
		return err
	}
	r.progress("\n# link5 is healed.")
	if err := r.Link("link5").Heal(); err != nil {
		return err
	}
	return r.awaitLoop(ctx, "the loop is up again", pb.ProbeStatus_UP)
}

func (r *oamRun) setPSP(ctx context.Context) error {
	for _, x := range []struct{ node, sid, link, nextHop string }{
		{"n2", "b:2:c31::", "link3", link3AtN3}, {"n2", "b:2:c32::", "link4", link4AtN3},
		{"n4", "b:4:c51::", "link9", link9AtN5}, {"n4", "b:4:c52::", "link10", link10AtN5},
	} {
		keys, err := r.Node(x.node).Put(ctx, fmt.Appendf(nil,
			`vppConfig: {srv6Localsids: [{sid: %q, endFunctionX: {outgoingInterface: %s, nextHop: %q, psp: true}}]}`, x.sid, x.link, x.nextHop))
		if err == nil {
			err = r.Node(x.node).Await(ctx, pb.ValueState_CONFIGURED, keys...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c oamCase) request() oam.Request {
	request := c.tool.Defaults()
	for sid := range strings.FieldsSeq(c.path) {
		request.Via = append(request.Via, netip.MustParseAddr(sid))
	}
	last := len(request.Via) - 1
	request.Via, request.Target = request.Via[:last], request.Via[last]
	request.Interval = oam.Duration(10 * time.Millisecond)
	return request
}

// warmUp pings until a path answers. Its first packets may be lost to neighbour discovery.
func (r *oamRun) warmUp(ctx context.Context, c oamCase) error {
	request := oam.Ping.Defaults()
	path := c.request()
	request.Via, request.Target, request.Count, request.Timeout = path.Via, path.Target, 1, oam.Duration(200*time.Millisecond)
	for start := time.Now(); time.Since(start) < giveUp; {
		results, err := r.client.Probe(ctx, oam.Ping, request, io.Discard)
		if err != nil || results[0].Summary.Sent > 0 && results[0].Probes[0].From.IsValid() {
			return err
		}
	}
	return fmt.Errorf("nothing answers along %s", c.path)
}

func (r *oamRun) play(ctx context.Context, c oamCase, request oam.Request) error {
	r.progress(fmt.Sprintf("\nn1$ sixrail %s %s --via %s", c.tool, request.Target, console.Join(request.Via, ",")))
	var text strings.Builder
	results, err := r.client.Probe(ctx, c.tool, request, &text)
	if err != nil {
		return err
	}
	r.progress(strings.TrimSpace(text.String()))
	want := strings.ReplaceAll(c.want, "?0", map[bool]string{false: "/0", true: ""}[r.psp])
	r.report.add(c.name, r.psp, answerers(results[0].Probes), want)
	return nil
}

// answerers writes the probes' outcomes as in oamCase.want: a word for each hop,
// and more for one whose probes fared differently.
func answerers(probes []*oam.Probe) string {
	var words []string
	for hop, i := 0, 0; i < len(probes); i++ {
		p, word := probes[i], "*"
		if p.Outcome == oam.Failed && p.Quote != nil {
			word = fmt.Sprintf("error %d.%d for %s", p.Quote.Type, p.Quote.Code, p.Quote.Destination)
		} else if p.From.IsValid() {
			word = p.From.String()
		}
		if p.Quote != nil && p.Quote.SRH != nil {
			word += fmt.Sprint("/", p.Quote.SRH.Left)
		}
		if p.HopLimit != hop || word != words[len(words)-1] {
			words, hop = append(words, word), p.HopLimit
		}
	}
	return strings.Join(words, " ")
}

// awaitLoop waits for the status of n100's probe to have a state.
func (r *oamRun) awaitLoop(ctx context.Context, name string, want pb.ProbeStatus_State) error {
	ticker := time.NewTicker(50 * time.Millisecond)
	defer ticker.Stop()
	for start := time.Now(); ; <-ticker.C {
		status, err := r.Node("n100").Status(ctx, intent.ProbeKind.Prefix+"loop")
		if err != nil {
			return err
		}
		if probe := status.GetProbe(); probe.GetState() == want || time.Since(start) > giveUp {
			r.progress(fmt.Sprintf("\nn100: the loop b:2:c31::, b:4:c52::, b:100:1:: is %s: %d back, %d lost, round trip %.3f ms",
				probe.GetState(), probe.GetReceived(), probe.GetLost(), oam.InMilliseconds(probe.GetRoundTrip().AsDuration())))
			r.report.add(name, r.psp, probe.GetState().String(), want.String())
			return nil
		}
	}
}

// OAMReport is the outcome of the lab oam.
type OAMReport struct {
	Lab       string     `json:"lab"`
	Dataplane string     `json:"dataplane"`
	Passed    bool       `json:"passed"`
	Checks    []OAMCheck `json:"checks"`
}

// OAMCheck is one case. A probe's answers are written as their senders, each with
// the Segments Left that it quotes.
type OAMCheck struct {
	Name string `json:"name"`
	PSP  bool   `json:"psp"`
	Got  string `json:"got"`
	Want string `json:"want"`
}

func (c OAMCheck) failed() bool { return c.Got != c.Want }

func (r *OAMReport) add(name string, psp bool, got, want string) {
	r.Checks, r.Passed = append(r.Checks, OAMCheck{name, psp, got, want}), r.Passed && got == want
}

// Table implements Report.
func (r *OAMReport) Table() [][]any {
	rows := [][]any{{"CASE", "PSP", "RESULT", "ANSWERS (SENDER/SEGMENTS LEFT)"}}
	for _, c := range r.Checks {
		rows = append(rows, []any{c.Name, map[bool]string{true: "yes", false: "no"}[c.PSP], map[bool]string{false: "ok", true: "WRONG"}[c.failed()], c.Got})
	}
	return rows
}

// Verdict implements Report.
func (r *OAMReport) Verdict() (bool, string) {
	if i := slices.IndexFunc(r.Checks, OAMCheck.failed); i >= 0 {
		return false, fmt.Sprintf("%q gave %q, and should give %q", r.Checks[i].Name, r.Checks[i].Got, r.Checks[i].Want)
	}
	return true, "every hop answered once and from the link that End.X chose, with and without PSP, and the cut was located"
}
