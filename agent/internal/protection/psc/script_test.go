package psc

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const wait = 5 * time.Minute

// names are those of RFC 6378's appendix A.
var names = map[State]string{
	{}:                        "N",
	{LockedOut, false}:        "UA:LO:L",
	{LockedOut, true}:         "UA:LO:R",
	{ProtectionFailed, false}: "UA:P:L",
	{ProtectionFailed, true}:  "UA:P:R",
	{WorkingFailed, false}:    "PF:W:L",
	{WorkingFailed, true}:     "PF:W:R",
	{Forced, false}:           "PA:F:L",
	{Forced, true}:            "PA:F:R",
	{Manual, false}:           "PA:M:L",
	{Manual, true}:            "PA:M:R",
	{Waiting, false}:          "WTR",
	{Waiting, true}:           "WTR",
	{NotReverting, false}:     "DNR",
	{NotReverting, true}:      "DNR",
}

// actor plays inputs, written as in the RFC, to a machine.
type actor struct {
	Machine
	now                 time.Time
	far                 Config
	working, protection bool
}

func newActor(kind Type, revertive bool) *actor {
	a := &actor{now: time.Unix(1e9, 0), far: Config{kind, revertive, wait}}
	a.Configure(a.now, a.far)
	return a
}

func (a *actor) String() string { return fmt.Sprint(names[a.State()], " ", a.Message()) }

var (
	commands = map[string]Cause{"OC": Normal, "LO": LockedOut, "FS": Forced, "MS": Manual}
	requests = map[string]Request{"NR": 0, "DNR": 1, "WTR": 4, "MS": 5, "SF": 10, "FS": 12, "LO": 14}
)

// play takes local inputs, and the far end's messages such as SF(1,1).
func (a *actor) play(t *testing.T, script string) {
	t.Helper()
	for input := range strings.FieldsSeq(script) {
		a.now = a.now.Add(time.Millisecond)
		if command, ok := commands[input]; ok {
			a.Command(a.now, command)
		} else if request, paths, ok := strings.Cut(input, "("); ok {
			a.Receive(a.now, Message{requests[request], a.far.Type, a.far.Revertive, paths[0] == '1', paths[2] == '1'})
		} else {
			a.event(t, input)
		}
	}
}

func (a *actor) event(t *testing.T, input string) {
	switch input {
	case "SF-W", "SFc-W":
		a.working = input == "SF-W"
	case "SF-P", "SFc-P":
		a.protection = input == "SF-P"
	case "SFc":
		a.working, a.protection = false, false
	case "WTRExp", "later":
		a.now = a.now.Add(map[string]time.Duration{"WTRExp": wait, "later": Lasting}[input])
		a.Tick(a.now)
		return
	case "adopt":
		a.Adopt(a.now)
		return
	case "far-1+1", "far-1:1", "far-uni":
		a.far.Type = map[string]Type{"far-1+1": BidirectionalPermanent, "far-1:1": BidirectionalSelector, "far-uni": UnidirectionalPermanent}[input]
		return
	case "far-revertive", "far-nonrevertive":
		a.far.Revertive = input == "far-revertive"
		return
	case "revertive", "nonrevertive":
		a.Configure(a.now, Config{a.config.Type, input == "revertive", wait})
		return
	default:
		t.Fatalf("there is no input %q", input)
	}
	a.Signal(a.now, a.working, a.protection)
}
