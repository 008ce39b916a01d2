package integration

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const switchTarget = 50 * time.Millisecond

var checkInterval = flag.Duration("check-interval", 100*time.Millisecond, "the time between the continuity checks of BenchmarkThousandGroups")

func metOrMissed(met bool) string { return map[bool]string{true: "met", false: "MISSED"}[met] }

func tenths(d time.Duration) time.Duration { return d.Round(100 * time.Microsecond) }

// BenchmarkProtectionGap silently drops one direction of the protection lab's working path,
// at 10 ms x 3, under a datagram every half millisecond.
func BenchmarkProtectionGap(b *testing.B) {
	const tries, needed = 20, 19
	topology, err := configs.Labs.ReadFile("labs/protection.yaml")
	harness.Must(b, err)
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			network := harness.Start(b, dataplane, strings.ReplaceAll(string(topology), "waitToRestore: 1s", "waitToRestore: 100ms"))
			gaps, under := make([]time.Duration, tries), 0
			for i := range gaps {
				if gaps[i] = oneGap(b, network); gaps[i] > 0 && gaps[i] < switchTarget {
					under++
				}
			}
			slices.Sort(gaps)
			b.ReportMetric(0, "ns/op")
			fmt.Printf("\n%-5s the gap is under %s in %d of %d tries (least %s, median %s, most %s)  target %d: %s\n", dataplane,
				switchTarget, under, tries, tenths(gaps[0]), tenths(gaps[tries/2]), tenths(gaps[tries-1]), needed, metOrMissed(under >= needed))
		})
	}
}

// oneGap is 0 if the cut met no traffic, which does not count as a success.
func oneGap(b *testing.B, network *harness.Network) time.Duration {
	await := func(r1, r2 string) {
		awaitGroup(b, network.Node("r1"), "hosts", r1+"*")
		awaitGroup(b, network.Node("r2"), "hosts", r2+"*")
	}
	await(atRest, atRest)
	flow, link := network.Node("h1").FlowTo(b, network.Node("h2"), "2001:db8:c:2::2"), network.Link("r3-r2")
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	var sender errgroup.Group
	sender.Go(func() error { return flow.Pace(ctx, 500*time.Microsecond) })
	harness.SendMore(b, flow, 100)
	harness.Must(b, link.Mute("r3"))
	await(follows, failedAt)
	harness.SendMore(b, flow, 100)
	stop()
	harness.Must(b, sender.Wait())
	harness.Must(b, flow.Probe(harness.Context(b)))
	harness.Must(b, link.Heal())
	return flow.Gap()
}

// BenchmarkThousandGroups silently drops one direction of the link that all the working
// paths share. The times are the data planes' own, on one clock.
func BenchmarkThousandGroups(b *testing.B) {
	const count = 1000
	interval := *checkInterval
	var names []string
	for i := range count {
		names = append(names, fmt.Sprint("g", i))
	}
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			e := startGroupEnds(b, dataplane, names, 0, "")
			e.reserveAll(b, fmt.Sprintf("{interval: %s, multiplier: 3}", interval))
			for _, n := range e.both() {
				e.awaitAll(b, n, "protection-group", func(s *pb.ValueStatus) bool {
					return s.GetProtection().GetReceived() == "NR(0,0)" && s.GetProtection().GetState() == pb.ProtectionStatus_NORMAL
				})
				e.awaitAll(b, n, "reservation", reservedOn(0))
			}

			cut := time.Now()
			harness.Must(b, e.Link("working").Mute("n1"))
			// Reading 4,000 statuses takes the CPU that is being measured.
			time.Sleep(3*interval + time.Second)
			var ends [2]map[string]*pb.ValueStatus
			for i, n := range e.both() {
				ends[i] = e.awaitAll(b, n, "protection-group", func(s *pb.ValueStatus) bool {
					return s.GetProtection().GetState() == pb.ProtectionStatus_PROTECTING_FAILURE
				})
				e.awaitAll(b, n, "reservation", reservedOn(1))
			}

			var detections, moves, took []time.Duration
			for key, near := range ends[0] {
				a, z := near.GetProtection(), ends[1][key].GetProtection()
				detected, moved := z.GetDetectedAt().AsTime().Sub(cut), max(a.GetSwitchedAt().AsTime().Sub(cut), z.GetSwitchedAt().AsTime().Sub(cut))
				if detected < 0 || a.GetActive() != pb.ProtectionStatus_PROTECTION || z.GetActive() != pb.ProtectionStatus_PROTECTION {
					b.Fatalf("%s did not switch for the cut, so the machine is too busy: %v, %v", key, a, z)
				}
				detections, moves, took = append(detections, detected), append(moves, moved), append(took, moved-detected)
			}
			slices.Sort(took)
			b.ReportMetric(0, "ns/op")
			fmt.Printf("\n%-5s 1,000 groups with reservations, checks at %s x 3\n", dataplane, interval)
			fmt.Printf("      from a group's detection until both its ends have moved: median %s, worst %s  target %s: %s\n",
				tenths(took[count/2]), tenths(took[count-1]), switchTarget, metOrMissed(took[count-1] < switchTarget))
			fmt.Printf("      from the first detection to the last move: %s, of which the detections span %s\n",
				tenths(slices.Max(moves)-slices.Min(detections)), tenths(slices.Max(detections)-slices.Min(detections)))
		})
	}
}

// reserveAll gives both ends all their groups, each with a reservation.
func (e groupEnds) reserveAll(b *testing.B, continuity string) {
	// A busy machine takes longer over 6,000 intents than harness.Patience allows.
	ctx, cancel := context.WithTimeout(b.Context(), 3*time.Minute)
	defer cancel()
	var keys [2][]string
	for i, n := range e.both() {
		n.Apply(b, "sixrailConfig: {linkCapacities: [{interface: working, kbps: 10000000}, {interface: protection, kbps: 10000000}]}")
		keys[i] = n.Put(b, e.intents(i+1, continuity, func(string) string { return "revertive: true, waitToRestore: 1s" }))
	}
	for i, n := range e.both() {
		groups := slices.DeleteFunc(keys[i], func(key string) bool { return !strings.HasPrefix(key, groupKeys) })
		harness.Must(b, n.Node.Await(ctx, pb.ValueState_CONFIGURED, groups...))
	}
	for i, n := range e.both() {
		var list []string
		for _, name := range e.names {
			list = append(list, fmt.Sprintf("{name: %s, policyBsid: %q, kbps: 5000}", name, groupBSID(i+1, len(list)+1)))
		}
		n.Put(b, "sixrailConfig: {reservations: ["+strings.Join(list, ", ")+"]}")
	}
}

// reservedOn accepts a reservation that holds both paths, with one of them in use.
func reservedOn(active int) func(*pb.ValueStatus) bool {
	return func(s *pb.ValueStatus) bool {
		paths := s.GetReservation().GetPaths()
		return len(paths) == 2 && paths[active].GetActive() &&
			paths[0].GetState() == pb.ReservationStatus_RESERVED && paths[1].GetState() == pb.ReservationStatus_RESERVED
	}
}

// awaitAll waits until each group has a status of a kind that is accepted, and returns them by key.
func (e groupEnds) awaitAll(b *testing.B, n *harness.Node, kind string, accept func(*pb.ValueStatus) bool) map[string]*pb.ValueStatus {
	statuses := map[string]*pb.ValueStatus{}
	harness.Eventually(b, func() error {
		reply, err := e.Client.Get(harness.Context(b), n.Prefix()+"config-status/sixrail/v1/"+kind+"/", clientv3.WithPrefix())
		harness.Must(b, err)
		for _, kv := range reply.Kvs {
			status := &pb.ValueStatus{}
			harness.Must(b, protojson.Unmarshal(kv.GetValue(), status))
			if statuses[status.GetKey()] = status; !accept(status) {
				err = fmt.Errorf("%s has %v", n.Name, status)
				break
			}
		}
		if err == nil && len(reply.Kvs) < len(e.names) {
			err = fmt.Errorf("%s has %d statuses of %s", n.Name, len(reply.Kvs), kind)
		}
		if err != nil {
			time.Sleep(250 * time.Millisecond)
		}
		return err
	})
	return statuses
}
