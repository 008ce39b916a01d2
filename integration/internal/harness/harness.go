// Package harness lets a test tell its story on a lab:
//
//	harness.Run(t, topology, func(t *testing.T, network *harness.Network) {
//		a := network.Node("a")
//		a.Apply(t, `vppConfig: {srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]}`)
//		harness.Must(t, network.Etcd.Pause())
//		...
//	})
//
// Its functions fail the test instead of returning errors. All of package lab is
// within reach through the embedded types.
package harness

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

const (
	// Patience bounds every wait. Only a failing test uses it up.
	Patience = 30 * time.Second

	rootVariable = "SIXRAIL_TEST_ROOT"
)

// Main builds the program, and the plugin if VPP is installed, and runs the tests
// in a sandbox. Everything that a test starts is cut off from the machine's
// network and ends with the tests.
func Main(m *testing.M) {
	var err error
	if !lab.InSandbox() {
		err = build()
	}
	if err == nil {
		err = lab.Enter()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	if err := collectRaces(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func build() error {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("go env: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(module)))
	// Several packages of tests may start at once. The lock goes with the file.
	makefile, err := os.Open(filepath.Join(root, "Makefile"))
	if err != nil {
		return err
	}
	defer makefile.Close()
	if err := syscall.Flock(int(makefile.Fd()), syscall.LOCK_EX); err != nil {
		return fmt.Errorf("locking the Makefile: %w", err)
	}
	args := []string{"-s", "-C", root, "all"}
	if raced() {
		args[len(args)-1] = "raced"
	}
	if out, err := exec.Command("make", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("make: %w\n%s", err, out)
	}
	return errors.Join(os.Setenv(rootVariable, root), watchRaces())
}

// Root is the top of the repository.
func Root() string { return os.Getenv(rootVariable) }

// Binary is the sixrail program under test. It has the race detector if the tests do.
func Binary() string {
	if raced() {
		return filepath.Join(Root(), "build", "race", "sixrail")
	}
	return filepath.Join(Root(), "build", "sixrail")
}

// Need skips the test unless the programs are installed, and VPP can run.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not on PATH", program)
		}
		if program == "vpp" {
			// The plugin has just been built, so its absence is a fault.
			_, err := lab.FindPlugin()
			Must(t, err)
			if err := lab.CheckVPP(); err != nil {
				t.Skip(err)
			}
		}
	}
}

// Shared returns the path of a file kept beside the repository, and skips the
// test if it is absent.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		t.Skip("the outside test files are absent")
	}
	return path
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually polls until check is nil, and fails with its last error.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %v", Patience, err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Context ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Dataplanes runs a subtest for each data plane, side by side.
func Dataplanes(t *testing.T, test func(t *testing.T, dataplane string)) {
	for _, dataplane := range []string{"linux", "vpp"} {
		t.Run(dataplane, func(t *testing.T) {
			if dataplane == "vpp" {
				Need(t, "vpp")
			}
			t.Parallel()
			test(t, dataplane)
		})
	}
}

// Run starts a topology on each data plane and tells the story on it.
func Run(t *testing.T, topology string, story func(t *testing.T, network *Network)) {
	Dataplanes(t, func(t *testing.T, dataplane string) { story(t, Start(t, dataplane, topology)) })
}
