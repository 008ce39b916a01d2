package protection

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestThreeQuickMessagesAndThenPeriodicOnes(t *testing.T) {
	other := Options{RapidInterval: 20 * time.Millisecond, Interval: time.Second}
	for given, want := range map[Options]Options{{}: {DefaultRapidInterval, DefaultInterval}, other: other} {
		story(t, func(e *end) { e.options = given }, func(t *testing.T, a, z *end) {
			a.locked(func() { a.sent = nil })
			last := time.Now()
			z.mute(working, true)
			pass(6 * want.Interval)
			a.locked(func() {
				if len(a.sent) < 8 {
					t.Errorf("%+v: %d messages were sent", want, len(a.sent))
				}
				for i, m := range a.sent {
					gap := m.at.Sub(last)
					if i == 0 && gap != 0 || (i == 1 || i == 2) && gap != want.RapidInterval || i > 2 && (gap > want.Interval || gap < want.Interval*7/10) {
						t.Errorf("%+v: message %d came after %s", want, i, gap)
					}
					last = m.at
				}
			})
		})
	}
}

func TestAOneWayFailureMovesBothEndsOnceEachWay(t *testing.T) {
	story(t, nil, func(_ *testing.T, a, z *end) {
		z.mute(working, true)
		a.expect(true, 1, "SF(1,1)")
		z.expect(true, 1, "NR(0,1)")
		z.mute(working, false)
		pass(wait - 2*time.Second)
		a.expect(true, 1, "WTR(0,1)")
		pass(time.Second)
		a.expect(false, 2, "NR(0,0)")
		z.expect(false, 2, "NR(0,0)")
	})
}

func TestAFarAgentThatIsAwayKeepsTheEndsTogether(t *testing.T) {
	story(t, nil, func(_ *testing.T, a, z *end) {
		z.stop()
		a.mute(working, true)
		pass(wait)
		a.expect(true, 1, "NR(0,0)", "silent far end")
		a.mute(working, false)
		a.expect(true, 1, "WTR(0,1)", "silent far end")
		pass(2 * wait)
		a.expect(true, 1, "NR(0,1)", "silent far end")
		z.start()
		z.expect(true, 1, "WTR(0,1)")
		pass(wait)
		a.expect(false, 2, "NR(0,0)")
		z.expect(false, 2, "NR(0,0)")
	})
}

func TestARestartChangesNothing(t *testing.T) {
	for sent, reach := range map[string]func(a, z *end){
		"LO(0,0)":  func(a, z *end) { a.mustCommand(pb.ProtectionStatus_LOCKOUT); z.mute(working, true) },
		"FS(1,1)":  func(a, _ *end) { a.mustCommand(pb.ProtectionStatus_FORCE) },
		"MS(1,1)":  func(a, _ *end) { a.mustCommand(pb.ProtectionStatus_MANUAL) },
		"NR(0,1)":  func(_, z *end) { z.mustCommand(pb.ProtectionStatus_FORCE) },
		"SF(1,1)":  func(_, z *end) { z.mute(working, true) },
		"WTR(0,1)": func(_, z *end) { z.mute(working, true); pass(time.Second); z.mute(working, false) },
	} {
		story(t, nil, func(_ *testing.T, a, z *end) {
			reach(a, z)
			pass(time.Second)
			before, _ := a.read()
			a.stop()
			a.start()
			a.expect(before.OnProtection, before.Switches, sent)
			if after, _ := a.read(); after.Selection != before.Selection {
				t.Errorf("%s: %+v became %+v", sent, before, after)
			}
		})
	}
}

func TestACommandOutlastsTheDataPlane(t *testing.T) {
	story(t, nil, func(t *testing.T, a, _ *end) {
		a.mustCommand(pb.ProtectionStatus_FORCE)
		a.locked(func() { a.broken = dataplane.ErrUnavailable })
		if err := a.command(pb.ProtectionStatus_CLEAR); !errors.Is(err, dataplane.ErrUnavailable) {
			t.Errorf("got %v", err)
		}
		pass(wait)
		group := a.group
		a.locked(func() { a.broken, a.group, a.state = nil, nil, dataplane.GroupState{} })
		a.dump()
		if _, status := a.read(); status != nil || !errors.Is(a.command(pb.ProtectionStatus_CLEAR), ErrNoGroup) {
			t.Errorf("a group that is gone has %v, or takes commands", status)
		}
		a.locked(func() { a.group, a.state.Serial = group, 1 })
		if err := a.agent.Put(t.Context(), nil, group); err != nil {
			t.Fatal(err)
		}
		a.expect(true, 1, "FS(1,1)")
	})
}

func TestASwitchIsReportedTogetherWithItsCount(t *testing.T) {
	story(t, nil, func(t *testing.T, a, z *end) {
		z.locked(func() { z.breaks = dataplane.ErrUnavailable })
		a.mustCommand(pb.ProtectionStatus_FORCE)
		pass(time.Second)
		if state, status := z.read(); !state.OnProtection || status.GetProtection().GetActive() != pb.ProtectionStatus_WORKING {
			t.Errorf("before it has read %+v, the agent reports %v", state, status)
		}
		z.locked(func() { z.broken = nil })
		z.expect(true, 1, "NR(0,1)")
	})
}

func TestAnOutrankedCommandIsRefusedWithTheCause(t *testing.T) {
	story(t, nil, func(t *testing.T, a, z *end) {
		refused := func(command pb.ProtectionStatus_Command, cause string) {
			t.Helper()
			pass(time.Second)
			if err := a.command(command); !errors.Is(err, ErrOutranked) || !strings.Contains(err.Error(), cause) {
				t.Errorf("%s: got %v, want %q", command, err, cause)
			}
		}
		z.mustCommand(pb.ProtectionStatus_LOCKOUT)
		refused(pb.ProtectionStatus_FORCE, "a lockout at the far end")
		z.mustCommand(pb.ProtectionStatus_CLEAR)
		z.stop()
		a.mute(protection, true)
		refused(pb.ProtectionStatus_MANUAL, "protection path at the far end")
		z.mute(protection, true)
		refused(pb.ProtectionStatus_MANUAL, "protection path at this end")
		a.expect(false, 0, "SF(0,0)")
	})
}

func TestAlarms(t *testing.T) {
	key, other := auth.Key("0123456789abcdef"), auth.Key("fedcba9876543210")
	for name, c := range map[string]struct {
		edit   func(e *end)
		alarms []string
	}{
		"the same key": {func(e *end) { e.key = key }, nil},
		"another key":  {func(e *end) { e.key = []auth.Key{key, other}[e.number] }, []string{"not sealed with this node's key"}},
		"no key there": {func(e *end) { e.key = []auth.Key{key, nil}[e.number] }, []string{"no seal"}},
		"no key here":  {func(e *end) { e.key = []auth.Key{nil, key}[e.number] }, nil},
		"types":        {func(e *end) { e.group.Type = pb.ProtectionGroup_Type(e.number) }, []string{"the far end BIDIRECTIONAL_1_PLUS_1"}},
		"revertive":    {func(e *end) { e.group.Revertive = e.number == 0 }, []string{"revertive mismatch"}},
		"crossed paths": {func(e *end) {
			e.group.Working, e.group.Protection = fmt.Sprint("m", e.number), fmt.Sprint("m", 1-e.number)
		}, []string{"by the working path"}},
	} {
		t.Run(name, func(t *testing.T) {
			story(t, c.edit, func(_ *testing.T, a, _ *end) {
				pass(wait)
				a.expect(false, 0, "NR(0,0)", c.alarms...)
			})
		})
	}
}

func TestAFarEndThatDoesNotFollowRaisesAnAlarm(t *testing.T) {
	story(t, nil, func(_ *testing.T, a, _ *end) {
		a.locked(func() { a.lose = func() bool { return true } })
		a.mustCommand(pb.ProtectionStatus_FORCE)
		pass(4 * DefaultInterval)
		a.expect(true, 1, "FS(1,1)", "path mismatch")
		a.locked(func() { a.lose = func() bool { return false } })
		pass(DefaultInterval)
		a.expect(true, 1, "FS(1,1)")
	})
}

func TestARecordedMessageMovesNothing(t *testing.T) {
	story(t, func(e *end) { e.key = auth.Key("0123456789abcdef") }, func(_ *testing.T, a, z *end) {
		z.mustCommand(pb.ProtectionStatus_FORCE)
		a.expect(true, 1, "NR(0,1)")
		var recorded []byte
		z.locked(func() { recorded = z.sent[len(z.sent)-1].packet })
		z.mustCommand(pb.ProtectionStatus_CLEAR)
		a.expect(false, 2, "NR(0,0)")
		a.punts <- dataplane.Punt{Packet: recorded}
		pass(time.Second)
		a.expect(false, 2, "NR(0,0)", "they have come before")
	})
}

// disturb makes one change at random, and tells it.
func disturb(random *rand.Rand, e *end, away map[*end]bool) string {
	switch n := random.IntN(8); {
	case n < 4:
		path, muted := n/3, random.IntN(2) == 0
		e.mute(path, muted)
		return fmt.Sprintf("mute(%d,%t)", path, muted)
	case away[e]:
		e.start()
		delete(away, e)
		return "start"
	case n < 6:
		e.stop()
		away[e] = true
		return "stop"
	}
	command := pb.ProtectionStatus_Command(random.IntN(6) % 5 % 4)
	return fmt.Sprint(command, ":", e.command(command) == nil)
}

func TestTheDataPlanesAlwaysSettleOnOnePath(t *testing.T) {
	for seed := range uint64(300) {
		random, losses := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, 1))
		revertive, loss := random.IntN(2) == 0, []float64{0, 0.5, 1}[random.IntN(3)]
		story(t, func(e *end) {
			e.group.Revertive, e.group.WaitToRestore, e.lose = revertive, 3*time.Second, func() bool { return losses.Float64() < loss }
		}, func(t *testing.T, a, z *end) {
			var told []string
			away := map[*end]bool{}
			for range random.IntN(25) {
				e := []*end{a, z}[random.IntN(2)]
				told = append(told, fmt.Sprint(e.number, ":", disturb(random, e, away)))
				pass([]time.Duration{0, time.Millisecond, 4 * time.Second}[random.IntN(3)])
			}
			a.locked(func() { loss = 0 })
			for _, e := range []*end{a, z} {
				if e.mute(protection, false); away[e] {
					e.start()
				}
			}
			pass(8 * DefaultInterval)

			near, nearStatus := a.read()
			far, farStatus := z.read()
			command := func(c pb.ProtectionStatus_Command) bool {
				return nearStatus.GetProtection().GetCommand() == c || farStatus.GetProtection().GetCommand() == c
			}
			locked, forced := command(pb.ProtectionStatus_LOCKOUT), command(pb.ProtectionStatus_FORCE)
			want := !locked && (forced || command(pb.ProtectionStatus_MANUAL) || near.Working != dataplane.Sound || !revertive && near.OnProtection)
			for _, state := range []dataplane.GroupState{near, far} {
				if state.OnProtection != want || state.Pinned != (locked || forced) || len(nearStatus.GetAlarms())+len(farStatus.GetAlarms()) > 0 {
					t.Fatalf("seed %d ends in\n%+v %v\n%+v %v\nafter %s", seed, near, nearStatus, far, farStatus, told)
				}
			}
		})
	}
}
