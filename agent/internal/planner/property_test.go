package planner_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/draw"
	"github.com/sixrail/sixrail/configs"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestIntentsHoldPacketsToThePlannedPaths(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		top, services := randomNetwork(random, 5+random.IntN(10), 8)
		// Only a channel is this fast, so these take one where there is one.
		for i, kind := range []string{"strict", "routed"} {
			for node := range 5 {
				line := serviceLine(100+i, fmt.Sprint("n", node), "n4", "maxDelay: 700us, type: "+kind)
				if _, err := try(top+line, planner.State{}); err == nil {
					services = append(services, line)
					break
				}
			}
		}
		checkPaths(t, plan(t, top+strings.Join(services, ""), nil))
	}
}

// Services come and go in any place in the file, on links that fill up.
func TestOtherServicesAreLeftAlone(t *testing.T) {
	var refusals int
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 1))
		top, spare := randomNetwork(random, 8, 30)
		top = strings.NewReplacer("10G", "100M", "40G", "150M", "100G", "200M").Replace(top)
		var services []string
		before := plan(t, top, nil)
		for _, line := range spare {
			next := slices.Insert(slices.Clone(services), random.IntN(len(services)+1), line)
			if len(services) > 0 && random.IntN(4) == 0 {
				gone := random.IntN(len(services))
				next = slices.Delete(slices.Clone(services), gone, gone+1)
			}
			after, err := try(top+strings.Join(next, ""), planner.State{Applied: before.Plan})
			if bad, refused := errors.AsType[*document.Error](err); refused {
				if refusals++; len(bad.Problems) != 1 || !strings.Contains(line, "name: "+strings.Fields(bad.Problems[0].Cause)[0]+",") {
					t.Fatalf("seed %d: adding %s is refused with:\n%v", seed, line, err)
				}
				continue
			}
			smaller, larger := before, after
			if len(next) < len(services) {
				smaller, larger = after, before
			}
			checkDiffersByOneService(t, smaller, larger)
			checkBooks(t, after.Plan)
			services, before = next, after
		}
	}
	if refusals == 0 {
		t.Error("no link was ever full")
	}
}

func checkDiffersByOneService(t *testing.T, smaller, larger *planner.Result) {
	t.Helper()
	want, rest := values(larger), slices.Clone(larger.Plan.GetServices())
	rest = slices.DeleteFunc(rest, func(s *pb.Plan_Service) bool {
		return slices.ContainsFunc(smaller.Plan.GetServices(), func(o *pb.Plan_Service) bool { return proto.Equal(s, o) })
	})
	if len(rest) != 1 {
		t.Fatalf("these services differ: %v", rest)
	}
	for _, in := range rest[0].GetIntents() {
		delete(want, in.GetNode()+" "+in.GetKey())
	}
	if got := values(smaller); !maps.Equal(got, want) {
		t.Fatalf("more changes than the intents of %s:\n%s", rest[0].GetName(), cmp.Diff(want, got))
	}
}

func checkBooks(t *testing.T, plan *pb.Plan) {
	t.Helper()
	taken := map[string]uint64{}
	for _, s := range plan.GetServices() {
		for _, path := range s.GetPaths() {
			for _, link := range path.GetLinks() {
				taken[link] += s.GetKbps()
			}
		}
	}
	for _, l := range plan.GetLinks() {
		if taken[l.GetName()] != l.GetAdmittedKbps() || l.GetKbps() > 0 && l.GetAdmittedKbps() > l.GetKbps() {
			t.Fatalf("the services take %d of %v", taken[l.GetName()], l)
		}
	}
}

func TestAPlanIsTheSameEveryTime(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	top, services := randomNetwork(random, 30, 60)
	text := top + strings.Join(services, "")
	first := plan(t, text, nil)
	// Once it is applied, the order of the file does not matter either.
	lines := strings.SplitAfter(top, "\n")
	slices.Reverse(lines[4 : 4+60])
	slices.Reverse(services)
	for _, again := range []*planner.Result{plan(t, text, nil), plan(t, strings.Join(append(lines, services...), ""), first.Plan)} {
		if diff := cmp.Diff(first.Plan, again.Plan, protocmp.Transform()) + cmp.Diff(values(first), values(again)); diff != "" {
			t.Fatal(diff)
		}
	}
}

// FuzzNetwork checks that any file is either refused with places, or planned so that
// its intents follow its paths and a second plan changes nothing.
func FuzzNetwork(f *testing.F) {
	metro, err := configs.Labs.ReadFile("labs/metro.yaml")
	if err != nil {
		f.Fatal(err)
	}
	top, services := randomNetwork(rand.New(rand.NewPCG(1, 3)), 5, 3)
	for _, seed := range []string{
		string(metro), top + strings.Join(services, ""), square + serviceLine(1, "a", "c", "type: hitless, ordered: true"),
		`{"network": "one", "nodes": [{"name": "a", "id": 7, "intents": {"vppConfig": {"vrfs": [{"id": 1}]}}}]}`,
		"network: n\nx-l: &l {delay: 1ms, b: &b b}\nnodes: [a, *b]\nlinks: [{<<: *l, a: a}]\n" +
			"channels: [{name: c, a: a, b: b, type: OTN, odu: ODU0, vlan: 1}]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		result, err := try(text, planner.State{})
		if err != nil {
			if bad, ok := errors.AsType[*document.Error](err); !ok || bad.Problems[0].File == "" {
				t.Fatalf("the error has no place: %v", err)
			}
			return
		}
		checkBooks(t, result.Plan)
		draw.SVG(result.Plan)
		// A file's own intents may lead packets anywhere, and channels may share a port.
		if !strings.Contains(text, "intents") && !strings.Contains(text, "vlan") {
			checkPaths(t, result)
		}
		if again := plan(t, text, result.Plan); !proto.Equal(result.Plan, again.Plan) || !maps.Equal(values(result), values(again)) {
			t.Fatalf("a second plan differs:\n%s", cmp.Diff(result.Plan, again.Plan, protocmp.Transform()))
		}
	})
}

// BenchmarkPlan times the way from a file's text to every node's checked intents.
func BenchmarkPlan(b *testing.B) {
	const nodes, services, target = 500, 5000, 10 * time.Second
	top, lines := randomNetwork(rand.New(rand.NewPCG(1, 4)), nodes, services)
	text := top + strings.Join(lines, "")
	var result *planner.Result
	for b.Loop() {
		result = plan(b, text, nil)
	}
	var intents int
	for _, n := range result.Nodes {
		intents += len(n.Intents)
	}
	took := b.Elapsed() / time.Duration(b.N)
	b.ReportMetric(took.Seconds(), "s/plan")
	b.Logf("%d nodes, %d links and channels and %d services, %d intents: %.2f s (target: within %s)",
		nodes, len(result.Plan.GetLinks()), len(result.Plan.GetServices()), intents, took.Seconds(), target)
}
