package bench

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// BenchmarkLabelMemory fills a switching table to the node's limit through the
// plugin's API, and reports what that takes of VPP's heap. VPP has one thread.
func BenchmarkLabelMemory(b *testing.B) {
	const labels, target = 1_000_000, 64
	r := newRig(b, 0)
	r.program()
	before := r.heapInUse()
	r.switching(labels)
	each := (r.heapInUse() - before) / labels
	if sids := r.cli("show sixrail sids"); !strings.Contains(sids, fmt.Sprint(labels, " labels")) {
		b.Fatalf("the table is not full:\n%s", sids)
	}
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nvpp   a table of 1,000,000 labels, counters included: %.1f bytes a label  target %d: %s\n",
		each, target, verdict(each <= target))
}

var heapUsed = regexp.MustCompile(`used: ([\d.]+)([KMG]?)`)

// heapInUse is the bytes in use in VPP's main heap.
func (r *rig) heapInUse() float64 {
	r.Helper()
	out := r.cli("show memory main-heap")
	found := heapUsed.FindStringSubmatch(out)
	if found == nil {
		r.Fatalf("VPP shows no heap:\n%s", out)
	}
	used, err := strconv.ParseFloat(found[1], 64)
	r.must(err)
	return used * map[string]float64{"": 1, "K": 1 << 10, "M": 1 << 20, "G": 1 << 30}[found[2]]
}
