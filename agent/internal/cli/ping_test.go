package cli

import (
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTracerouteCallsAGuardedAgentAndDistrustsItsReply(t *testing.T) {
	const token = "0123456789abcdef"
	agent := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+token {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		// The second path never comes.
		_, _ = io.WriteString(w, `{"path": {"number": 1, "of": 2, "source": "a::1", "target": "a::2", "size": 64}}
{"probe": {"number": 1, "hopLimit": 1, "outcome": "expired", "from": "a::3", "roundTripMs": 1,
  "quote": {"destination": "d::445", "srh": {"segments": ["a::2", "d::998"], "segmentsLeft": 1}}}}
{"summary": {"sent": 1, "reached": 1, "conclusion": "\u001b[2J"}}`)
	}))
	defer agent.Close()
	caFile, tokenFile := filepath.Join(t.TempDir(), "ca"), filepath.Join(t.TempDir(), "token")
	for path, text := range map[string][]byte{
		caFile: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: agent.Certificate().Raw}), tokenFile: []byte(token),
	} {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for want, args := range map[string][]string{
		"unknown authority":  {"--agent", agent.URL},
		"wants its token":    {"--agent", agent.URL, "--ca-file", caFile},
		"give both":          {"--agent", agent.URL, "--cert-file", caFile},
		"write host:port or": {"--agent", "ftp://" + agent.Listener.Addr().String()},
		" 1  a::3  1.000 ms\n    SRH: (a::2, d::998, SL=1)  DA: d::445\n\\x1b[2J\nsixrail: the agent ended its reply early": {
			"--agent", agent.Listener.Addr().String(), "--ca-file", caFile, "--token-file", tokenFile,
		},
	} {
		var out strings.Builder
		root := newRoot()
		root.SetOut(&out)
		root.SetErr(&out)
		root.SetArgs(append([]string{"traceroute", "a::2"}, args...))
		if code := execute(t.Context(), root); code != 2 || !strings.Contains(out.String(), want) {
			t.Errorf("%s: exit code %d, want 2 and %q in:\n%s", args, code, want, &out)
		}
	}
}
