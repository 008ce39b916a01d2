package agent

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// BenchmarkAgent measures an agent with its embedded etcd, which syncs to disk,
// and prints each figure beside its target. It takes one pass, whatever b.N is.
func BenchmarkAgent(b *testing.B) {
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			// The smaller file is over so soon that one run would be mostly noise.
			someTimes, someMemories := make([]time.Duration, 3), make([]float64, 3)
			for i := range someTimes {
				some := startMeasured(b, dataplane)
				someTimes[i], someMemories[i] = some.load(b, 10_000)
				if some.Agent.Kill(); some.VPP != nil {
					some.VPP.Kill()
				}
			}
			someTime, someMemory := median(someTimes), median(someMemories)
			few, many := startMeasured(b, dataplane), startMeasured(b, dataplane)
			few.load(b, 100)
			manyTime, manyMemory := many.load(b, 100_000)

			// The two nodes take turns, so that noise falls on both.
			var amongFew, amongMany []time.Duration
			for i := range 300 {
				amongFew, amongMany = append(amongFew, few.change(b, i)), append(amongMany, many.change(b, i))
			}
			small, large := median(amongFew), median(amongMany)

			b.ReportMetric(0, "ns/op")
			fmt.Println()
			report(dataplane, "an etcd write is in force, median", small.Seconds()*1000, 10, "ms", "")
			report(dataplane, "a file of 10,000 SIDs is in force", someTime.Seconds(), 5, "s", "")
			report(dataplane, "100,000 against 10,000 SIDs, time", manyTime.Seconds()/someTime.Seconds(), 12, "x", fmt.Sprintf(" (%.1f s)", manyTime.Seconds()))
			report(dataplane, "100,000 against 10,000 SIDs, peak memory", manyMemory/someMemory, 12, "x", fmt.Sprintf(" (%.0f and %.0f MiB)", manyMemory, someMemory))
			report(dataplane, "one change among 100,000 against 100 intents", large.Seconds()/small.Seconds(), 1.25, "x", fmt.Sprintf(" (%.2f ms)", large.Seconds()*1000))
		})
	}
}

func report(dataplane, what string, figure, most float64, unit, detail string) {
	verdict := "met"
	if figure > most {
		verdict = "MISSED"
	}
	fmt.Printf("%-5s %-46s %6.2f %-2s  target %g %s: %s%s\n", dataplane, what, figure, unit, most, unit, verdict, detail)
}

// BenchmarkRestore kills a VPP that holds 10,000 intents of five kinds. It times from
// when the next one answers until the agent has programmed them all again.
func BenchmarkRestore(b *testing.B) {
	const each = 2000
	var text strings.Builder
	for _, list := range []struct{ heading, item string }{
		{"vppConfig:\n  srv6Localsids", `{sid: "2001:db8:5::%x", baseEndFunction: {}}`},
		{"  routes", `{dstNetwork: "2001:db8:6:%x::/64", nextHopAddr: "2001:db8:1::2", outgoingInterface: east}`},
		{"  srv6Policies", `{bsid: "2001:db8:b::%x", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:6:%[1]x::1", "2001:db8:7::"]}]}`},
		{"  srv6Steerings", `{name: s%x, policyBsid: "2001:db8:b::%[1]x", l3Traffic: {prefixAddress: "2001:db8:c:%[1]x::/64"}}`},
		{"sixrailConfig:\n  mergeFlows", `{name: f%x, sids: ["2001:db8:e::%[1]x"]}`},
	} {
		text.WriteString(list.heading + ":\n")
		for i := range each {
			fmt.Fprintf(&text, "    - "+list.item+"\n", i+1)
		}
	}
	a := harness.Start(b, "vpp", `
nodes:
  - {name: east, kind: bare}
  - name: a
    intents:
      vppConfig:
        srv6Global: {encapSourceAddress: "2001:db8:a::"}
        srv6Localsids: [{sid: "2001:db8:e::", prefixLength: 80, endFunctionM: {}}]
links: [{a: {node: a, addresses: ["2001:db8:1::1/64"]}, b: {node: east}}]`).Node("a")
	a.Apply(b, text.String())
	intents := len(held(b, a, "config/"))
	created := func() int { return int(a.Metric(b, "sixrail_operations_total", `operation="create"`, `result="ok"`)) }

	times := make([]time.Duration, 3)
	for i := range times {
		before := created()
		a.VPP.Kill()
		awaitTrouble(b, a, "VPP")
		harness.Must(b, a.VPP.Start(b.Context()))
		began := time.Now()
		harness.Must(b, a.AwaitReady(b.Context()))
		times[i] = time.Since(began)
		if got := created() - before; got != intents || len(held(b, a, "config/")) != intents {
			b.Fatalf("the agent was ready after making %d of %d intents", got, intents)
		}
	}
	b.ReportMetric(0, "ns/op")
	fmt.Println()
	report("vpp", "10,000 intents are back after a restart, worst", slices.Max(times).Seconds(), 5, "s", fmt.Sprintf(" (of %d)", len(times)))
}

func median[T cmp.Ordered](samples []T) T {
	slices.Sort(samples)
	return samples[len(samples)/2]
}

// measured is a node with an etcd of its own.
type measured struct {
	*harness.Node
	client   *clientv3.Client
	statuses clientv3.WatchChan
}

const changedSID = "2001:db8:7::"

func startMeasured(b *testing.B, dataplane string) *measured {
	m := &measured{Node: harness.Start(b, dataplane, `nodes: [{name: a, vpp: {heapMB: 1024}}]`).Node("a")}
	ownEtcd(b, m.Node)()
	harness.Must(b, m.AwaitReady(b.Context()))
	m.client = ownClient(b, m.Node)
	m.statuses = m.client.Watch(b.Context(), m.Prefix()+strings.Replace(sidKeys, "config/", "config-status/", 1)+changedSID)
	return m
}

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// load returns how long `sixrail apply` takes to report n SIDs CONFIGURED, and the
// agent's peak resident memory in MiB.
func (m *measured) load(b *testing.B, n int) (time.Duration, float64) {
	apply := m.Command(b.Context(), "sixrail", "apply", "-f", save(b, "sids.yaml", manySIDs(n)))
	began := time.Now()
	harness.Must(b, m.Do(apply.Run))
	took := time.Since(began)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.Agent.PID()))
	harness.Must(b, err)
	kB, err := strconv.ParseFloat(string(peakMemory.FindSubmatch(status)[1]), 64)
	harness.Must(b, err)
	return took, kB / 1024
}

// change returns the time from before a write to etcd until its status there says
// CONFIGURED, which is later than it is in force.
func (m *measured) change(b *testing.B, i int) time.Duration {
	value := fmt.Sprintf(`{"sid": %q, "baseEndFunction": {"usd": %t}}`, changedSID, i%2 == 0)
	began := time.Now()
	_, err := m.client.Put(b.Context(), m.Prefix()+sidKeys+changedSID, value)
	harness.Must(b, err)
	select {
	case news := <-m.statuses:
		harness.Must(b, news.Err())
		mentions(b, string(news.Events[0].GetKv().GetValue()), "CONFIGURED")
	case <-time.After(harness.Patience):
		b.Fatal("no status came")
	}
	return time.Since(began)
}
