package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/manual"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// An oamUser types commands in the nodes of the lab oam.
type oamUser struct{ *harness.Network }

func TestOAMInItsLab(t *testing.T) {
	topology, err := configs.Labs.ReadFile("labs/oam.yaml")
	harness.Must(t, err)
	harness.Run(t, string(topology), func(t *testing.T, network *harness.Network) {
		o := oamUser{network}
		for _, path := range []string{"a:5:: --via b:2:c31::,b:4:c52::", "--via b:2:c31::,b:4:c52::,b:100:1::", "b:4:1::", "b:4:1:: --via b:2:c32::"} {
			o.eventually(t, "n1", "sixrail ping -c 1 -W 200ms "+path)
		}
		t.Run("Linux's tools", o.linuxTools)
		t.Run("exit codes", o.exitCodes)
		t.Run("policies", o.policies)
		t.Run("REST", o.rest)
		t.Run("watch", o.watch)
		t.Run("the manual", func(t *testing.T) { o.follows(t, "docs/oam.md") })
		t.Run("restart", o.restart)
	})
}

func (o oamUser) try(t *testing.T, node, line string) (out string, code int) {
	t.Helper()
	words := strings.Fields(line)
	out, err := o.Node(node).Try(t, words[0], words[1:]...)
	return out, exitCodeOf(t, err)
}

// eventually repeats a command until it succeeds. Neighbour discovery may cost the first packets.
func (o oamUser) eventually(t *testing.T, node, line string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if out, code := o.try(t, node, line); code != 0 {
			return fmt.Errorf("%s: exit code %d:\n%s", line, code, out)
		}
		return nil
	})
}

// sees demands an exit code and an output, in which ... stands for any text.
func (o oamUser) sees(t *testing.T, node, line string, code int, want string) string {
	t.Helper()
	out, got := o.try(t, node, line)
	if got != code || !(manual.Command{Output: want}).Matches(out) {
		t.Errorf("%s$ %s\nexit code %d, and printed:\n%s\nwant %d and: %s", node, line, got, out, code, want)
	}
	return out
}

func (o oamUser) linuxTools(t *testing.T) {
	harness.Need(t, "ping", "traceroute")
	o.eventually(t, "n5", "ping -c 1 -W 0.2 -I a:5:: b:2:c31::")
	o.sees(t, "n5", "ping -n -c 2 -i 0.01 -I a:5:: b:2:c31::", 0, "... 64 bytes from b:2:c31::: icmp_seq=2 ...")
	o.sees(t, "n5", "ping -n -c 1 -I a:5:: b:2:bad::", 1, "... Parameter problem ... at 24 ...")
	const traceroute = "traceroute -n -q 1 -N 1 -s a:5:: b:2:c31::"
	o.sees(t, "n5", traceroute, 0, "... 1 2001:db8:4:5:1::4 ... ms 2 2001:db8:4:6:1::6 ... ms 3 b:2:c31:: ... ms")
	// With -I all probes share a raw socket. If Linux flags an error on it after traceroute has read
	// that error, traceroute sees no more replies. So this run starts at the hop that sends none.
	o.sees(t, "n5", traceroute+" -I -f 3", 0, "... 3 b:2:c31:: ... ms")
}

func (o oamUser) exitCodes(t *testing.T) {
	for _, c := range []struct {
		args string
		code int
		want string
	}{
		{"ping -c 2 -i 2ms -P udp -s 1400 b:4:1::", 0, "... 1448-byte UDP ... !! Success rate is 100 percent (2/2), ..."},
		{"traceroute -P icmp -c 1 b:4:1::", 0, "... 1 2001:db8:1:2:1::2 ... 2 2001:db8:2:6:1::6 ... 3 b:4:1:: ... Reached b:4:1:: at hop 3."},
		{"ping -c 1 -t 2 b:4:1::", 1, "... T T: 2001:db8:2:6:1::6 says Time Exceeded: ..."},
		{"traceroute -m 2 b:4:1::", 1, "... b:4:1:: is not within 2 hops: ..."},
		{"ping c::1", 1, "Nothing was sent: this node has no route to c::1."},
		{"ping -c 1 --via b:2:c31:: c::1", 1, "... 2001:db8:2:3:1::3 says Destination Unreachable: that node has no route to c::1 ..."},
		{"ping -c 0 b:4:1::", 2, "... count: 0 is not within 1 to 100000"},
		{"ping 192.0.2.1", 2, "... is not a routable IPv6 unicast address"},
		{"ping -I a:4:: b:2:1::", 2, "... a:4:: is not an address or SID of this node..."},
		{"ping --policy b:1:b::9", 2, "... no policy or connection with the binding SID b:1:b::9 ..."},
		{"ping --via nonsense", 2, `... --via: "nonsense" is not an IPv6 address ...`},
		{"ping --agent 127.0.0.1:9 b:4:1::", 2, "... connection refused ... --agent"},
	} {
		o.sees(t, "n1", "sixrail "+c.args, c.code, c.want)
	}

	// Interrupted, it sums up.
	n1 := o.Node("n1")
	cmd := n1.Command(harness.Context(t), "sixrail", "ping", "-c", "100000", "-i", "10ms", "b:4:1::")
	stdout, err := cmd.StdoutPipe()
	harness.Must(t, err)
	harness.Must(t, n1.Do(cmd.Start))
	text := bufio.NewReader(stdout)
	_, err = text.ReadString('!')
	harness.Must(t, err)
	harness.Must(t, cmd.Process.Signal(syscall.SIGINT))
	rest, _ := io.ReadAll(text)
	if err := cmd.Wait(); err != nil || !strings.Contains(string(rest), "Success rate is 100 percent") {
		t.Errorf("after an interrupt: %v\n%s", err, rest)
	}
}

func (o oamUser) policies(t *testing.T) {
	o.Node("n4").Apply(t, `
vppConfig: {srv6Localsids: [{sid: "b:4:e::", prefixLength: 80, endFunctionM: {}}, {sid: "b:4:4::", endFunctionDt4: {}}]}
sixrailConfig: {mergeFlows: [{name: one, sids: ["b:4:e::1"]}]}`)
	o.Node("n1").Apply(t, `
vppConfig:
  srv6Policies:
    - {bsid: "b:1:b::2", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["b:2:c31::", "b:4:e::1"]}, {segments: ["b:4:e::1"]}]}
    - {bsid: "b:1:b::3", srhEncapsulation: true, segmentLists: [{segments: ["b:2:bad::", "b:4:4::"]}, {segments: ["b:2:1::", "b:4:4::"]}]}`)
	o.sees(t, "n1", "sixrail ping -c 2 -i 2ms --policy b:1:b::2", 0, "Policy b:1:b::2, list 1 of 2 ... (2/2)... list 2 of 2 ... (2/2)...")
	if flow := o.Node("n4").Flow(t, "one"); flow != (harness.FlowCounters{}) {
		t.Errorf("the probes have touched the flow: %+v", flow)
	}
	o.sees(t, "n1", "sixrail ping -c 1 --policy b:1:b::3", 1, "... b:2:bad:: is in that node's locator, but no such SID ... (0/1) ... (1/1)...")
	o.sees(t, "n1", "sixrail ping -c 1 --policy b:1:b::3 a:5::", 1, "... b:4:4:: must be the last segment, but more follow it ...")

	out := o.sees(t, "n1", "sixrail traceroute -c 1 -o json --via b:1:1::,b:2:c32:: b:4:4::", 0, "")
	var report struct {
		Reached bool
		Paths   []struct {
			Probes []struct{ From, Outcome string }
		}
	}
	harness.Must(t, json.Unmarshal([]byte(out), &report))
	if got := fmt.Sprint(report); got != "{true [{[{2001:db8:1:2:1::2 expired} {2001:db8:2:3:2::3 expired} {b:4:4:: reached}]}]}" {
		t.Errorf("got %s from:\n%s", got, out)
	}
}

// conforms holds lines of JSON to a schema in the agent's description.
func conforms(t *testing.T, node *harness.Node, schema, lines string) {
	t.Helper()
	api, err := openapi3.NewLoader().LoadFromData([]byte(node.Get(t, "/info/openapi")))
	harness.Must(t, err)
	for line := range strings.Lines(lines) {
		var event any
		harness.Must(t, json.Unmarshal([]byte(line), &event))
		harness.Must(t, api.Components.Schemas[schema].Value.VisitJSON(event))
	}
}

func (o oamUser) rest(t *testing.T) {
	n1 := o.Node("n1")
	code, events := n1.Request(t, "POST", "/oam/traceroute", `{"target": "a:5::", "via": ["b:2:c31::", "b:4:c52::"], "count": 1}`)
	if code != 200 || strings.Count(events, "\n") != 6 {
		t.Errorf("got %d %s", code, events)
	}
	conforms(t, n1, "ProbeEvent", events)
	for body, want := range map[string]int{
		`{"taget": "a:5::"}`: 400, `{"target": "a:5::"} {}`: 400, `{"target": "a:5::", "interval": "1us"}`: 400, strings.Repeat(" ", 20000): 413,
	} {
		if code, reply := n1.Request(t, "POST", "/oam/ping", body); code != want {
			t.Errorf("%.40q: got %d %s", body, code, reply)
		}
	}

	response, err := o.Node("n2").HTTP().Get("http://" + lab.AgentAddress + "/oam/copies")
	harness.Must(t, err)
	defer response.Body.Close()
	defer time.AfterFunc(harness.Patience, func() { response.Body.Close() }).Stop()
	o.sees(t, "n1", "sixrail ping -c 1 --o-flag b:2:1::", 0, "")
	lines := bufio.NewReader(response.Body)
	for _, want := range []string{`"copyRate":100`, `"sid":"b:2:1::"`} {
		line, err := lines.ReadString('\n')
		if conforms(t, n1, "WatchEvent", line); err != nil || !strings.Contains(line, want) {
			t.Errorf("got %q and %v, want %s", line, err, want)
		}
	}
}

// forward makes a node's agent reachable from here, as ssh -L would.
func (o oamUser) forward(t *testing.T, node string) string {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: lab.AgentAddress})
	proxy.Transport = o.Node(node).HTTP().Transport
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL
}

func (o oamUser) watch(t *testing.T) {
	const delay, packets = 30 * time.Millisecond, 3
	harness.Must(t, o.Link("link5").Impair(lab.Impairment{Delay: lab.Duration(delay)}))
	defer func() { harness.Must(t, o.Link("link5").Impair(lab.Impairment{})) }()
	pcap, saved := filepath.Join(t.TempDir(), "copies.pcap"), filepath.Join(t.TempDir(), "copies.json")
	cmd := exec.CommandContext(harness.Context(t), harness.Binary(), "oam", "watch", "-o", "json", "-w", pcap, "-c", fmt.Sprint(packets), "--hold", "2s",
		"--agent", o.forward(t, "n2"), "--agent", o.forward(t, "n4"))
	var out strings.Builder
	cmd.Stdout = &out
	stderr, err := cmd.StderrPipe()
	harness.Must(t, err)
	harness.Must(t, cmd.Start())
	var notes string
	for lines := bufio.NewScanner(stderr); strings.Count(notes, "watching") < 2 && lines.Scan(); {
		notes += lines.Text()
	}
	o.sees(t, "n1", fmt.Sprint("sixrail ping -i 20ms --o-flag --via b:2:c31::,b:4:c52:: a:5:: -c ", packets), 0, "")
	if err := cmd.Wait(); err != nil || !strings.Contains(notes, "clocks are synchronised") {
		t.Fatalf("%v\n%s\n%s", err, notes, &out)
	}

	harness.Must(t, os.WriteFile(saved, []byte(out.String()), 0o600))
	table := o.sees(t, "n1", "sixrail oam watch --read "+saved, 0, strings.Repeat(`
		... n2 a:1:: > b:2:c31:: 160 bytes SRH: (a:5::, b:4:c52::, b:2:c31::, SL=2)
		... n4 a:1:: > b:4:c52:: 160 bytes SRH: (a:5::, b:4:c52::, b:2:c31::, SL=1) +... ms from n2`, packets))
	for _, found := range regexp.MustCompile(`\+(\S+) ms`).FindAllStringSubmatch(table, -1) {
		if took, err := time.ParseDuration(found[1] + "ms"); err != nil || took < delay || took > 2*time.Second {
			t.Errorf("a segment with a delay of %s took %s", delay, found[0])
		}
	}

	harness.Need(t, "tshark")
	fields, err := exec.CommandContext(harness.Context(t), "tshark", "-r", pcap, "-T", "fields", "-e", "ipv6.dst", "-e", "icmpv6.checksum.status").Output()
	if want := slices.Repeat([]string{"b:2:c31::", "1", "b:4:c52::", "1"}, packets); err != nil || !slices.Equal(strings.Fields(string(fields)), want) {
		t.Errorf("tshark reads the pcap as %q: %v", fields, err)
	}
}

var (
	inLabNode = regexp.MustCompile(`^sixrail lab exec (\w+) -- (.*)`)
	onLabLink = regexp.MustCompile(`^sixrail lab (cut|heal) ([\w-]+)( --silent)?$`)
	measured  = regexp.MustCompile(`\d+\.\d{3}`)
)

// follows types a page's commands. Any time may stand for a measured one.
func (o oamUser) follows(t *testing.T, page string) {
	ran := 0
	for _, block := range manual.Blocks(manualPages(t)[page]) {
		if block.Language != "console" {
			continue
		}
		for _, c := range block.Commands() {
			if link := onLabLink.FindStringSubmatch(c.Text); link != nil && link[1] == "cut" {
				harness.Must(t, o.Link(link[2]).Mute(""))
			} else if link != nil {
				harness.Must(t, o.Link(link[2]).Heal())
			} else if typed := inLabNode.FindStringSubmatch(c.Text); typed != nil {
				ran++
				c.Output = measured.ReplaceAllString(c.Output, "...")
				harness.Eventually(t, func() error {
					if out, _ := o.Node(typed[1]).Try(t, "sh", "-c", typed[2]); !c.Matches(out) {
						return fmt.Errorf("line %d: %s printed:\n%s", c.Line, c.Text, out)
					}
					return nil
				})
			}
		}
	}
	if ran == 0 {
		t.Error("the page has no command")
	}
}

func (o oamUser) restart(t *testing.T) {
	n100 := o.Node("n100")
	const key, label = "config/sixrail/v1/probe/loop", `probe="loop"`
	awaitLoop := func(state pb.ProbeStatus_State, up float64, alarms int) {
		t.Helper()
		harness.Eventually(t, func() error {
			status := n100.Status(t, key)
			if status.GetProbe().GetState() != state || len(status.GetAlarms()) != alarms || n100.Metric(t, "sixrail_probe_up", label) != up {
				return fmt.Errorf("the loop is not %s: %v", state, status)
			}
			return nil
		})
	}
	n100.RestartAgent(t)
	awaitLoop(pb.ProbeStatus_UP, 1, 0)
	if n100.Metric(t, "sixrail_probe_round_trip_seconds", label) <= 0 {
		t.Error("the loop has no round-trip time")
	}
	harness.Must(t, o.Link("link10").Cut())
	awaitLoop(pb.ProbeStatus_DOWN, 0, 1)
	if n100.Metric(t, "sixrail_probe_loss_ratio", label) == 0 || n100.Metric(t, "sixrail_probe_lost_total", label) < 3 {
		t.Error("the loop has no loss")
	}
	o.sees(t, "n1", "sixrail traceroute -c 1 --silent-hops 1 --via b:2:c31::,b:4:c52:: a:5::", 1, "... The path breaks ... 2001:db8:3:4:1::4...")

	// The next agent also wants a token.
	n2, token := o.Node("n2"), filepath.Join(t.TempDir(), "token")
	harness.Must(t, os.WriteFile(token, []byte("0123456789abcdef\n"), 0o600))
	n2.Agent.Args = append(n2.Agent.Args, "--http-token-file", token)
	n2.RestartAgent(t)
	o.sees(t, "n2", "sixrail ping a:1::", 2, "... --token-file")
	o.sees(t, "n2", "sixrail oam watch", 1, "... --token-file")
	o.eventually(t, "n2", "sixrail ping -c 1 -W 200ms a:1:: --token-file "+token)
}
