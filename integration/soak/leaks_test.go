package soak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// gauge is something that must end where it began, or at most slack above.
type gauge struct {
	name  string
	slack int
	read  func(s *soak, n *harness.Node) int
}

const (
	// neighbours is a gauge that may grow, as links that were spare come into use.
	neighbours = "learnt neighbours"
	// perNeighbour is the slack of a gauge to which each of those adds one.
	perNeighbour = -1
)

var agentGauges = []gauge{
	{"goroutines", 0, func(s *soak, n *harness.Node) int { return int(n.Metric(s, "go_goroutines")) }},
	{"descriptors", 0, func(s *soak, n *harness.Node) int { return s.descriptors(n.Agent.PID()) }},
	// The collector aims at twice the live heap. The slack is for the history of the
	// last 1,000 transactions, which fills.
	{"heap KiB", 4 << 10, func(s *soak, n *harness.Node) int { return int(n.Metric(s, "go_memstats_next_gc_bytes")) / 2 >> 10 }},
}

var vppGauges = []gauge{
	{neighbours, 16, lines("vppctl show ip neighbors | tail -n +2")},
	// af_packet keeps up to a frame of buffers at hand.
	{"VPP buffers", 256, shown("show buffers", `(?m)^default\S+(?: +\d+){6} +(\d+)`)},
	{"VPP heap KiB", 512, func(s *soak, n *harness.Node) int {
		return int(1024 * s.number(n.Run(s, "vppctl", "show memory main-heap"), `used: ([\d.]+)M`))
	}},
	{"FIB entries", perNeighbour, shown("show fib memory", `(?m)^ *Entry +\d+ +(\d+)`)},
	{"path lists", perNeighbour, shown("show fib memory", `(?m)^ *Path-list +\d+ +(\d+)`)},
	{"adjacencies", perNeighbour, shown("show dpo memory", `(?m)^ *Adjacency +\d+ +(\d+)`)},
	{"load-balances", perNeighbour, shown("show dpo memory", `(?m)^ *load-balance +\d+ +(\d+)`)},
	{"VPP descriptors", 0, func(s *soak, n *harness.Node) int { return s.descriptors(n.VPP.PID()) }},
}

var linuxGauges = []gauge{
	{"routes", 0, lines("ip -4 route show table all; ip -6 route show table all")},
	{"rules", 0, lines("ip -4 rule; ip -6 rule")},
	{"devices", 0, lines("ip -o link")},
	{"nftables rules", 0, lines("nft list table netdev sixrail; nft list table inet sixrail")},
	// This has the C core's memory, and what Go has yet to give back.
	{"resident KiB", 16 << 10, func(s *soak, n *harness.Node) int {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Agent.PID()))
		harness.Must(s, err)
		return int(s.number(string(status), `RssAnon:\s*(\d+)`))
	}},
}

func shown(command, pattern string) func(*soak, *harness.Node) int {
	return func(s *soak, n *harness.Node) int { return int(s.number(n.Run(s, "vppctl", command), pattern)) }
}

func lines(script string) func(*soak, *harness.Node) int {
	return func(s *soak, n *harness.Node) int { return strings.Count(n.Run(s, "sh", "-ec", script), "\n") }
}

func (s *soak) number(text, pattern string) float64 {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		s.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	n, err := strconv.ParseFloat(match[1], 64)
	harness.Must(s, err)
	return n
}

func (s *soak) descriptors(pid int) int {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	harness.Must(s, err)
	return len(open)
}

func (s *soak) gauges() []gauge {
	if s.Dataplane == "vpp" {
		return slices.Concat(agentGauges, vppGauges)
	}
	return slices.Concat(agentGauges, linuxGauges)
}

// measure reads each gauge of each node. It takes the least of three readings, since
// packets and requests that are under way count too.
func (s *soak) measure() map[[2]string]int {
	readings := map[[2]string]int{}
	for _, n := range s.routers {
		for _, g := range s.gauges() {
			readings[[2]string{n.Name, g.name}] = min(g.read(s, n), g.read(s, n), g.read(s, n))
		}
	}
	return readings
}

// checkLeaks gives each gauge time to come down, as soft state expires, and prints them all.
func (s *soak) checkLeaks(before map[[2]string]int) {
	after, leaking := map[[2]string]int{}, map[[2]string]bool{}
	if err := s.persist(func(context.Context) (err error) {
		for _, n := range s.routers {
			for _, g := range s.gauges() {
				id, learnt := [2]string{n.Name, g.name}, [2]string{n.Name, neighbours}
				if still, read := leaking[id]; read && !still && g.name != neighbours {
					continue
				}
				if g.slack == perNeighbour {
					g.slack = max(0, after[learnt]-before[learnt])
				}
				after[id] = g.read(s, n)
				if leaking[id] = after[id] > before[id]+g.slack; leaking[id] {
					err = errors.Join(err, fmt.Errorf("%s of %s went from %d to %d", g.name, n.Name, before[id], after[id]))
				}
			}
		}
		return err
	}); err != nil {
		s.Error(err)
	}
	fmt.Printf("\n%-17s", "before/after")
	for _, n := range s.routers {
		fmt.Printf(" %13s", n.Name)
	}
	for _, g := range s.gauges() {
		fmt.Printf("\n%-17s", g.name)
		for _, n := range s.routers {
			id := [2]string{n.Name, g.name}
			fmt.Printf(" %13s", fmt.Sprintf("%d/%d", before[id], after[id]))
		}
	}
	fmt.Println()
	for _, n := range s.routers {
		if leaking[[2]string{n.Name, "goroutines"}] {
			s.showGoroutines(n)
		}
	}
}

// showGoroutines ends an agent, and prints where its goroutines came from.
func (s *soak) showGoroutines(n *harness.Node) {
	harness.Must(s, syscall.Kill(n.Agent.PID(), syscall.SIGQUIT))
	s.await("the agent to end", func(context.Context) error {
		if n.Agent.Running() {
			return errors.New("it goes on")
		}
		return nil
	})
	counts := map[string]int{}
	for _, origin := range regexp.MustCompile(`(?m)^created by \S+`).FindAllString(n.Agent.Log(), -1) {
		counts[origin]++
	}
	for _, origin := range slices.Sorted(maps.Keys(counts)) {
		fmt.Printf("%s: %3d %s\n", n.Name, counts[origin], origin)
	}
}
