package reconcile_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	configured    = pb.ValueState_CONFIGURED
	pending       = pb.ValueState_PENDING
	invalid       = pb.ValueState_INVALID
	retrying      = pb.ValueState_RETRYING
	failed        = pb.ValueState_FAILED
	unimplemented = pb.ValueState_UNIMPLEMENTED
	nonexistent   = pb.ValueState_NONEXISTENT
	encapsulating = "srhEncapsulation: true"
)

var errBroken = errors.New("broken")

// story starts with some intents in force and no calls on record.
func story(t *testing.T, start []write, tell func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, start...)
		r.calls()
		tell(r)
	})
}

func (r *rig) failOn(part string, err error) {
	r.plane.meddle(func() {
		r.plane.fault = func(call string) error {
			if strings.Contains(call, part) {
				return err
			}
			return nil
		}
	})
}

func TestDependantsWaitAndFall(t *testing.T) {
	x, east := endX("a::1", "east"), loopback("east", `vrf: 7, ipAddresses: ["b::1/64"]`)
	story(t, []write{x, east}, func(r *rig) {
		r.want(x, pending, `interface "east"`)
		r.want(east, pending, "IPV6 VRF 7")
		r.commit(vrf)
		r.wantCalls("put vrfs id/7/protocol/IPV6", "put interfaces east", "put sids a::1")
		r.want(x, configured)
		r.commit(vrf.deleted())
		r.wantCalls("delete sids a::1", "delete interfaces east", "delete vrfs id/7/protocol/IPV6")
		r.want(x, pending, `interface "east"`)
		r.want(vrf, nonexistent)
	})
}

func TestUpdates(t *testing.T) {
	story(t, []write{loopback("east", "mtu: 9000"), endX("a::1", "east")}, func(r *rig) {
		r.commit(loopback("east", "mtu: 9000"))
		r.wantCalls()
		// The data plane could have chosen 9000, but it was told to.
		r.commit(loopback("east", ""))
		r.wantCalls("put interfaces east")
		r.commit(port("east"))
		r.wantCalls("delete sids a::1", "delete interfaces east", "put interfaces east", "put sids a::1")
	})
}

func TestMakeBeforeBreak(t *testing.T) {
	story(t, []write{policy("b::1", encapsulating), steering("s", "b::1", "192.0.2.0/24")}, func(r *rig) {
		r.commit(policy("b::1", "").deleted(), policy("b::2", encapsulating), steering("s", "b::2", "192.0.2.0/24"))
		r.wantCalls("put policies b::2", "put steerings s", "delete policies b::1")
		r.commit(policy("b::2", ""), policy("b::3", encapsulating), steering("s", "b::3", "192.0.2.0/24"))
		r.wantCalls("put policies b::3", "put steerings s", "put policies b::2")
		r.commit(policy("b::3", ""))
		r.wantCalls("delete steerings s", "put policies b::3")
		r.want(steering("s", "", ""), pending, "policy b::3 with srhEncapsulation")
	})
}

func TestAFlowFindsTheSIDThatCoversIt(t *testing.T) {
	merging := sid("e::", "prefixLength: 80, endFunctionM: {}")
	story(t, []write{flow("in", "e::7"), flow("out", "e:1::7")}, func(r *rig) {
		r.commit(merging)
		r.wantCalls("put sids e::", "put flows in")
		r.want(flow("out", ""), pending, "End.M SID that covers e:1::7")
		if n := r.InForce(intent.MergeFlowKind); n != 1 {
			t.Errorf("%d flows are counted", n)
		}
		r.commit(end("e::"))
		r.wantCalls("delete flows in", "put sids e::")
	})
}

func TestACircleOfNeedsIsPending(t *testing.T) {
	a, b := loopback("a", "unnumbered: {interfaceWithIp: b}"), loopback("b", "unnumbered: {interfaceWithIp: a}")
	story(t, []write{loopback("a", ""), b}, func(r *rig) {
		r.commit(a)
		r.wantCalls("delete interfaces b", "delete interfaces a")
		r.want(a, pending, `interface "b"`)
		r.want(b, pending, `interface "a"`)
	})
}

func TestTheIncumbentKeepsItsClaim(t *testing.T) {
	holder, older, newer := steering("z", "b::1", "c::/64"), steering("y", "b::1", "c::/64"), steering("x", "b::1", "c::/64")
	story(t, []write{policy("b::1", ""), holder}, func(r *rig) {
		r.commit(older)
		r.commit(newer)
		r.commit(holder)
		r.restart()
		r.wantCalls()
		r.want(older, invalid, holder.key)
		r.commit(holder.deleted())
		r.wantCalls("delete steerings z", "put steerings y")
		r.want(newer, invalid, older.key)
	})
}

func TestARestartJudgesAConflictAsBefore(t *testing.T) {
	waiting, edit := steering("x", "b::9", "c:2::/64"), steering("y", "b::1", "c:2::/64")
	story(t, []write{policy("b::1", ""), steering("y", "b::1", "c:1::/64")}, func(r *rig) {
		r.commit(steering("z", "b::1", "c:1::/64"))
		r.commit(waiting)
		r.commit(edit)
		r.restart()
		r.wantCalls()
		r.want(edit, invalid, waiting.key)
	})
}

func TestTwoSpellingsOfAKey(t *testing.T) {
	lower, upper := end("a::"), sid("A::", "baseEndFunction: {psp: true}")
	story(t, []write{upper}, func(r *rig) {
		r.commit(lower)
		r.restart()
		r.wantCalls()
		r.want(lower, invalid, upper.key)
		r.commit(upper.deleted())
		r.wantCalls("put sids a::")
		r.want(lower, configured)
		r.want(upper, nonexistent)
	})
}

func TestValuesThatAreRefused(t *testing.T) {
	misplaced, foreign, proxy := end("a::1").under("a::2"), write{"config/vpp/acls/v2/acl/x", "{}"}, sid("a::3", "endFunctionAd: {}")
	story(t, nil, func(r *rig) {
		r.commit(misplaced, foreign, proxy, end("a::4").broken(), end("a::5"))
		r.wantCalls("put sids a::5")
		r.want(misplaced, invalid, "belongs under "+end("a::1").key)
		r.want(foreign, unimplemented, "acls")
		r.want(proxy, unimplemented, "End.AD")
		r.want(end("a::4"), invalid, "noSuchField")
	})
}

func TestARefusedEditLeavesWhatIsInForce(t *testing.T) {
	east, x := loopback("east", ""), endX("A::1", "east")
	story(t, []write{east, x, end("a::2")}, func(r *rig) {
		r.commit(x.broken(), loopback("east", `ipAddresses: ["a::2/64"]`))
		r.restart()
		r.wantCalls()
		r.want(x, invalid, "stays in force")
		r.want(east, invalid, "stays in force", end("a::2").key)

		r.plane.meddle(func() { clear(r.plane.items) })
		r.plane.signal()
		r.wait(time.Second)
		r.wantCalls("put interfaces east", "put sids a::1", "put sids a::2")

		r.commit(east.deleted())
		r.commit(east)
		r.wantCalls("delete sids a::1", "delete interfaces east", "put interfaces east")
	})
}

func TestEditsSwapClaims(t *testing.T) {
	const n = 50
	ring := func(shift int) (writes []write) {
		for i := range n {
			writes = append(writes, steering(fmt.Sprint("s", i), "b::1", fmt.Sprintf("c:%d::/64", (i+shift)%n)))
		}
		return writes
	}
	story(t, append(ring(0), policy("b::1", "")), func(r *rig) {
		r.commit(ring(1)...)
		if calls := r.calls(); len(calls) != n+1 {
			t.Errorf("a ring needs one of them taken down, but took %q", calls)
		}
		for _, w := range ring(2) {
			r.commit(w)
		}
		for _, w := range ring(2) {
			r.want(w, configured)
		}
	})
}

func TestNothingIsPrunedBeforeTheFirstList(t *testing.T) {
	story(t, []write{end("a::1"), end("a::2")}, func(r *rig) {
		r.stop()
		r.start()
		r.plane.signal()
		r.wait(2 * resyncInterval)
		if _, err := r.Resync(r.t.Context()); err == nil || r.Health() == nil {
			t.Error("it claims to be at work")
		}
		r.wantCalls()
		r.store(end("a::1").deleted())
		r.list()
		r.wantCalls("delete sids a::1")
	})
}

func TestRetriesBackOff(t *testing.T) {
	story(t, nil, func(r *rig) {
		r.failOn("a::1", errBroken)
		r.commit(end("a::1"), end("a::2"))
		r.want(end("a::1"), retrying, "broken")
		r.want(end("a::2"), configured)
		r.calls()
		// 100 ms doubles to 25.6 s in nine tries and 51.1 s, and then stays at 30 s.
		if r.wait(112 * time.Second); len(r.calls()) != 11 {
			t.Error("the retries are not on time")
		}
		r.failOn("", nil)
		r.wait(30 * time.Second)
		r.want(end("a::1"), configured)
	})
}

func TestAFailedDeletionHoldsItsDependency(t *testing.T) {
	east, x := loopback("east", ""), endX("a::1", "east")
	story(t, []write{east, x}, func(r *rig) {
		r.failOn("delete sids", errBroken)
		r.commit(east.deleted())
		r.want(east, retrying, x.key)
		r.want(x, retrying, "broken")
		r.failOn("", nil)
		r.wait(time.Second)
		r.want(east, nonexistent)
		r.want(x, pending)
	})
}

func TestWhatAFailedPutLeftIsRemoved(t *testing.T) {
	story(t, nil, func(r *rig) {
		r.failOn("put", errBroken)
		r.commit(end("a::1"))
		r.plane.meddle(func() { r.plane.items[end("a::1").key] = r.values[end("a::1").key].Item })
		r.commit(end("a::1").deleted())
		r.wantCalls("put sids a::1", "delete sids a::1")
	})
}

func TestRoomGoesBackToWhatHadIt(t *testing.T) {
	holder, latecomer := end("a::2"), end("a::1")
	story(t, []write{holder}, func(r *rig) {
		r.plane.meddle(func() {
			r.plane.fault = func(string) error {
				if len(r.plane.items) == 1 {
					return fmt.Errorf("%w: full", dataplane.ErrRefused)
				}
				return nil
			}
		})
		r.commit(latecomer)
		r.plane.meddle(func() { clear(r.plane.items) })
		r.plane.signal()
		r.wait(time.Second)
		r.want(holder, configured)
		r.want(latecomer, pb.ValueState_FAILED, "full")
	})
}

func TestRefusalsWaitForRoom(t *testing.T) {
	story(t, []write{end("a::1")}, func(r *rig) {
		r.plane.meddle(func() {
			r.plane.fault = func(call string) error {
				if strings.Contains(call, "interfaces") {
					return fmt.Errorf("memif: %w", dataplane.ErrUnimplemented)
				} else if strings.HasPrefix(call, "put") && len(r.plane.items) == 1 {
					return fmt.Errorf("%w: full", dataplane.ErrRefused)
				}
				return nil
			}
		})
		r.commit(end("a::2"), port("p"))
		r.wait(time.Minute)
		r.wantCalls("put interfaces p", "put sids a::2")
		r.want(end("a::2"), failed, "full")
		r.want(port("p"), unimplemented, "memif")
		r.commit(end("a::1").deleted())
		r.wantCalls("delete sids a::1", "put sids a::2")
		r.want(end("a::2"), configured)
	})
}

func TestTheDataPlaneGoesAndReturns(t *testing.T) {
	story(t, []write{end("a::1")}, func(r *rig) {
		r.plane.meddle(func() { r.plane.gone = true; clear(r.plane.items) })
		r.commit(end("a::2"))
		r.commit(end("a::3"), end("a::4").broken())
		r.wait(time.Minute)
		r.wantCalls("put sids a::2")
		r.want(end("a::3"), retrying, "unavailable")
		r.want(end("a::4"), invalid)
		if r.Health() == nil {
			t.Error("it is healthy without a data plane")
		}
		r.plane.meddle(func() { r.plane.gone = false })
		r.wait(2 * time.Second)
		r.wantCalls("put sids a::1", "put sids a::2", "put sids a::3")
		if err := r.Health(); err != nil {
			t.Error(err)
		}
	})
}

func TestAnItemThatUpsetsTheDataPlaneStarvesNoOther(t *testing.T) {
	story(t, nil, func(r *rig) {
		r.failOn("a::1", fmt.Errorf("crashed: %w", dataplane.ErrUnavailable))
		r.commit(end("a::1"), end("a::2"))
		r.wait(10 * time.Second)
		r.want(end("a::1"), retrying, "crashed")
		r.want(end("a::2"), configured)
	})
}

func TestDriftIsRepaired(t *testing.T) {
	east := loopback("east", "")
	story(t, []write{east, endX("a::1", "east")}, func(r *rig) {
		for _, notice := range []func(){
			func() { r.plane.signal(); r.wait(time.Second) },
			func() { r.wait(resyncInterval) },
			func() {
				if txn, err := r.Resync(r.t.Context()); err != nil || txn.Calls() != 3 {
					t.Errorf("got %+v, %v", txn, err)
				}
			},
		} {
			r.plane.meddle(func() { delete(r.plane.items, east.key) })
			notice()
			r.wantCalls("delete sids a::1", "put interfaces east", "put sids a::1")
		}
	})
}

func TestAFightWithTheDataPlaneIsPaced(t *testing.T) {
	story(t, nil, func(r *rig) {
		r.plane.meddle(func() { r.plane.fault = func(string) error { r.plane.signal(); return errBroken } })
		r.commit(end("a::1"))
		if r.wait(time.Minute); r.plane.dumps > 50 {
			t.Errorf("%d dumps in a minute", r.plane.dumps)
		}
	})
}

func TestTheHistoryIsBounded(t *testing.T) {
	story(t, nil, func(r *rig) {
		r.plane.trusting = true
		var writes []write
		for i := range 1100 {
			writes = append(writes, end(fmt.Sprintf("a::%d", i+1)))
			r.commit(writes[i])
		}
		for i := range writes {
			writes[i] = writes[i].deleted()
		}
		r.commit(writes...)
		history := r.History()
		last := history[len(history)-1]
		if got := []int{len(history), int(last.SeqNum), len(last.Operations), last.Calls()}; !slices.Equal(got, []int{1000, 1101, 100, 1100}) {
			t.Errorf("got %v", got)
		}
	})
}
