package scenario

import (
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestMetroPassesOnlyIfEveryPromiseIsKept(t *testing.T) {
	for _, c := range []struct {
		promised, seen Effect
		total          ServiceReport
		stuck          error
		passed         bool
		says           string
	}{
		{Switches, Switches, ServiceReport{}, nil, true, "did what the plan promised"},
		{NoLoss, Switches, ServiceReport{}, nil, false, "(promised: no loss)"},
		{Switches, OneWay, ServiceReport{}, nil, false, "stops in part"},
		{Stops, NoLoss, ServiceReport{}, nil, false, "(promised: stops)"},
		{Stops, Stops, ServiceReport{Strays: 2}, nil, false, "2 left its paths"},
		{NoLoss, NoLoss, ServiceReport{Tally: lab.Tally{Duplicated: 1}}, nil, false, "1 were duplicated"},
		{NoLoss, NoLoss, ServiceReport{}, errStuck, false, "stopped arriving"},
	} {
		report := &MetroReport{Cuts: []CutReport{{Services: []Outcome{{Promised: c.promised, Seen: c.seen}}}}, Services: []ServiceReport{c.total}}
		report.judge(c.stuck)
		if passed, sentence := report.Verdict(); passed != c.passed || !strings.Contains(sentence, c.says) {
			t.Errorf("%+v: got %t, %q", c, passed, sentence)
		}
	}
}
