package install

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

type diagnosis struct {
	Checks   []struct{ Name, Result, Detail, Remedy string }
	Ready    []string
	exitCode int
	text     string
}

// consult runs the doctor in a node with a mount namespace of its own. The script runs
// there first, and ends in the words that start the program.
func consult(t *testing.T, node *harness.Node, script string, flags ...string) diagnosis {
	t.Helper()
	socket := filepath.Join(t.TempDir(), "api.sock")
	if node.VPP != nil {
		socket = node.VPP.APISocket
	}
	args := []string{"--mount", "sh", "-ec", script + ` "$@"`, "sh", harness.Binary(), "doctor", "-o", "json", "--vpp-socket", socket}
	var out, complaints strings.Builder
	cmd := node.Command(harness.Context(t), "unshare", append(args, flags...)...)
	cmd.Stdout, cmd.Stderr = &out, &complaints
	failure := node.Do(cmd.Run)
	d := diagnosis{exitCode: cmd.ProcessState.ExitCode(), text: out.String()}
	if err := json.Unmarshal([]byte(d.text), &d); err != nil {
		t.Fatalf("%s: %v, %v\n%s%s", script, failure, err, &out, &complaints)
	}
	return d
}

// finds checks the exit code, and that each "check: words" is missing with those words
// in its detail or its remedy.
func (d diagnosis) finds(t *testing.T, exitCode int, missing ...string) {
	t.Helper()
	if d.exitCode != exitCode {
		t.Errorf("the exit code is %d, not %d:\n%s", d.exitCode, exitCode, d.text)
	}
	for _, want := range missing {
		name, words, _ := strings.Cut(want, ": ")
		found := false
		for _, c := range d.Checks {
			found = found || c.Name == name && c.Result == "missing" && c.Remedy != "" && strings.Contains(c.Detail+c.Remedy, words)
		}
		if !found {
			t.Errorf("it has not found %q:\n%s", want, d.text)
		}
	}
}

func (d diagnosis) passes(t *testing.T, names ...string) {
	t.Helper()
	d.finds(t, 0)
	for _, c := range d.Checks {
		if c.Result == "ok" {
			names = slices.DeleteFunc(names, func(name string) bool { return name == c.Name })
		}
	}
	if len(names) > 0 {
		t.Errorf("%s have not passed:\n%s", names, d.text)
	}
}

func TestTheDoctorOnLinux(t *testing.T) {
	harness.Need(t, "unshare", "setpriv", "setarch")
	network := harness.Start(t, "linux", `nodes: [{name: a}]`)
	a := network.Node("a")
	onLinux := func(script string, flags ...string) diagnosis {
		t.Helper()
		return consult(t, a, script, append(flags, "--dataplane", "linux")...)
	}
	onLinux("exec").passes(t, "privileges", "sysctls", "tun", "kernel", "namespaces", "lab-links", "forwarding", "shaping", "etcd")
	if text, err := a.Try(t, "sixrail", "doctor", "--vpp-socket", t.TempDir()+"/api.sock"); err != nil ||
		!strings.Contains(text, "to fix: start VPP") || !strings.Contains(text, "an agent on Linux") {
		t.Errorf("%v:\n%s", err, text)
	}

	onLinux("exec setpriv --bounding-set -net_raw --inh-caps -net_raw").finds(t, 1, "privileges: lacks CAP_NET_RAW")
	onLinux("exec unshare --user --map-root-user").finds(t, 1, "privileges: packet socket")
	onLinux("mount --bind /dev/null /dev/net/tun; exec").finds(t, 1, "tun: modprobe tun")
	onLinux("mount -t tmpfs none /dev/net; exec").finds(t, 1, "tun: no such file")
	onLinux("mount --bind -o ro /proc/sys /proc/sys; exec").finds(t, 1, "sysctls: read-only")
	onLinux("exec setarch --uname-2.6").finds(t, 1, "kernel: too old")
	onLinux("exec env PATH=/nowhere").finds(t, 0, "vpp-program: FD.io", "nsenter: util-linux")
	// The limit belongs to the user namespace that is made here.
	noNamespaces := onLinux(`exec unshare --user --map-root-user --net sh -ec 'echo 0 >/proc/sys/user/max_net_namespaces; exec "$@"' sh env ETCD_ENDPOINTS=`)
	if noNamespaces.finds(t, 0, "namespaces: allow user namespaces"); slices.Contains(noNamespaces.Ready, "lab-linux") {
		t.Errorf("without namespaces it is ready for %s", noNamespaces.Ready)
	}

	settings := filepath.Join(t.TempDir(), "etcd.yaml")
	harness.Must(t, os.WriteFile(settings, []byte("dial-timeout: 300ms"), 0o600))
	onLinux("ETCD_CONFIG=/absent exec").finds(t, 1, "etcd: ETCD_CONFIG")
	a.DisconnectEtcd()
	onLinux("ETCD_CONFIG="+settings+" exec").finds(t, 1, "etcd: start etcd")
	onLinux("ETCD_ENDPOINTS= exec").passes(t, "etcd")
	squatter, err := a.Listen("tcp", lab.EtcdAddress)
	harness.Must(t, err)
	defer squatter.Close()
	onLinux("ETCD_ENDPOINTS= ETCD_CONFIG="+settings+" exec").finds(t, 1, "etcd: --etcd-listen")
}

func TestTheDoctorOnVPP(t *testing.T) {
	harness.Need(t, "vpp", "unshare", "setpriv")
	network := harness.StartWith(t, lab.Options{Dataplane: "vpp", NoWait: true}, `nodes: [{name: a}, {name: bare, vpp: {withoutPlugin: true}}]`)
	a := network.Node("a")
	harness.Must(t, a.AwaitReady(harness.Context(t)))
	onVPP := func(node *harness.Node, script string, flags ...string) diagnosis {
		t.Helper()
		return consult(t, node, script, append(flags, "--dataplane", "vpp")...)
	}
	onVPP(a, "exec").passes(t, "vpp-program", "plugin-file", "locked-memory", "vpp", "plugin", "vpp-sockets", "etcd")
	harness.Must(t, a.AwaitReady(harness.Context(t)))

	onVPP(network.Node("bare"), "exec").finds(t, 1, "plugin: sixrail-vpp-plugin")
	onVPP(a, "exec", "--vpp-stats-socket", t.TempDir()+"/stats.sock").finds(t, 1, "vpp-sockets: statseg")
	onVPP(a, "ulimit -l 64; exec setpriv --bounding-set -ipc_lock --inh-caps -ipc_lock").finds(t, 0, "locked-memory: memlock")
	hide := "for d in '" + harness.Root() + `'/build/vpp_plugins /usr/lib/*/vpp_plugins /usr/local/lib/*/vpp_plugins
		do [ ! -d "$d" ] || mount -t tmpfs none "$d"; done; exec`
	onVPP(a, hide).finds(t, 0, "plugin-file: make plugin")
	harness.Must(t, os.Chmod(a.VPP.APISocket, 0))
	onVPP(a, "exec setpriv --bounding-set -dac_override --inh-caps -dac_override").finds(t, 1, "vpp: usermod")
	a.VPP.Kill()
	onVPP(a, "exec").finds(t, 1, "vpp: systemctl start vpp")
}
