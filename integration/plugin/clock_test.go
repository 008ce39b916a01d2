package plugin

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

var threadTime = regexp.MustCompile(`(?m)^\d+: Time now ([\d.]+)`)

// clocks reads the time of each of VPP's threads, and the real time before and after.
func clocks(t *testing.T, vpp *lab.VPP) (before time.Time, seconds []float64, after time.Time) {
	before = time.Now()
	out, err := vpp.CLI(harness.Context(t), "show clock")
	after = time.Now()
	harness.Must(t, err)
	for _, match := range threadTime.FindAllStringSubmatch(out, -1) {
		now, err := strconv.ParseFloat(match[1], 64)
		harness.Must(t, err)
		seconds = append(seconds, now)
	}
	if len(seconds) != 2 {
		t.Fatalf("want the times of two threads: %s", out)
	}
	return before, seconds, after
}

// A thread that is held up while it measures the processor's clock takes it for far
// slower than it is. At the lower rate here, VPP would never catch up with its timers.
func TestAMismeasuredClockIsCorrected(t *testing.T) {
	harness.Need(t, "vpp", "cc")
	vpp, err := lab.StartVPP(harness.Context(t), lab.VPPOptions{Workers: 1})
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, vpp.Close()) })
	for _, hertz := range []float64{4e6, 1e5} {
		library := filepath.Join(t.TempDir(), "clock.so")
		compile := exec.Command("cc", "-shared", "-o", library, "-x", "c", "-")
		compile.Stdin = strings.NewReader(fmt.Sprintf("double os_cpu_clock_frequency(void) { return %g; }", hertz))
		if out, err := compile.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		vpp.Kill()
		vpp.Env = []string{"LD_PRELOAD=" + library}
		earlier := len(vpp.Log())
		harness.Must(t, vpp.Start(harness.Context(t)))

		began, first, begun := clocks(t, vpp)
		time.Sleep(500 * time.Millisecond)
		ending, second, ended := clocks(t, vpp)
		least, most := 0.99*ending.Sub(begun).Seconds(), 1.01*ended.Sub(began).Seconds()
		for thread := range first {
			if passed := second[thread] - first[thread]; passed < least || passed > most {
				t.Errorf("at %g Hz, thread %d counts %.3f s in %.3f to %.3f s", hertz, thread, passed, least, most)
			}
		}
		if log := vpp.Log()[earlier:]; strings.Count(log, "has mismeasured its clock") != len(first) {
			t.Errorf("at %g Hz, the log does not name each thread's correction: %.2000s", hertz, log)
		}
	}
}
