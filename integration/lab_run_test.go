package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// runLab runs a lab that must pass and leave nothing. It decodes the report, and returns
// that as text, with the progress.
func runLab(t *testing.T, name, dataplane string, report any) (text, progress string) {
	t.Helper()
	user := newLabUser(t)
	cmd := user.command("run", name, "--dataplane", dataplane, "-o", "json")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	var verdict struct {
		Dataplane string
		Passed    bool
	}
	if err != nil || json.Unmarshal(out, &verdict) != nil || !verdict.Passed || verdict.Dataplane != dataplane {
		t.Fatalf("%v\n%s%s", err, &stderr, out)
	}
	harness.Must(t, json.Unmarshal(out, report))
	user.hasLeftNothing()
	return string(out), stderr.String()
}

func TestLabRunRedundancy(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		var report struct {
			Protected, Unprotected lab.Tally
		}
		out, progress := runLab(t, "redundancy", dataplane, &report)
		harness.Hitless(t, report.Protected)
		if report.Protected.Delivered < 200_000 || report.Unprotected.Lost == 0 {
			t.Errorf("the report is:\n%s", out)
		}
		if !strings.Contains(progress, "healed red-r4") {
			t.Errorf("the progress is:\n%s", progress)
		}
	})
}

func TestLabRunOAM(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		var report struct {
			Checks []struct{ PSP bool }
		}
		out, progress := runLab(t, "oam", dataplane, &report)
		if n := len(report.Checks); n != 22 || report.Checks[0].PSP || !report.Checks[n-1].PSP {
			t.Errorf("the report is:\n%s", out)
		}
		if cuts := strings.Count(progress, "The path breaks after hop 2, 2001:db8:2:3:1::3,"); cuts != 2 {
			t.Errorf("the cut was located %d times:\n%s", cuts, progress)
		}
	})
}

func TestLabRunChannels(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		type path struct {
			lab.Tally
			DelayMs, JitterMs float64
		}
		var report struct {
			Directions []struct{ Channel, Routed path }
		}
		out, _ := runLab(t, "channels", dataplane, &report)
		sound := len(report.Directions) == 2
		for _, d := range report.Directions {
			harness.Hitless(t, d.Channel.Tally)
			sound = sound && d.Routed.Lost > 0 && min(d.Channel.DelayMs, d.Channel.JitterMs, d.Routed.DelayMs, d.Routed.JitterMs) > 0
		}
		if !sound {
			t.Errorf("the report is:\n%s", out)
		}
	})
}

func TestLabRunConnection(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		var report struct {
			Traffic  lab.Tally
			Captures []struct{ Destination string }
		}
		out, _ := runLab(t, "connection", dataplane, &report)
		harness.Hitless(t, report.Traffic)
		if len(report.Captures) != 8+4+3 || report.Captures[4].Destination != "2001:db8:a:4:c::3" {
			t.Errorf("the report is:\n%s", out)
		}
	})
}

func TestLabRunProtection(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		var report struct {
			Directions []struct {
				GapMs float64
				Lost  int
				Paths []struct {
					RoundTripMs float64
					Sent, Lost  int
				}
			}
		}
		out, progress := runLab(t, "protection", dataplane, &report)
		// The working path's monitor has counted what the host missed.
		if cut := report.Directions[0]; cut.GapMs <= 0 || cut.Paths[0].Lost < cut.Lost || cut.Paths[1].Sent == 0 || cut.Paths[1].RoundTripMs <= 0 {
			t.Errorf("the report is:\n%s%s", progress, out)
		}
	})
}

func TestLabRunMetro(t *testing.T) {
	text, err := configs.Labs.ReadFile("labs/metro.yaml")
	if harness.Must(t, err); strings.Count(string(text), "\n") >= 80 {
		t.Error("the file has grown to 80 lines")
	}
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		var report struct {
			Cuts []struct {
				Failure  string
				Services []struct{ Service, Seen string }
			}
		}
		runLab(t, "metro", dataplane, &report)
		var harm []string
		for _, cut := range report.Cuts {
			for _, s := range cut.Services {
				if s.Seen != "no loss" {
					harm = append(harm, fmt.Sprint(cut.Failure, ": ", s.Service, " ", s.Seen))
				}
			}
		}
		const want = "n1-n2: grid switches, n2-n3: backup stops, n3-east: trading stops, s1-s2: backup stops, " +
			"n2-s2: grid switches, n2-s2: backup stops, express: trading stops, bridge: grid switches, bridge: backup stops"
		if got := strings.Join(harm, ", "); got != want || len(report.Cuts) != 12 {
			t.Errorf("%d cuts did this harm: %s", len(report.Cuts), got)
		}
	})
}

func TestLabRunLeavesNothingWhenStopped(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			user := newLabUser(t)
			cmd := user.command("run", "redundancy")
			progress, err := cmd.StderrPipe()
			harness.Must(t, err)
			harness.Must(t, cmd.Start())
			for lines := bufio.NewScanner(progress); lines.Scan() && !strings.Contains(lines.Text(), "both paths up"); {
				t.Log(lines.Text())
			}
			if running := len(user.processes()); running < 9 {
				t.Errorf("only %d processes run", running)
			}
			harness.Must(t, cmd.Process.Signal(signal))
			if cmd.Wait() == nil {
				t.Error("a run that was stopped reports success")
			}
			user.hasLeftNothing()
		})
	}
}
