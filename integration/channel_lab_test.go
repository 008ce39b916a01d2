package integration

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestLabRunChannels(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		user := newLabUser(t)
		cmd := user.command("run", "channels", "--dataplane", dataplane, "-o", "json")
		var progress strings.Builder
		cmd.Stderr = &progress
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%v\n%s%s", err, &progress, out)
		}
		type path struct {
			lab.Tally
			DelayMs, JitterMs float64
		}
		var report struct {
			Passed     bool
			Directions []struct{ Channel, Routed path }
		}
		harness.Must(t, json.Unmarshal(out, &report))
		sound := report.Passed && len(report.Directions) == 2
		for _, d := range report.Directions {
			harness.Hitless(t, d.Channel.Tally)
			sound = sound && d.Routed.Lost > 0 && min(d.Channel.DelayMs, d.Channel.JitterMs, d.Routed.DelayMs, d.Routed.JitterMs) > 0
		}
		if !sound {
			t.Errorf("the report is:\n%s", out)
		}
		user.hasLeftNothing()
	})
}
