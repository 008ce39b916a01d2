package core_test

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"testing"
)

// The fuzzer in ../fuzz, on inputs that are made from fixed seeds.
func TestFuzzerReplaysItsSeedsUnderSanitizers(t *testing.T) {
	if _, err := exec.LookPath("make"); err != nil {
		t.Skip("make is not installed")
	}
	build := t.TempDir()
	replay := filepath.Join(build, "replay")
	if out, err := exec.CommandContext(t.Context(), "make", "-C", "../fuzz", "BUILD="+build, replay).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	out, err := exec.CommandContext(t.Context(), replay, "1", "400").CombinedOutput()
	last := out[max(bytes.LastIndex(out, []byte("seed ")), 0):]
	if err != nil || string(last) != "seed 400\n" {
		t.Fatalf("%v\n%s", err, last)
	}
}
