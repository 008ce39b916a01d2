package scenario

import (
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestProtectionPassesOnlyIfBothEndsWentThereAndBack(t *testing.T) {
	whole := ProtectedDirection{Tally: lab.Tally{Sent: 9, Delivered: 9}, Switches: 2}
	cut := ProtectedDirection{Tally: lab.Tally{Sent: 9, Delivered: 7, Lost: 2}, Switches: 2, GapMs: 3}
	for says, c := range map[string]struct {
		cut, back ProtectedDirection
		stuck     error
		passed    bool
	}{
		"3.0 ms, or 2 of 9": {cut, whole, nil, true},
		"2 and 0 times":     {cut, ProtectedDirection{}, nil, false},
		"duplicated":        {cut, ProtectedDirection{Tally: lab.Tally{Duplicated: 1}, Switches: 2}, nil, false},
		"lost 2":            {cut, cut, nil, false},
		"proves nothing":    {whole, whole, nil, false},
		"was not cut":       {cut, whole, errBusy, false},
	} {
		report := &ProtectionReport{Directions: []ProtectedDirection{c.cut, c.back}}
		report.judge(c.stuck)
		if passed, sentence := report.Verdict(); passed != c.passed || !strings.Contains(sentence, says) {
			t.Errorf("%s: got %t, %q", says, passed, sentence)
		}
	}
}
