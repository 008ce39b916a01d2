package psc

import (
	"strings"
	"testing"
)

// The cells of RFC 6378's appendix A. An i leaves the state and the message alone, and a
// number is a footnote. The far end's inputs are the messages that its states send.
const (
	localTable = `
	        OC  LO      SF-P    FS      SF-W    SFc  MS      WTRExp
	N       i   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    PA:M:L  i
	UA:LO:L N   i       i       i       i       i    i       i
	UA:P:L  i   UA:LO:L i       PA:F:L  i       5    i       i
	UA:LO:R i   UA:LO:L 1       i       2       6    i       i
	UA:P:R  i   UA:LO:L UA:P:L  PA:F:L  3       6    i       i
	PF:W:L  i   UA:LO:L UA:P:L  PA:F:L  i       7    i       i
	PF:W:R  i   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    i       i
	PA:F:L  N   UA:LO:L i       i       i       i    i       i
	PA:M:L  N   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    i       i
	PA:F:R  i   UA:LO:L i       PA:F:L  4       8    i       i
	PA:M:R  i   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    PA:M:L  i
	WTR     i   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    PA:M:L  9
	DNR     i   UA:LO:L UA:P:L  PA:F:L  PF:W:L  i    PA:M:L  i`

	remoteTable = `
	        LO(0,0) SF(0,0) FS(1,1) SF(1,1) MS(1,1) WTR(0,1) DNR(0,1) NR(0,0)
	N       UA:LO:R UA:P:R  PA:F:R  PF:W:R  PA:M:R  i        i        i
	UA:LO:L i       i       i       i       i       i        i        i
	UA:P:L  10      i       19      i       i       i        i        i
	UA:LO:R i       i       i       i       i       i        i        16
	UA:P:R  UA:LO:R i       PA:F:R  i       i       i        i        16
	PF:W:L  11      12      PA:F:R  i       i       i        i        i
	PF:W:R  UA:LO:R UA:P:R  PA:F:R  i       i       14       15       N
	PA:F:L  UA:LO:R i       i       i       i       i        i        i
	PA:M:L  UA:LO:R UA:P:R  PA:F:R  13      i       i        i        i
	PA:F:R  UA:LO:R i       i       i       i       i        DNR      17
	PA:M:R  UA:LO:R UA:P:R  PA:F:R  13      i       i        DNR      N
	WTR     UA:LO:R UA:P:R  PA:F:R  PF:W:R  PA:M:R  i        i        18
	DNR     UA:LO:R UA:P:R  PA:F:R  PF:W:R  PA:M:R  i        i        i`
)

// tableStates has the shortest way into each state, and the message that it sends.
var tableStates = map[string]struct{ script, sends string }{
	"N":       {"", "NR(0,0)"},
	"UA:LO:L": {"LO", "LO(0,0)"},
	"UA:P:L":  {"SF-P", "SF(0,0)"},
	"UA:LO:R": {"LO(0,0)", "NR(0,0)"},
	"UA:P:R":  {"SF(0,0)", "NR(0,0)"},
	"PF:W:L":  {"SF-W", "SF(1,1)"},
	"PF:W:R":  {"SF(1,1)", "NR(0,1)"},
	"PA:F:L":  {"FS", "FS(1,1)"},
	"PA:M:L":  {"MS", "MS(1,1)"},
	"PA:F:R":  {"FS(1,1)", "NR(0,1)"},
	"PA:M:R":  {"MS(1,1)", "NR(0,1)"},
	"WTR":     {"SF-W SFc", "WTR(0,1)"},
	"DNR":     {"SF-W SFc", "DNR(0,1)"},
}

// footnotes has the outcomes after the shortest way in. TestStories has their other branches.
var footnotes = map[string]string{
	"1": "UA:LO:R SF(0,0)", "2": "UA:LO:R SF(1,0)", "3": "UA:P:R SF(1,0)", "4": "PA:F:R SF(1,1)", "5": "N", "6": "i",
	"8": "PA:F:R NR(0,1)", "9": "WTR NR(0,1)", "10": "UA:LO:R SF(0,0)", "11": "UA:LO:R SF(1,0)", "12": "UA:P:R SF(1,0)",
	"13": "PF:W:R NR(0,1)", "14": "WTR NR(0,1)", "15": "DNR NR(0,1)", "16": "N", "17": "N", "18": "i", "19": "PA:F:R SF(0,1)",
}

// corrections overrule cells, by state and input.
var corrections = map[string]string{
	// The text of RFC 6378 4.3.3.3 and 4.3.3.4, which has authority over the tables.
	"PF:W:L FS(1,1)":  "PA:F:R SF(1,1)",
	"PA:F:R DNR(0,1)": "DNR NR(0,1)",
	"PA:M:R DNR(0,1)": "DNR NR(0,1)",

	// RFC 7324 3.
	"PA:F:R SF-P": "PA:F:R SF(0,1)",

	// RFC 7324 6: the request that drove the state is replaced, so the row N applies.
	"UA:LO:R SF(0,0)": "UA:P:R", "UA:LO:R FS(1,1)": "PA:F:R", "UA:LO:R SF(1,1)": "PF:W:R", "UA:LO:R MS(1,1)": "PA:M:R",
	"UA:LO:R WTR(0,1)": "N", "UA:LO:R DNR(0,1)": "N",
	"UA:P:R SF(1,1)": "PF:W:R", "UA:P:R MS(1,1)": "PA:M:R", "UA:P:R WTR(0,1)": "N", "UA:P:R DNR(0,1)": "N",
	"PF:W:R MS(1,1)": "PA:M:R",
	"PA:F:R SF(0,0)": "UA:P:R", "PA:F:R SF(1,1)": "PF:W:R", "PA:F:R MS(1,1)": "PA:M:R",
	// Here the row N would part the ends. The path and the message stay as the table has them.
	"PA:F:R WTR(0,1)": "WTR NR(0,1)", "PA:M:R WTR(0,1)": "WTR NR(0,1)",
}

func outcome(state, input, cell string, revertive bool) string {
	if note, ok := footnotes[cell]; ok {
		cell = note
	} else if cell == "7" {
		cell = map[bool]string{true: "WTR", false: "DNR"}[revertive]
	}
	if corrected, ok := corrections[state+" "+input]; ok {
		cell = corrected
	}
	if cell == "i" {
		cell = state
	}
	if usual, ok := tableStates[cell]; ok {
		cell += " " + usual.sends
	}
	return cell
}

func TestEveryCellOfTheTables(t *testing.T) {
	cells := 0
	for _, table := range []string{localTable, remoteTable} {
		rows := strings.Split(table, "\n")[1:]
		inputs := strings.Fields(rows[0])
		for _, row := range rows[1:] {
			columns := strings.Fields(row)
			for i, cell := range columns[1:] {
				cells++
				checkCell(t, columns[0], inputs[i], cell)
			}
		}
	}
	if cells != 2*13*8 {
		t.Errorf("%d cells were tried", cells)
	}
}

func checkCell(t *testing.T, state, input, cell string) {
	for _, kind := range []Type{BidirectionalSelector, BidirectionalPermanent} {
		for _, revertive := range []bool{true, false} {
			if state == "WTR" && !revertive || state == "DNR" && revertive {
				continue
			}
			a := newActor(kind, revertive)
			if a.play(t, tableStates[state].script); a.String() != state+" "+tableStates[state].sends {
				t.Fatalf("the way into %s ends in %s", state, a)
			}
			a.play(t, input)
			if want := outcome(state, input, cell, revertive); a.String() != want {
				t.Errorf("%s with %s, type %d, revertive %t: got %s, want %s", state, input, kind, revertive, a, want)
			}
		}
	}
}

func TestStories(t *testing.T) {
	for _, c := range []struct{ source, script, want string }{
		{"footnote 5", "SF-P SF-W SFc-W", "UA:P:L SF(0,0)"},
		{"footnote 5", "MS(1,1) SF-P SFc", "N NR(0,0)"},
		{"footnote 5", "SF-P MS(1,1) SFc", "PA:M:R NR(0,1)"},
		{"footnote 6", "LO(0,0) SF-P SFc", "UA:LO:R NR(0,0)"},
		{"footnote 6", "LO(0,0) SF-W SFc", "UA:LO:R NR(0,0)"},
		{"footnote 6", "SF(0,0) SF-W SFc", "UA:P:R NR(0,0)"},
		{"footnote 8", "FS(1,1) SF-W SFc", "PA:F:R NR(0,1)"},
		{"footnote 8", "FS(1,1) SF-P SFc", "PA:F:R NR(0,1)"},
		{"footnote 16", "LO(0,0) SF-P NR(0,0)", "UA:P:L SF(0,0)"},
		{"footnote 16", "LO(0,0) SF-W NR(0,0)", "PF:W:L SF(1,1)"},
		{"footnote 16", "SF(0,0) SF-W NR(0,0)", "PF:W:L SF(1,1)"},
		{"footnote 17", "FS(1,1) SF-W NR(0,0)", "PF:W:L SF(1,1)"},
		{"footnote 18", "SF-W SFc NR(0,1)", "WTR WTR(0,1)"},
		{"footnote 18", "SF-W SFc WTRExp NR(0,0)", "N NR(0,0)"},
		{"footnote 18", "SF(1,1) WTR(0,1) NR(0,1)", "N NR(0,0)"},
		{"footnote 18", "SF-W SFc WTRExp WTR(0,1)", "WTR NR(0,1)"},

		{"6378 3.5: a stopped timer does not expire", "SF-W SFc SF-W WTRExp", "PF:W:L SF(1,1)"},
		{"6378 3.5: the timer starts afresh", "SF-W SFc WTRExp SF-W SFc NR(0,1)", "WTR WTR(0,1)"},
		{"6378 4.3.3.1: a failure persists", "LO SF-W OC", "PF:W:L SF(1,1)"},
		{"6378 4.3.3.1: a failure persists", "FS SF-P OC", "UA:P:L SF(0,0)"},
		{"6378 4.3.3.1: a failure persists", "SF-P SF-W SFc-P", "PF:W:L SF(1,1)"},
		{"6378 4.3.3.2: an ignored command is gone", "LO(0,0) FS NR(0,0)", "N NR(0,0)"},
		{"6378 4.3.3.3: a lockout cancels", "FS LO(0,0) NR(0,0)", "N NR(0,0)"},
		{"6378 4.3.3.3: a failure cancels", "MS SF(0,0) NR(0,0)", "N NR(0,0)"},
		{"6378 4.3.3.3: a failure cancels", "MS SF-W SFc", "WTR WTR(0,1)"},

		{"7324 3", "MS(1,1) SF-P", "UA:P:L SF(0,0)"},
		{"7324 4.1", "far-1+1 NR(0,0) SF-W", "UA:LO:R SF(1,0)"},
		{"7324 4.3", "far-uni NR(0,0) MS FS", "UA:LO:R NR(0,0)"},
		{"7324 4.3", "SF-W far-1+1 NR(0,0) far-1:1 NR(0,0)", "PF:W:L SF(1,1)"},
		{"7324 4.2", "nonrevertive NR(0,0) SF-W SFc", "WTR WTR(0,1)"},
		{"7324 4.2", "nonrevertive SF-W SFc NR(0,1)", "WTR WTR(0,1)"},
		{"7324 4.2", "far-nonrevertive NR(0,0) SF-W SFc", "WTR WTR(0,1)"},
		{"7324 5", "SF(1,1) NR(0,1)", "WTR WTR(0,1)"},
		{"7324 5", "SF(1,1) NR(0,1) WTRExp", "WTR NR(0,1)"},
		{"7324 5", "nonrevertive far-nonrevertive SF(1,1) NR(0,1)", "DNR DNR(0,1)"},
		{"7324 5", "FS NR(0,1)", "PA:F:L FS(1,1)"},
		{"7324 5", "FS(1,1) NR(0,1)", "N NR(0,0)"},
		{"7324 5", "MS(1,1) NR(0,1)", "N NR(0,0)"},
		{"7324 6", "FS FS(1,1) OC", "PA:F:R NR(0,1)"},
		{"7324 6", "LO SF(1,0) OC", "PF:W:R NR(0,1)"},
		{"7324 6", "SF-W SF(1,1) SFc", "PF:W:R NR(0,1)"},
		{"7324 6", "SF-W LO(0,0) MS(1,1)", "PF:W:L SF(1,1)"},

		{"a burst parts no ends", "DNR(0,1) DNR(0,1) DNR(0,1)", "N NR(0,0)"},
		{"ends that stay apart rejoin", "WTR(0,1) later WTR(0,1)", "WTR NR(0,1)"},
		{"ends that stay apart rejoin", "nonrevertive far-nonrevertive DNR(0,1) later DNR(0,1)", "DNR NR(0,1)"},
		{"ends that stay apart rejoin", "nonrevertive far-nonrevertive SF(1,1) DNR(0,1) NR(0,0) later NR(0,0)", "N NR(0,0)"},
		{"ends that have met do not", "WTR(0,1) NR(0,0) later WTR(0,1)", "N NR(0,0)"},

		{"a new setting", "nonrevertive SF-W SFc revertive", "WTR WTR(0,1)"},
		{"a new setting", "SF-W SFc nonrevertive", "DNR DNR(0,1)"},
		{"a new setting", "FS nonrevertive", "PA:F:L FS(1,1)"},

		{"adoption", "adopt", "WTR WTR(0,1)"},
		{"adoption", "MS adopt", "N NR(0,0)"},
		{"adoption", "SF(1,1) adopt SFc", "N NR(0,0)"},
		{"adoption", "SF(1,1) adopt SF(1,1)", "PF:W:R NR(0,1)"},
		{"adoption", "FS(1,1) adopt", "PA:F:R NR(0,1)"},
		{"adoption", "SF-P adopt", "UA:P:L SF(0,0)"},
	} {
		a := newActor(BidirectionalSelector, true)
		if a.play(t, c.script); a.String() != c.want {
			t.Errorf("%s: %s: got %s, want %s", c.source, c.script, a, c.want)
		}
	}
}

func TestAUnidirectionalEndChoosesForItself(t *testing.T) {
	for script, want := range map[string]string{
		"SF(1,1)": "N NR(0,0)", "FS(1,1)": "N NR(0,0)", "WTR(0,1) later WTR(0,1)": "N NR(0,0)",
		"SF-W LO(0,0)": "PF:W:L SF(1,1)", "SF-W SF(1,1) SFc": "WTR WTR(0,1)", "SF-W SFc WTRExp": "N NR(0,0)",
		"SF-W far-1+1 NR(0,0)": "UA:LO:R SF(1,0)",
	} {
		a := newActor(UnidirectionalPermanent, true)
		if a.play(t, script); a.String() != want {
			t.Errorf("%s: got %s, want %s", script, a, want)
		}
	}
}

// An agent reads the memos of an earlier release, so these values never change.
func TestTheLayoutOfAMemo(t *testing.T) {
	for script, want := range map[string]uint64{
		"":                 0x1000_0000_0000_0000,
		"SF-W FS(1,1)":     0x1DB9_7000_0000_0000,
		"SF-P LO":          0x1E40_0800_0000_0000,
		"SF(0,0) adopt OC": 0x1435_4800_0000_0000 + 1e12 + 300_002,
	} {
		a := newActor(BidirectionalSelector, true)
		if a.play(t, script); a.Memo() != want {
			t.Errorf("%s: got %#x, want %#x", script, a.Memo(), want)
		}
	}
}
