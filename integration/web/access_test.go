package web

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestThePageShowsWhatTheAgentsUserMayRead(t *testing.T) {
	harness.Need(t, "etcdctl")
	a := harness.Start(t, "linux", `nodes: [{name: a}]`).Node("a")
	etcdctl := func(lines ...string) {
		t.Helper()
		for _, line := range lines {
			a.Run(t, "etcdctl", strings.Fields("--command-timeout 30s --dial-timeout 30s "+line)...)
		}
	}
	etcdctl("put /vnf-agent/other/config/vpp/srv6/v2/srv6-global {}", "user add root:root", "user grant-role root root",
		"user add a:secret", "role add a", "user grant-role a a", "role grant-permission a readwrite /vnf-agent/a/ --prefix", "auth enable")
	password, settings := filepath.Join(t.TempDir(), "password"), filepath.Join(t.TempDir(), "etcd.yaml")
	harness.Must(t, os.WriteFile(password, []byte("secret"), 0o600))
	harness.Must(t, os.WriteFile(settings, []byte("username: a\npassword-file: "+password), 0o600))
	a.Agent.Args = append([]string{"env", "ETCD_CONFIG=" + settings}, a.Agent.Args...)

	shows := func(text string, other bool) {
		t.Helper()
		a.RestartAgent(t)
		harness.Eventually(t, func() error {
			if view := a.Get(t, "/web/view"); !strings.Contains(view, text) || strings.Contains(view, `"other"`) != other {
				return fmt.Errorf("want %q, and the other node: %t, in %s", text, other, view)
			}
			return nil
		})
	}
	shows("Only this node is shown", false)
	doctor := func(label string) string {
		out, _ := a.Try(t, "env", "ETCD_CONFIG="+settings, "sixrail", "doctor", "--label", label, "--vpp-socket", t.TempDir()+"/api.sock")
		return out
	}
	if own, other := doctor("a"), doctor("other"); !strings.Contains(own, "Ready for:      an agent on Linux") || !strings.Contains(other, "grant its role readwrite") {
		t.Errorf("the doctor says of the user's own node:\n%s\nand of another:\n%s", own, other)
	}
	if out, _ := a.Try(t, "env", "ETCD_CONFIG="+settings, "MICROSERVICE_LABEL=", "sixrail", "status"); !strings.Contains(out, "name one with --label") {
		t.Errorf("the status of all nodes is refused with: %s", out)
	}
	etcdctl("--user root:root role grant-permission a read /vnf-agent/ --prefix")
	shows("Planned services are derived", true)
}
