package scenario

import (
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestChannelsPassesOnlyIfTheChannelMadeTheDifference(t *testing.T) {
	whole, lossy := PathReport{Tally: lab.Tally{Sent: 9, Delivered: 9}}, PathReport{Tally: lab.Tally{Sent: 9, Delivered: 8, Lost: 1}}
	for _, c := range []struct {
		channel, routed PathReport
		stuck           error
		passed          bool
		says            string
	}{
		{whole, lossy, nil, true, "lost none of 18"},
		{lossy, lossy, nil, false, "1 were lost"},
		{whole, whole, nil, false, "from h2 lost nothing"},
		{whole, lossy, errStuck, false, "stopped arriving"},
	} {
		report := &ChannelsReport{Directions: []DirectionReport{{"h1", "h2", whole, lossy}, {"h2", "h1", c.channel, c.routed}}}
		report.judge(c.stuck)
		if passed, sentence := report.Verdict(); passed != c.passed || !strings.Contains(sentence, c.says) {
			t.Errorf("%+v: got %t, %q", c, passed, sentence)
		}
	}
}
