package cli

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/version"
)

// invocation is one run of the program and what is expected of it.
type invocation struct {
	line, stdin string
	code        int
	// out and err are parts of standard output and standard error.
	out, err string
}

// check returns standard output.
func (i invocation) check(t *testing.T) string {
	t.Helper()
	var out, errs strings.Builder
	root := newRoot()
	root.SetArgs(strings.Fields(i.line))
	root.SetIn(strings.NewReader(i.stdin))
	root.SetOut(&out)
	root.SetErr(&errs)
	code := execute(t.Context(), root)
	if code != i.code || !strings.Contains(out.String(), i.out) || !strings.Contains(errs.String(), i.err) {
		t.Errorf("sixrail %s: exit code %d, and printed\n%s%s\nwant %d, %q and %q", i.line, code, &out, &errs, i.code, i.out, i.err)
	}
	if all := out.String() + errs.String(); strings.ContainsAny(all, "\x1b\x07\u009b\u202e") || strings.Contains(all, "sesame") {
		t.Errorf("sixrail %s printed a control character or a secret: %q", i.line, all)
	}
	return out.String()
}

// useEtcd points the commands at an endpoint and away from the tester's settings.
func useEtcd(t *testing.T, endpoint string) {
	t.Setenv("ETCD_CONFIG", "")
	t.Setenv("MICROSERVICE_LABEL", "")
	t.Setenv("ETCD_ENDPOINTS", endpoint)
}

const twoNodes = `
vppConfig:
  interfaces: [{name: "m\u202e", type: MEMIF, memif: {secret: sesame}}]
  srv6Global: {locators: [a::/64]}
  srv6Localsids: [{sid: a::1, baseEndFunction: {}}]
---
label: r2
vppConfig:
  srv6Policies: [{bsid: b::, segmentLists: [{segments: [a::1]}]}]
`

func TestOfflineCommands(t *testing.T) {
	useEtcd(t, filepath.Join(t.TempDir(), "absent"))
	file := filepath.Join(t.TempDir(), "f.yaml")
	if err := os.WriteFile(file, []byte(twoNodes), 0o600); err != nil {
		t.Fatal(err)
	}
	const bad = "vppConfig:\n  vrfs: [{\"\\e[2J\\x9b\": 1}]"
	for _, i := range []invocation{
		{line: "version -o json", out: `"version": "` + version.Version},
		{line: "validate " + file, out: "3 valid intents (interfaces 1, globals 1, sids 1)\nr2: 1 valid intent (policies 1)\n"},
		{line: "validate -f " + file + " -o yaml", out: "---\nlabel: r2\nvppConfig:\n  srv6Policies:\n"},
		{line: "validate - -o json", stdin: twoNodes, out: `"secret": "(redacted)"`},
		{line: "validate -", stdin: bad, code: exitFailure, err: `stdin:2: vppConfig.vrfs[0]."\x1b[2J\u009b": unknown field`},
		{line: "validate - -o json", stdin: bad, code: exitFailure, out: `"line": 2`},
		{line: "validate " + file + "x", code: exitFailure, err: "no such file"},
		{line: "apply -f -", stdin: bad, code: exitFailure, err: "sixrail: 1 problem"},
		{line: "apply --label r3 -f -", stdin: "label: r2", code: exitFailure, err: "the file has nothing for r3, only for r2"},
		{line: "get --timeout 50ms", code: exitFailure, err: "etcd does not answer"},
		{line: "validate", code: exitUsage, err: "name one file"},
		{line: "agent --signalling-rate 0", code: exitUsage, err: "--signalling-rate 0 is outside 1 to"},
		{line: "agent --signalling-key-file=", code: exitFailure, err: "--signalling-key-file: open"},
		{line: "aply", code: exitUsage, err: "apply"},
		{line: "apply", code: exitUsage, err: `"file" not set`},
		{line: "apply -f a -f b", code: exitUsage, err: "give one file"},
		{line: "apply -f - --label a/b", code: exitUsage, err: "is not a node label"},
		{line: "get -o xml", code: exitUsage, err: "expected table, json or yaml"},
		{line: "get polices", code: exitUsage, err: "did you mean policies?"},
		{line: "get globals a", code: exitUsage, err: "takes no name"},
		{line: "delete sids", code: exitUsage, err: "name the sids to delete"},
		{line: "delete", code: exitUsage, err: "either -f FILE"},
		{line: "__complete get s", out: "sids\nlabels\nconnections\nsteerings\n"},
		{line: "completion bash", out: "__start_sixrail"},
	} {
		i.check(t)
	}
}

func TestCommandsWithoutAnAgent(t *testing.T) {
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	useEtcd(t, server.Endpoint())
	invocation{line: "status", code: exitFailure, err: "etcd has no node"}.check(t)
	if _, err := server.Client().Put(t.Context(), "/vnf-agent/r2/config/vpp/v2/interfaces/\x1b]0;\a\xff", "\x1b[2J"); err != nil {
		t.Fatal(err)
	}
	for _, i := range []invocation{
		{line: "diff -f -", stdin: twoNodes, code: exitDiffers, out: "r2: create policies b::\n  + bsid: b::\n  + segmentLists[0]: {segments: [a::1]}\n"},
		{line: "diff -f -", stdin: "vppConfig: {srv6Global: {}}", code: exitDiffers, out: "vpp1: create globals\n1 create"},
		{line: "diff -f - -o json", stdin: twoNodes, code: exitDiffers, out: `"action": "create"`},
		{line: "apply -f - --label r2 --no-wait", stdin: strings.Replace(twoNodes, "\n", "label: vpp1\n", 1), out: "1 intent; 1 create\n", err: "leaves out the documents for vpp1"},
		{line: "get", err: "nothing found on vpp1"},
		{line: "apply -f -", stdin: twoNodes, code: exitFailure, out: "3 create, 1 unchanged", err: `no agent runs under the label "r2"; the intents are in etcd`},
		{line: "diff -f -", stdin: strings.Replace(twoNodes, "sesame", "sesame2", 1), code: exitDiffers, out: "(a secret changes)"},
		{line: "apply -f -", stdin: "vppConfig: {srv6Localsids: [{sid: a::, prefixLength: 80, endFunctionM: {}}]}", code: exitFailure, err: "which is stored for vpp1"},
		{line: "get -A", out: `\x1b]0;\a`},
		{line: "get localsid A:0::1", out: "vpp1  sids  a::1  -      baseEndFunction: {}\n"},
		{line: "get global -o json", out: `"a::/64"`},
		{line: "get sid a::2", code: exitFailure, err: "sids a::2: not found on vpp1"},
		{line: "status", out: "3 UNREPORTED  no: no agent runs"},
		{line: "status --check -o yaml", code: exitFailure, out: "agent: null", err: "not all is well on r2, vpp1"},
		{line: "status --label r2", code: exitFailure, err: "no agent runs"},
		{line: "__complete delete sids a", out: "a::1\n"},
		{line: "__complete get --label r", out: "r2\nvpp1\n"},
	} {
		i.check(t)
	}
	for _, format := range []string{"yaml", "json"} {
		saved := invocation{line: "get -A -o " + format, err: "is left out"}.check(t)
		if format == "json" && !json.Valid([]byte(saved)) {
			t.Errorf("this is not JSON: %s", saved)
		}
		invocation{line: "diff -f -", stdin: saved, out: "4 unchanged\n"}.check(t)
	}
	for _, i := range []invocation{
		{line: "delete sids a::1 a::2", code: exitFailure, err: "a::2: not found"},
		{line: "delete sids A::1 --no-wait", out: "1 delete"},
		{line: "delete -f -", stdin: twoNodes, out: "3 delete, 1 unchanged", err: "the intents are gone from etcd"},
		{line: "get", err: "nothing found"},
	} {
		i.check(t)
	}
}

func TestASilentEtcdTimesOut(t *testing.T) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	useEtcd(t, listener.Addr().String())
	invocation{line: "status --timeout 100ms", code: exitFailure, err: "no progress for 100ms"}.check(t)
}
