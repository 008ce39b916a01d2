// Package install tests what a new user meets first: the packages, the files in
// configs, and the doctor.
package install

import (
	"os/exec"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// run returns what a program prints, which must succeed.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, args, err, out)
	}
	return string(out)
}
