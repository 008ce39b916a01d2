package soak

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// checkIntents waits until each node has a status for just the values in etcd. It then
// reads the data plane back, which must hold just those that are not PENDING.
func (s *soak) checkIntents() {
	for _, n := range s.routers {
		s.await(n.Name+" to equal its intents", func(ctx context.Context) error {
			inForce, err := s.settled(ctx, n)
			if err != nil {
				return err
			}
			wanted := s.view(n, "NB")
			maps.DeleteFunc(wanted, func(key string, _ any) bool { return !inForce[key] })
			if len(wanted) != len(inForce) {
				return fmt.Errorf("the agent wants %d values, and etcd has %d in force", len(wanted), len(inForce))
			}
			// Reading back repairs what it finds, so a difference gets no second try.
			if diff := cmp.Diff(wanted, s.view(n, "SB"), unasked); diff != "" {
				s.Errorf("%s differs from its intents (-wanted +held):\n%s", n.Name, diff)
			}
			return nil
		})
	}
}

// unasked leaves out what an interface is found to have where its intent says nothing.
var unasked = cmp.FilterPath(func(path cmp.Path) bool {
	field, ok := path.Last().(cmp.MapIndex)
	if !ok {
		return false
	}
	wanted, _ := field.Values()
	return !wanted.IsValid() && slices.Contains([]string{"mtu", "physAddress"}, field.Key().String())
}, cmp.Ignore())

// settled returns the keys that are CONFIGURED, if all the others are PENDING.
func (s *soak) settled(ctx context.Context, n *harness.Node) (map[string]bool, error) {
	values, err := s.Client.Get(ctx, n.Prefix()+"config/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	statuses, err := s.Client.Get(ctx, n.Prefix()+"config-status/", clientv3.WithPrefix(), clientv3.WithCountOnly())
	if err != nil || statuses.Count != values.Count {
		return nil, errors.Join(err, errors.New("the statuses are not those of the values"))
	}
	inForce := map[string]bool{}
	for _, pair := range values.Kvs {
		key := strings.TrimPrefix(string(pair.GetKey()), n.Prefix())
		switch status, err := n.Node.Status(ctx, key); {
		case err != nil:
			return nil, err
		case status.GetState() == pb.ValueState_CONFIGURED:
			inForce[key] = true
		case status.GetState() != pb.ValueState_PENDING:
			return nil, fmt.Errorf("%s has %v", key, status)
		}
	}
	return inForce, nil
}

func (s *soak) view(n *harness.Node, view string) map[string]any {
	var list []struct {
		Key   string
		Value any
	}
	harness.Must(s, json.Unmarshal([]byte(n.Get(s, "/scheduler/dump?key-prefix=config/&view="+view)), &list))
	values := map[string]any{}
	for _, v := range list {
		values[v.Key] = v.Value
	}
	return values
}

// gauge is something that must end where it began, or at most slack above.
type gauge struct {
	name  string
	slack int
	read  func(s *soak, n *harness.Node) int
}

var agentGauges = []gauge{
	{"goroutines", 0, func(s *soak, n *harness.Node) int { return int(n.Metric(s, "go_goroutines")) }},
	{"descriptors", 0, func(s *soak, n *harness.Node) int { return s.descriptors(n.Agent.PID()) }},
	// The collector aims at twice the live heap. The slack is for the history of the
	// last 1,000 transactions, which fills.
	{"heap KiB", 4 << 10, func(s *soak, n *harness.Node) int { return int(n.Metric(s, "go_memstats_next_gc_bytes")) / 2 >> 10 }},
}

var vppGauges = []gauge{
	{"VPP buffers", 0, shown("show buffers", `(?m)^default\S+(?: +\d+){6} +(\d+)`)},
	{"VPP heap KiB", 512, func(s *soak, n *harness.Node) int {
		return int(1024 * s.number(n.Run(s, "vppctl", "show memory main-heap"), `used: ([\d.]+)M`))
	}},
	{"FIB entries", 0, shown("show fib memory", `(?m)^ *Entry +\d+ +(\d+)`)},
	{"path lists", 0, shown("show fib memory", `(?m)^ *Path-list +\d+ +(\d+)`)},
	{"adjacencies", 0, shown("show dpo memory", `(?m)^ *Adjacency +\d+ +(\d+)`)},
	{"load-balances", 0, shown("show dpo memory", `(?m)^ *load-balance +\d+ +(\d+)`)},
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
	fmt.Printf("\n%-16s", "before/after")
	for _, n := range s.routers {
		fmt.Printf(" %13s", n.Name)
	}
	after, pending := map[[2]string]int{}, maps.Clone(before)
	err := s.persist(func(context.Context) (err error) {
		for _, g := range s.gauges() {
			for _, n := range s.routers {
				id := [2]string{n.Name, g.name}
				if was, waiting := pending[id]; !waiting {
					continue
				} else if after[id] = g.read(s, n); after[id] > was+g.slack {
					err = errors.Join(err, fmt.Errorf("%s of %s went from %d to %d", g.name, n.Name, was, after[id]))
				} else {
					delete(pending, id)
				}
			}
		}
		return err
	})
	if err != nil {
		s.Error(err)
	}
	for _, g := range s.gauges() {
		fmt.Printf("\n%-16s", g.name)
		for _, n := range s.routers {
			id := [2]string{n.Name, g.name}
			fmt.Printf(" %13s", fmt.Sprintf("%d/%d", before[id], after[id]))
		}
	}
	fmt.Println()
}
