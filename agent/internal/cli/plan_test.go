package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/etcd"
)

const triangle = `network: net
nodes: [a, b, c]
links: [{a: a, b: b, delay: 1ms}, {a: b, b: c, delay: 1ms, name: long}, {a: a, b: c, delay: 1ms, bandwidth: 1G}]
services:
`

const video = "  - {name: video, type: hitless, bandwidth: 10M, a: {node: a, prefixes: [10.0.0.0/24]}, b: {node: c, prefixes: [10.1.0.0/24]}}\n"

func TestPlanOffline(t *testing.T) {
	useEtcd(t, filepath.Join(t.TempDir(), "absent"))
	text, svg := triangle+video, filepath.Join(t.TempDir(), "net.svg")
	for _, i := range []invocation{
		{line: "plan - --offline --svg " + svg, stdin: text, out: "  path        a > b -long-> c: 2ms, 2 segments\n  packets     80 bytes of headers, MTU 1420\n"},
		{line: "plan - --offline", stdin: text, out: "a-c   1G         10M       990M\n\nnet: 3 nodes, 3 links, 0 channels and 1 service make"},
		{line: "plan -f - --offline -o json", stdin: text, out: `"stoppedBy": {`},
		{line: "plan - --offline --service vidoe", stdin: text, code: exitFailure, err: "did you mean video?"},
		{line: "plan - --offline --label a", stdin: text, code: exitUsage, err: "add --intents"},
		{line: "plan - --offline --intents --label d", stdin: text, code: exitFailure, err: `no node "d"`},
		{line: "plan - --offline -o json", stdin: strings.Replace(text, "10M", "2G", 1), code: exitFailure, out: `"line": 5`, err: "stdin:5: services[0]: video cannot be met"},
		{line: "plan - --offline", stdin: "vppConfig: {}", code: exitFailure, err: "stdin:1: vppConfig: unknown field"},
		{line: "validate -", stdin: text, out: "b: 13 valid intents (interfaces 2, routes 3, globals 1, sids 7)\n"},
		{line: "apply -f - --label a", stdin: text, code: exitUsage, err: "leave --label out"},
	} {
		i.check(t)
	}
	if picture, err := os.ReadFile(svg); err != nil || !strings.Contains(string(picture), "video: hitless") {
		t.Errorf("the picture is %s, %v", picture, err)
	}
	intents := invocation{line: "plan - --offline --intents", stdin: text}.check(t)
	invocation{line: "validate -", stdin: intents, out: invocation{line: "validate -", stdin: text}.check(t)}.check(t)
}

func TestANetworkInEtcd(t *testing.T) {
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	useEtcd(t, server.Endpoint())
	audio := strings.NewReplacer("video", "audio", ".0.0/", ".1.0/").Replace(video)
	for _, i := range []invocation{
		{line: "apply -f -", stdin: triangle + video, code: exitFailure, err: "stopped before the routes"},
		{line: "apply -f - --no-wait", stdin: triangle + video, out: "unchanged"},
		{line: "diff -f -", stdin: triangle + video, out: " unchanged\n"},
		{line: "plan - --service audio -o yaml", stdin: triangle + audio + video, out: "name: audio\n    type: HITLESS\n    id: 2\n"},
		{line: "diff -f -", stdin: triangle, code: exitDiffers, out: "c: delete flows video\n  - name: video\n"},
		{line: "diff -f - -o json", stdin: triangle, code: exitDiffers, out: `"action": "delete"`},
		// A network can be deleted by a file that can no longer be planned.
		{line: "delete -f - --no-wait", stdin: strings.Replace(triangle+video, "10M", "2G", 1), out: " delete\n"},
		{line: "diff -f -", stdin: triangle, code: exitDiffers, out: " create, 0 unchanged\n"},
	} {
		i.check(t)
	}
}
