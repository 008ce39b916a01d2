package scenario

import (
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestEveryLabHasATopology(t *testing.T) {
	for _, name := range Names() {
		if topology, _, err := Find(name); err != nil || topology.Summary == "" {
			t.Errorf("%s: %v, or it has no summary", name, err)
		}
	}
}

func TestRedundancyPassesOnlyIfProtectionMadeTheDifference(t *testing.T) {
	whole, cut := lab.Tally{Sent: 9, Delivered: 9}, lab.Tally{Sent: 9, Delivered: 8, Lost: 1}
	for _, c := range []struct {
		protected, unprotected lab.Tally
		stuck                  error
		passed                 bool
		says                   string
	}{
		{whole, cut, nil, true, "exactly once"},
		{cut, cut, nil, false, "1 were lost"},
		{lab.Tally{Sent: 9, Delivered: 9, Duplicated: 1}, cut, nil, false, "1 duplicated"},
		{lab.Tally{Sent: 9, Delivered: 9, Corrupted: 1}, cut, nil, false, "1 corrupted"},
		{whole, whole, nil, false, "prove nothing"},
		{whole, cut, errStuck, false, "stopped arriving"},
	} {
		report := &RedundancyReport{Flows: []FlowReport{{Tally: c.protected}, {OnlyVia: "r3", Tally: c.unprotected}}}
		report.judge(c.stuck)
		if passed, sentence := report.Verdict(); passed != c.passed || !strings.Contains(sentence, c.says) {
			t.Errorf("%+v: got %t, %q", c, passed, sentence)
		}
	}
}
