package compat

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

const recordFile = "testdata/record.txt"

var update = flag.Bool("update", false, "rewrite "+recordFile)

// promises collects the lines of a record.
type promises struct {
	*testing.T
	lines []string
}

func (p *promises) add(format string, args ...any) {
	p.lines = append(p.lines, fmt.Sprintf(format, args...))
}

func (p *promises) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func TestTheRecordHolds(t *testing.T) {
	p := &promises{T: t}
	for _, gather := range []func(){p.messages, p.binaryAPI, p.keys, p.routes, p.commands, p.metrics, p.storedData} {
		before := len(p.lines)
		if gather(); len(p.lines) == before {
			t.Fatal("a part of the record is empty")
		}
	}
	slices.Sort(p.lines)
	recorded, err := os.ReadFile(recordFile)
	p.must(err)
	complain := t.Errorf
	if *update {
		complain = t.Logf
		p.must(os.WriteFile(recordFile, []byte(strings.Join(slices.Compact(p.lines), "\n")+"\n"), 0o644))
	}
	for line := range strings.Lines(string(recorded)) {
		if _, kept := slices.BinarySearch(p.lines, strings.TrimSuffix(line, "\n")); !kept {
			complain("this promise is broken; restore it, or if it was never released, run the test with -update: %s", line)
		}
	}
}
