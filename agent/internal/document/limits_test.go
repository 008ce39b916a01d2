package document_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/document"
)

// allocated returns how many bytes f allocates in all.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// tower makes anchors that each use the one before ten times, by a format.
func tower(base, format string, levels int) string {
	text := "x-0: &a0 " + base + "\n"
	for i := range levels {
		text += fmt.Sprintf("x-%d: &a%[1]d "+format+"\n", i+1, strings.Repeat(fmt.Sprintf("*a%d,", i), 10))
	}
	return text
}

func TestLimits(t *testing.T) {
	var chain strings.Builder
	for i := range 100 {
		fmt.Fprintf(&chain, "x-%d: &a%[1]d {<<: *a%d}\n", i+1, i)
	}
	for name, c := range map[string]struct{ text, want string }{
		"size":          {strings.Repeat("#", document.MaxSize+1), `"fileSize"`},
		"flow depth":    {strings.Repeat("[", 1<<20), `"fileDepth"`},
		"block depth":   {strings.Repeat("- ", 1<<20), `"fileDepth"`},
		"alias depth":   {"x-0: &a0 {}\n" + chain.String(), `"fileDepth"`},
		"tiny values":   {"[" + strings.Repeat("a,", 4<<20) + "]", `"fileValues"`},
		"tiny keys":     {"{" + strings.Repeat("a,", 1<<20) + "}", `"fileValues"`},
		"tiny pairs":    {strings.Repeat("a:\n", 4<<20), `"fileValues"`},
		"odd line ends": {strings.Repeat("a:\u2028", 3<<20), `"fileValues"`},
		"documents":     {strings.Repeat("---\n", 4<<20), `"fileValues"`},
		"aliases":       {tower("[a]", "[%s]", 30), `with its aliases expanded, it is past the limit "fileValues"`},
		"merges":        {tower("{id: 1}", "{<<: [%s]}", 10), `with its aliases expanded, it is past the limit "fileValues"`},
		"aliased text":  {tower(strings.Repeat("a", 1<<20), "[%s]", 2), `with its aliases expanded, it is past the limit "fileSize"`},
		"many problems": {"vppConfig: {vrfs: [" + strings.Repeat("{a: 1},", 1000) + "]}", "stopped after 200 problems"},
	} {
		var got string
		spent := allocated(func() { got = problems(t, c.text).Error() })
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %.300s, want %s", name, got, c.want)
		}
		if most := uint64(8<<20 + 16*len(c.text)); spent > most {
			t.Errorf("%s: refusing %d bytes took %d bytes of memory", name, len(c.text), spent)
		}
	}
}

func manySIDs(n int) string {
	var text strings.Builder
	text.WriteString("vppConfig:\n  srv6Localsids:\n")
	for i := range n {
		fmt.Fprintf(&text, "    - {sid: \"2001:db8:b::%x:%x\", endFunctionX: {outgoingInterface: east, nextHop: \"2001:db8:2::2\"}}\n", i>>16, i&0xffff)
	}
	return text.String()
}

// BenchmarkLoad compares a file of 100,000 SIDs with ten of 10,000.
func BenchmarkLoad(b *testing.B) {
	load := func(text string, times int) (elapsed time.Duration, bytes uint64) {
		runtime.GC()
		start := time.Now()
		bytes = allocated(func() {
			for range times {
				if _, err := document.Load("f", strings.NewReader(text), "n"); err != nil {
					b.Fatal(err)
				}
			}
		})
		return time.Since(start), bytes
	}
	small, large := manySIDs(10_000), manySIDs(100_000)
	for b.Loop() {
		smallTime, smallBytes := load(small, 10)
		largeTime, largeBytes := load(large, 1)
		b.ReportMetric(largeTime.Seconds(), "s/100k")
		b.ReportMetric(10*float64(largeTime)/float64(smallTime), "time-100k/10k")
		b.ReportMetric(10*float64(largeBytes)/float64(smallBytes), "bytes-100k/10k")
	}
}
