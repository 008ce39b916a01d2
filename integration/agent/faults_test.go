package agent

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

func oneSID(n int) string { return "vppConfig: {srv6Localsids: [" + endSID(nthSID(n)) + "]}" }

func awaitExit(t *testing.T, n *harness.Node) {
	t.Helper()
	harness.Eventually(t, func() error {
		if n.Agent.Running() {
			return errors.New("the agent goes on")
		}
		return nil
	})
}

// The store is the same on both data planes.
func TestAcknowledgedWritesSurviveAKill(t *testing.T) {
	t.Parallel()
	a := harness.Start(t, "linux", lone).Node("a")
	restart := ownEtcd(t, a)
	random := rand.New(rand.NewPCG(1, 1))
	var next atomic.Int32
	var acknowledged []string
	for range 5 {
		restart()
		harness.Must(t, a.AwaitReady(t.Context()))
		answers := make(chan string)
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				for {
					n := int(next.Add(1))
					if code, _, _ := call(t, a.HTTP(), http.MethodPut, agentURL+"/configuration", oneSID(n), nil); code != ok {
						return
					}
					answers <- sidKeys + nthSID(n)
				}
			})
		}
		go func() {
			writers.Wait()
			close(answers)
		}()
		left := 1 + random.IntN(20)
		for key := range answers {
			acknowledged = append(acknowledged, key)
			if left--; left == 0 {
				a.Agent.Kill()
			}
		}
		if left > 0 {
			t.Fatal("the writes failed before the kill")
		}
	}
	restart()
	harness.Must(t, a.AwaitReady(t.Context()))
	found := held(t, a, sidKeys)
	if lost := slices.DeleteFunc(acknowledged, func(key string) bool { return slices.Contains(found, key) }); len(lost) > 0 {
		t.Errorf("%q were acknowledged and are gone", lost)
	}
}

// smallDisk mounts a file system, which only the tests' sandbox sees. It returns a
// function that leaves so many MiB of it free.
func smallDisk(t *testing.T) (dir string, leave func(mib int64)) {
	dir = t.TempDir()
	harness.Must(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=300m"))
	t.Cleanup(func() { harness.Must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir, func(mib int64) {
		var disk unix.Statfs_t
		harness.Must(t, unix.Statfs(dir, &disk))
		used := int64(disk.Blocks-disk.Bfree) * disk.Bsize
		harness.Must(t, unix.Mount("", dir, "", unix.MS_REMOUNT, fmt.Sprint("size=", used+max(mib<<20, 64<<10))))
	}
}

// refusedLarge reports whether etcd has refused the key /large for lack of room. The
// write itself may have timed out before that, so a later one is sent after it.
func refusedLarge(t *testing.T, client *clientv3.Client) bool {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if _, err := client.Put(ctx, "/small", ""); !errors.Is(err, rpctypes.ErrNoSpace) {
		return false
	}
	found, err := client.Get(ctx, "/large", clientv3.WithCountOnly())
	return err == nil && found.Count == 0
}

func TestAFullDisk(t *testing.T) {
	t.Parallel()
	a := harness.Start(t, "linux", lone).Node("a")
	restart := ownEtcd(t, a)
	dir, leave := smallDisk(t)
	write := func(configuration string, want int) string {
		t.Helper()
		code, body := a.Request(t, http.MethodPut, "/configuration", configuration)
		if code != want {
			t.Fatalf("a write got %d, want %d: %s", code, want, body)
		}
		return body
	}

	t.Log("the agent does not start on it")
	leave(1)
	restart("--data-dir", dir)
	awaitExit(t, a)
	mentions(t, a.Agent.Log(), "the disk under "+dir+" is full", "free 250 MiB")

	t.Log("as it fills, writes are refused and the intents stay in force, over a restart too")
	leave(300)
	restart("--data-dir", dir)
	harness.Must(t, a.AwaitReady(t.Context()))
	write(manySIDs(3), ok)
	leave(100)
	awaitTrouble(t, a, "free some space")
	mentions(t, write(manySIDs(4), http.StatusServiceUnavailable), "free space on the disk of its --data-dir")
	restart("--data-dir", dir)
	awaitTrouble(t, a, "free some space")
	harness.Eventually(t, func() error {
		if a.Metric(t, "sixrail_operations_total", `operation="create"`, `result="ok"`) != 3 {
			return errors.New("the intents are not in force")
		}
		return nil
	})

	t.Log("writes are taken again when there is room")
	leave(300)
	harness.Must(t, a.AwaitReady(t.Context()))
	write(manySIDs(4), ok)

	t.Log("if it fills at a stroke, the agent ends in good order, unless it is just in time to refuse")
	before, client := len(a.Agent.Log()), ownClient(t, a)
	leave(0)
	// This fits in the log, whose space is set aside, and not in the database.
	_, err := client.Put(harness.Context(t), "/large", strings.Repeat("v", 20<<20))
	harness.Eventually(t, func() error {
		if !a.Agent.Running() || err != nil && refusedLarge(t, client) {
			return nil
		}
		return fmt.Errorf("the agent goes on, and the write ended with: %w", err)
	})
	if !a.Agent.Running() {
		mentions(t, a.Agent.Log()[before:], "is full", "every acknowledged write is kept")
		if out := a.Run(t, "cat", "/proc/sys/net/ipv6/conf/all/forwarding"); out != "0\n" {
			t.Errorf("the host's forwarding was left at %s", out)
		}
	}
	leave(300)
	restart("--data-dir", dir)
	awaitSIDs(t, a, 4)
	if err == nil {
		found, err := ownClient(t, a).Get(harness.Context(t), "/large", clientv3.WithCountOnly())
		if harness.Must(t, err); found.Count != 1 {
			t.Error("an acknowledged write is gone")
		}
	}
}

func TestWhatKeepsAnAgentFromStartingIsNamed(t *testing.T) {
	t.Parallel()
	harness.Need(t, "setpriv")
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		keys := a.Apply(t, manySIDs(1))
		shared := slices.Concat(a.Agent.Args, []string{"--label", "b", "--http", "127.0.0.1:9192"})
		at := slices.Index(shared, "--etcd")
		own := func(dir string, flags ...string) []string {
			return slices.Concat([]string{"env", "ETCD_ENDPOINTS="}, shared[:at], shared[at+2:], []string{"--data-dir", dir, "--etcd-listen", "127.0.0.1:0"}, flags)
		}
		powerless := func(args []string, flags ...string) []string {
			return slices.Concat([]string{"setpriv", "--bounding-set=-all", "--inh-caps=-all"}, args, flags)
		}
		fails := func(args []string, parts ...string) {
			t.Helper()
			out, err := a.Try(t, args[0], args[1:]...)
			if mentions(t, out, parts...); fmt.Sprint(err) != "exit status 1" {
				t.Errorf("%q ended with %v", args, err)
			}
		}
		locked, damaged := t.TempDir(), t.TempDir()
		harness.Must(t, os.Chmod(locked, 0o500))
		harness.Must(t, os.MkdirAll(filepath.Join(damaged, "member/snap"), 0o700))
		harness.Must(t, os.WriteFile(filepath.Join(damaged, "member/snap/db"), []byte(manySIDs(1000)), 0o600))

		fails(shared, "another agent", "stop it first")
		fails(a.Agent.Args, "127.0.0.1:9191 is in use", "--http")
		fails(own(t.TempDir(), "--etcd-listen", "127.0.0.1:2379"), "127.0.0.1:2379 is in use", "--etcd-listen")
		fails(own(damaged), "is damaged", "backup")
		fails(powerless(own(locked)), "may not write in "+locked, "--data-dir")
		fails(powerless(own(t.TempDir(), "--etcd-listen", "127.0.0.1:79")), "permission denied", "--etcd-listen")
		fails(powerless(shared, "--http", "127.0.0.1:80"), "permission denied", "--http")
		if got := held(t, a, "config/"); !slices.Equal(got, keys) || len(operations(t, a)) != 1 {
			t.Errorf("the first agent holds %q, after %q", got, operations(t, a))
		}

		harness.Must(t, a.Agent.Stop())
		if a.VPP == nil {
			fails(powerless(a.Agent.Args), "CAP_NET_ADMIN", "run it as root")
			return
		}
		harness.Must(t, os.Chmod(a.VPP.APISocket, 0))
		a.Agent.Args = powerless(a.Agent.Args)
		harness.Must(t, a.Agent.Start(t.Context()))
		awaitTrouble(t, a, "run the agent in the group")
		harness.Must(t, os.Chmod(a.VPP.APISocket, 0o600))
		harness.Must(t, a.AwaitReady(t.Context()))
	})
}
