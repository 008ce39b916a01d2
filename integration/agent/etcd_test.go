package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// ownEtcd stops a node's agent and parts it from the lab's etcd. It returns a
// function that starts the agent again, with more flags.
func ownEtcd(t testing.TB, n *harness.Node) (restart func(flags ...string)) {
	harness.Must(t, n.Agent.Stop())
	n.DisconnectEtcd()
	at := slices.Index(n.Agent.Args, "--etcd")
	base := append(slices.Delete(n.Agent.Args, at, at+2), "--data-dir", t.TempDir())
	return func(flags ...string) {
		t.Helper()
		n.Agent.Kill()
		n.Agent.Args = slices.Concat(base, flags)
		harness.Must(t, n.Agent.Start(t.Context()))
	}
}

// ownClient connects to the etcd within a node.
func ownClient(t testing.TB, n *harness.Node) *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{
		Endpoints: []string{lab.EtcdAddress}, Logger: zap.NewNop(), MaxCallSendMsgSize: 64 << 20,
		DialOptions: []grpc.DialOption{grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return n.DialContext(ctx, "tcp", lab.EtcdAddress)
		})},
	})
	harness.Must(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

// startEtcd runs the installed etcd in a node, and returns what kills it.
func startEtcd(t *testing.T, n *harness.Node, args ...string) (kill func()) {
	cmd := n.Command(t.Context(), "etcd", args...)
	var log strings.Builder
	cmd.Stdout, cmd.Stderr = &log, &log
	harness.Must(t, n.Do(cmd.Start))
	// Either fails if the server has been killed before.
	kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(func() {
		if kill(); t.Failed() {
			t.Logf("--- etcd\n%s", log.String()[max(0, log.Len()-2000):])
		}
	})
	return kill
}

// succeeds repeats a command until it does.
func succeeds(t *testing.T, n *harness.Node, program string, args ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if out, err := n.Try(t, program, args...); err != nil {
			return fmt.Errorf("%s %q: %w: %s", program, args, err, out)
		}
		return nil
	})
}

func awaitSIDs(t *testing.T, n *harness.Node, want int) {
	t.Helper()
	harness.Must(t, n.AwaitReady(t.Context()))
	harness.Eventually(t, func() error {
		if got := len(held(t, n, sidKeys)); got != want {
			return fmt.Errorf("the data plane holds %d SIDs, want %d", got, want)
		}
		return nil
	})
}

func TestTheEmbeddedEtcd(t *testing.T) {
	t.Parallel()
	harness.Need(t, "etcdctl")
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		restart := ownEtcd(t, a)
		restart("--config", save(t, "node.yaml", manySIDs(3)))
		awaitSIDs(t, a, 3)
		a.Run(t, "etcdctl", "put", a.Prefix()+sidKeys+"2001:DB8:7::", endSID("2001:db8:7:0::"))
		awaitSIDs(t, a, 4)

		// A file replaces the last file and leaves what others wrote.
		restart("--config", save(t, "node.yaml", manySIDs(1)))
		awaitSIDs(t, a, 2)
		restart()
		awaitSIDs(t, a, 2)

		// The statuses come back when someone deletes them all.
		a.Run(t, "etcdctl", "del", "--prefix", "/")
		awaitSIDs(t, a, 0)
		succeeds(t, a, "sixrail", "status")

		authority := issue(t, nil, "authority")
		server, client := issue(t, authority, "server"), issue(t, authority, "client")
		restart("--etcd-listen", "0.0.0.0:2379", "--etcd-cert-file", server.certFile, "--etcd-key-file", server.keyFile, "--etcd-client-ca-file", authority.certFile)
		harness.Must(t, a.AwaitReady(t.Context()))
		write := []string{"--cacert", authority.certFile, "--command-timeout", "1s", "--dial-timeout", "1s", "put", a.Prefix() + sidKeys + nthSID(0), endSID(nthSID(0))}
		if out, err := a.Try(t, "etcdctl", write...); err == nil {
			t.Errorf("a client without a certificate wrote: %s", out)
		}
		succeeds(t, a, "etcdctl", append(write, "--cert", client.certFile, "--key", client.keyFile)...)
		awaitSIDs(t, a, 1)
		harness.Must(t, a.Agent.Stop())
	})
}

func TestAnInstalledEtcd(t *testing.T) {
	t.Parallel()
	harness.Need(t, "etcd", "etcdctl")
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		restart := ownEtcd(t, a)
		// The agent comes first, and its file is too large for one transaction.
		a.Agent.Env = []string{"ETCD_ENDPOINTS=127.0.0.1:2379"}
		restart("--config", save(t, "node.yaml", manySIDs(300)))
		awaitTrouble(t, a, "etcd")
		run := func(dir string) func() {
			return startEtcd(t, a, "--data-dir", dir, "--election-timeout", "500", "--listen-peer-urls", "http://127.0.0.1:2380",
				"--listen-client-urls", "http://127.0.0.1:2379", "--advertise-client-urls", "http://127.0.0.1:2379")
		}
		dir := t.TempDir()
		kill := run(dir)
		awaitSIDs(t, a, 300)
		a.Run(t, "sixrail", "apply", "-f", save(t, "more.yaml", manySIDs(600)))
		awaitSIDs(t, a, 600)

		// The watch resumes at a deletion whose own revision has been compacted.
		harness.Must(t, a.Agent.Pause())
		a.Run(t, "etcdctl", "put", a.Prefix()+sidKeys+nthSID(0), endSID(nthSID(0)))
		kill()
		kill = run(dir)
		succeeds(t, a, "etcdctl", "get", "/")
		var deletion struct {
			Header struct{ Revision json.Number }
		}
		harness.Must(t, json.Unmarshal([]byte(a.Run(t, "etcdctl", "del", "-w", "json", a.Prefix()+sidKeys+nthSID(1))), &deletion))
		a.Run(t, "etcdctl", "compact", "--physical", deletion.Header.Revision.String())
		harness.Must(t, a.Agent.Resume())
		awaitSIDs(t, a, 599)

		// Another etcd takes its place, with a history that is shorter.
		kill()
		awaitTrouble(t, a, "etcd")
		run(t.TempDir())
		succeeds(t, a, "sixrail", "apply", "-f", save(t, "few.yaml", manySIDs(2)))
		awaitSIDs(t, a, 2)
	})
}

func TestAClusterWithTLSAndUsers(t *testing.T) {
	t.Parallel()
	harness.Need(t, "etcd", "etcdctl")
	const password = "correct horse battery"
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		restart := ownEtcd(t, a)
		authority := issue(t, nil, "authority")
		server, client := issue(t, authority, "server"), issue(t, authority, "client")
		var endpoints, peers []string
		for i := range 3 {
			endpoints = append(endpoints, fmt.Sprintf("https://127.0.0.1:%d", 2400+i))
			peers = append(peers, fmt.Sprintf("m%d=http://127.0.0.1:%d", i, 2500+i))
		}
		dir := t.TempDir()
		member := func(i int) func() {
			name, peer, _ := strings.Cut(peers[i], "=")
			return startEtcd(t, a, "--name", name, "--data-dir", filepath.Join(dir, name), "--initial-cluster", strings.Join(peers, ","),
				"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
				"--listen-client-urls", endpoints[i], "--advertise-client-urls", endpoints[i], "--bcrypt-cost", "4",
				"--cert-file", server.certFile, "--key-file", server.keyFile, "--trusted-ca-file", authority.certFile, "--client-cert-auth")
		}
		kills := []func(){member(0), member(1), member(2)}
		etcdctl := func(command ...string) {
			succeeds(t, a, "etcdctl", append(command, "--endpoints", endpoints[0], "--cacert", authority.certFile, "--cert", client.certFile, "--key", client.keyFile)...)
		}
		for _, command := range [][]string{
			{"endpoint", "health"},
			{"user", "add", "root:" + password + "!"}, {"user", "grant-role", "root", "root"},
			{"role", "add", "node"}, {"role", "grant-permission", "node", "readwrite", a.Prefix(), "--prefix"},
			{"user", "add", "agent:" + password}, {"user", "grant-role", "agent", "node"}, {"auth", "enable"},
		} {
			etcdctl(command...)
		}

		passwordFile := save(t, "password", "wrong\n")
		config := "ETCD_CONFIG=" + save(t, "etcd.conf", fmt.Sprintf("endpoints: [%s]\nca-file: %s\ncert-file: %s\nkey-file: %s\nusername: agent\npassword-file: %s\n",
			strings.Join(endpoints, ", "), authority.certFile, client.certFile, client.keyFile, passwordFile))
		a.Agent.Env = []string{config}
		restart()
		awaitExit(t, a)
		mentions(t, a.Agent.Log(), `refuses the user "agent"`)

		harness.Must(t, os.WriteFile(passwordFile, []byte(password+"\n"), 0o600))
		restart()
		apply := func(sids int) {
			succeeds(t, a, "env", config, "sixrail", "apply", "-f", save(t, "node.yaml", manySIDs(sids)))
			awaitSIDs(t, a, sids)
		}
		apply(199)
		// etcd forgets the tokens of a user who is removed, as a member that restarts can.
		asRoot := "--user=root:" + password + "!"
		etcdctl(asRoot, "user", "delete", "agent")
		etcdctl(asRoot, "user", "add", "agent:"+password)
		etcdctl(asRoot, "user", "grant-role", "agent", "node")
		apply(200)
		// One of these is the member that the agent watches, and one the leader.
		for i, kill := range kills {
			kill()
			apply(201 + i)
			kills[i] = member(i)
		}
		harness.Eventually(t, func() error {
			if code, body := a.Request(t, http.MethodPut, "/configuration", manySIDs(210)); code != http.StatusOK {
				return fmt.Errorf("%d %s", code, body)
			}
			return nil
		})
		awaitSIDs(t, a, 210)

		kills[0]()
		kills[1]()
		awaitTrouble(t, a, "etcd")
		if code, body := a.Request(t, http.MethodPut, "/configuration", manySIDs(211)); code != http.StatusServiceUnavailable {
			t.Errorf("a write without a quorum: %d %s", code, body)
		}
		if got := len(held(t, a, sidKeys)); got != 210 {
			t.Errorf("without a quorum the data plane holds %d SIDs", got)
		}
		if strings.Contains(a.Agent.Log(), password) {
			t.Error("the password is in the log")
		}
	})
}
