package protection

import (
	"fmt"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/protection/psc"
)

// watch is what a group's alarms go by, beside its state.
type watch struct {
	// heardAt is when the last message was taken, or else when one could first have come.
	heardAt time.Time
	// apartSince is when the far end first named the other path, if it still does.
	apartSince time.Time
	refusal    rejection
	refusedAt  time.Time
}

func (w *watch) hear(now time.Time, apart bool) {
	w.heardAt = now
	if !apart {
		w.apartSince = time.Time{}
	} else if w.apartSince.IsZero() {
		w.apartSince = now
	}
}

func (w *watch) refuse(now time.Time, why rejection) { w.refusal, w.refusedAt = why, now }

// silence is how long a far end may send nothing: three messages and half an interval.
func (o Options) silence() time.Duration { return max(o.Interval*7/2, 2*auth.Ahead) }

func (s *Service) alarmsDiffer(now time.Time, g *group) bool {
	return !slices.Equal(s.alarms(now, g), s.view.get(g.Name).GetAlarms())
}

func (s *Service) alarms(now time.Time, g *group) (alarms []string) {
	add := func(format string, args ...any) { alarms = append(alarms, fmt.Sprintf(format, args...)) }
	for _, name := range []string{g.Working, g.Protection} {
		if m := s.channel.Monitor(name); m != nil && m.Continuity.Interval == 0 {
			add("unchecked path: the monitor %q has no continuity, so its failure would go unnoticed", name)
		}
	}
	far, heard := g.machine.Received()
	if g.machine.Mismatched() {
		add("type mismatch: this end is %s and the far end %s, so the traffic stays on the working path; give both the same type", g.Type, typeName(far.Type))
	}
	if heard && far.Revertive != g.Revertive {
		add("revertive mismatch: only one end is revertive, so both revert; give both the same setting")
	}
	// A new guard refuses everything for a moment, so only a silence shows that times are wrong.
	silent := now.Sub(g.heardAt) > s.options.silence()
	if g.refusal != accepted && now.Sub(g.refusedAt) < s.options.silence() && (g.refusal != untimely || silent) {
		add("PSC messages are refused: %s", reasons[g.refusal].text)
	} else if silent && g.plane.Protection != dataplane.SignalFail {
		add("silent far end: no PSC message has come for %s; its agent is down, or it has no group on these paths", s.options.silence())
	}
	if g.bidirectional() && !silent && far.OnProtection != g.plane.OnProtection &&
		!g.apartSince.IsZero() && g.heardAt.Sub(g.apartSince) > max(s.options.Interval, 2*psc.Lasting) {
		add("path mismatch: the far end keeps to the other path; see its status, and clear any command")
	}
	return alarms
}

func typeName(t psc.Type) string {
	for name, known := range types {
		if known == t {
			return name.String()
		}
	}
	return "of an unknown type"
}
