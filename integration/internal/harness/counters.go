package harness

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
)

// Metric sums the samples of a metric that have all the labels, each written as
// name="value". It is 0 if there are none.
func (n *Node) Metric(t testing.TB, name string, labels ...string) float64 {
	t.Helper()
	sum, _ := sumSamples(t, n.Get(t, "/metrics"), name, labels)
	return sum
}

func sumSamples(t testing.TB, metrics, name string, labels []string) (sum float64, found bool) {
	t.Helper()
samples:
	for line := range strings.Lines(metrics) {
		if !strings.HasPrefix(line, name+"{") && !strings.HasPrefix(line, name+" ") {
			continue
		}
		for _, label := range labels {
			if !strings.Contains(line, label) {
				continue samples
			}
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		Must(t, err)
		sum, found = sum+value, true
	}
	return sum, found
}

// counter reads a metric that must exist.
func counter(t testing.TB, metrics, name, label, value string) int {
	t.Helper()
	sum, found := sumSamples(t, metrics, name, []string{fmt.Sprintf("%s=%q", label, value)})
	if !found {
		t.Fatalf("there is no metric %s{%s=%q}", name, label, value)
	}
	return int(sum)
}

// Drops is how many packets the node has dropped for a reason.
func (n *Node) Drops(t testing.TB, reason string) int {
	t.Helper()
	return counter(t, n.Get(t, "/metrics"), "sixrail_drops_total", "reason", reason)
}

// KernelCounter reads one of the counters of the node's kernel, named as by nstat:
// Ip6InTruncatedPkts, IpInHdrErrors.
func (n *Node) KernelCounter(t testing.TB, name string) (count int) {
	t.Helper()
	Need(t, "nstat")
	out := n.Run(t, "nstat", "--ignore", "--noupdate", "--zeros", name)
	_, rest, _ := strings.Cut(out, name)
	if _, err := fmt.Sscan(rest, &count); err != nil {
		t.Fatalf("nstat knows no %s:\n%s", name, out)
	}
	return count
}

// Events is one of the node's other counters.
func (n *Node) Events(t testing.TB, event string) int {
	t.Helper()
	return counter(t, n.Get(t, "/metrics"), "sixrail_events_total", "event", event)
}

// FlowCounters are those of a merge flow.
type FlowCounters struct{ Passed, Duplicate, OutOfOrder, Lost, Rogue, Resets, Late int }

// Flow reads the counters of a merge flow.
func (n *Node) Flow(t testing.TB, name string) FlowCounters {
	t.Helper()
	metrics := n.Get(t, "/metrics")
	read := func(what string) int { return counter(t, metrics, "sixrail_flow_"+what+"_total", "flow", name) }
	return FlowCounters{
		read("passed"), read("duplicate"), read("out_of_order"), read("lost"), read("rogue"), read("resets"), read("late"),
	}
}

// AwaitFlow waits until a merge flow has exactly these counts.
func (n *Node) AwaitFlow(t testing.TB, name string, want FlowCounters) {
	t.Helper()
	Eventually(t, func() error {
		if got := n.Flow(t, name); got != want {
			return fmt.Errorf("the flow %s has %+v, want %+v", name, got, want)
		}
		return nil
	})
}
