package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// A labUser types `sixrail lab` commands. All that they start inherits a mark in
// its environment.
type labUser struct {
	*testing.T
	mark string
}

func newLabUser(t *testing.T) labUser { return labUser{t, "STARTED_BY=" + t.Name()} }

func (u labUser) command(args ...string) *exec.Cmd {
	cmd := exec.Command(harness.Binary(), append([]string{"lab"}, args...)...)
	cmd.Env = append(os.Environ(), u.mark)
	return cmd
}

func (u labUser) try(args ...string) (string, error) {
	out, err := u.command(args...).CombinedOutput()
	return string(out), err
}

// sees runs a command that must succeed and print a text.
func (u labUser) sees(text string, args ...string) {
	u.Helper()
	if out, err := u.try(args...); err != nil || !strings.Contains(out, text) {
		u.Fatalf("sixrail lab %s: %v; want %q in:\n%s", strings.Join(args, " "), err, text, out)
	}
}

// isRefused runs a command that must fail and print a text.
func (u labUser) isRefused(text string, args ...string) {
	u.Helper()
	if out, err := u.try(args...); err == nil || !strings.Contains(out, text) {
		u.Errorf("sixrail lab %s: want a failure with %q, got %v:\n%s", strings.Join(args, " "), text, err, out)
	}
}

func (u labUser) processes() (found []string) {
	files, err := filepath.Glob("/proc/[0-9]*/environ")
	harness.Must(u, err)
	for _, file := range files {
		if environment, err := os.ReadFile(file); err == nil && strings.Contains(string(environment), u.mark+"\x00") {
			found = append(found, filepath.Dir(file))
		}
	}
	return found
}

func (u labUser) hasLeftNothing() {
	u.Helper()
	harness.Eventually(u, func() error {
		if left := u.processes(); len(left) > 0 {
			return fmt.Errorf("processes are left: %s", left)
		}
		return nil
	})
}

func TestALabThatIsUp(t *testing.T) {
	harness.Need(t, "etcdctl", "ping")
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		// The two labs are up at once.
		user, name := newLabUser(t), "up-"+dataplane
		user.sees("lab exec", "up", "redundancy", "--dataplane", dataplane, "--name", name)
		defer user.hasLeftNothing()
		defer user.sees("", "down", name)
		in := func(node string, command ...string) []string {
			return append([]string{"exec", "--lab", name, node, "--"}, command...)
		}
		pings := func(address string, want bool) {
			t.Helper()
			harness.Eventually(t, func() error {
				if out, err := user.try(in("h1", "ping", "-c1", "-W0.5", address)...); (err == nil) != want {
					return fmt.Errorf("want an answer: %t, got:\n%s", want, out)
				}
				return nil
			})
		}
		if dataplane == "vpp" {
			// So the first packet to that host is not dropped.
			for _, address := range []string{"198.51.100.2", "2001:db8:c:2::2"} {
				user.sees(address+" ", in("r2", "vppctl", "show ip neighbors")...)
			}
		}
		user.sees(name, "list")
		user.isRefused("up already", "up", "redundancy", "--dataplane", dataplane, "--name", name)
		user.isRefused("the nodes are: h1, h2", in("nobody", "true")...)
		user.isRefused("red-r3, red-r4", "cut", "--lab", name, "red-r5")
		if _, err := user.try(in("h1", "sh", "-c", "exit 7")...); err == nil || err.Error() != "exit status 7" {
			t.Errorf("the exit code is lost: %v", err)
		}
		user.sees("CONFIGURED", in("mer", "sixrail", "status")...)

		pings("198.51.100.2", true)
		const key = "/vnf-agent/mer/config/sixrail/v1/merge-flow/eastward"
		user.sees("1", in("h2", "etcdctl", "del", key)...)
		pings("198.51.100.2", false)
		user.sees("OK", in("mer", "etcdctl", "put", key, `{"name": "eastward", "sids": ["2001:db8:b:6:e::1"]}`)...)
		pings("198.51.100.2", true)

		for _, cut := range [][]string{{"red-r3"}, {"r3-mer", "--silent", "--from", "r3"}} {
			user.sees("", append([]string{"cut", "--lab", name}, cut...)...)
			pings("2001:db8:d:2::3", false)
			pings("2001:db8:c:2::2", true)
			user.sees("", "heal", "--lab", name, cut[0])
			pings("2001:db8:d:2::3", true)
		}

		if dataplane == "vpp" {
			user.sees("", in("mer", "vppctl", "trace add af-packet-input 50")...)
			pings("2001:db8:c:2::2", true)
			user.sees("sixrail-", in("mer", "vppctl", "show trace")...)
			user.sees("End.M", in("mer", "vppctl", "show sixrail sids")...)
			user.sees("2001:db8:b:5:e::2", in("mer", "vppctl", "show sixrail policies")...)
			user.sees("eastward", in("mer", "vppctl", "show sixrail flows")...)
		}
	})
}

func TestLabSaysWhatIsWrong(t *testing.T) {
	user := newLabUser(t)
	user.isRefused("the labs are: channels, ", "run", "absent")
	user.isRefused("neither vpp nor linux", "run", "redundancy", "--dataplane", "dpdk")
	user.isRefused("no lab called absent is up", "down", "absent")

	file := filepath.Join(t.TempDir(), "wrong.yaml")
	harness.Must(t, os.WriteFile(file, []byte(`nodes: [{name: a, intents: {vppConfig: {srv6Localsids: [{sid: nonsense}]}}}]`), 0o600))
	user.isRefused("srv6Localsids[0].sid", "up", file)

	cmd := user.command("run", "redundancy", "--dataplane", "vpp")
	cmd.Env = append(cmd.Env, "PATH=/nowhere")
	out, err := cmd.CombinedOutput()
	if _, failed := errors.AsType[*exec.ExitError](err); !failed || !strings.Contains(string(out), "vpp is not on PATH") {
		t.Errorf("without VPP: %v\n%s", err, out)
	}
	user.hasLeftNothing()
}

func TestTCPCrossesTheRedundancyLab(t *testing.T) {
	topology, err := configs.Labs.ReadFile("labs/redundancy.yaml")
	harness.Must(t, err)
	harness.Run(t, string(topology), func(t *testing.T, n *harness.Network) {
		bothFamilies := func() {
			transfer(t, n.Node("h1"), n.Node("h2"), "2001:db8:c:2::2")
			transfer(t, n.Node("h1"), n.Node("h2"), "198.51.100.2")
		}
		bothFamilies()
		// Then on one path, and with the host's large frames in a slow link.
		harness.Must(t, n.Link("red-r4").Cut())
		harness.Must(t, n.Link("h1-r1").Impair(lab.Impairment{Delay: lab.Duration(time.Millisecond)}))
		bothFamilies()
		if flow := n.Node("mer").Flow(t, "eastward"); flow.Duplicate == 0 {
			t.Errorf("the transfers were not protected: %+v", flow)
		}
	})
}
