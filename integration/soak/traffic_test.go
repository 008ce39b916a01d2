package soak

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// tick paces each stream, whatever becomes of its packets.
const tick = 20 * time.Millisecond

// stream is one direction of a service, to one address.
type stream struct {
	*lab.Flow
	service *pb.Plan_Service
	to      netip.Addr
	// spoilt counts the duplicated and corrupted packets that have been reported.
	spoilt int
}

func (f *stream) String() string { return fmt.Sprintf("%s to %s", f.service.GetName(), f.to) }

// startTraffic sends on every service in both directions, and watches every host.
func (s *soak) startTraffic() {
	ctx := s.Context()
	var running sync.WaitGroup
	for _, service := range s.Lab.Network.Plan.GetServices() {
		sites := s.Lab.Network.Sites[service.GetName()]
		for side, site := range sites {
			for _, address := range site.Addresses {
				flow := s.Node(sites[1-side].Host).FlowTo(s, s.Node(site.Host), address.String())
				s.streams = append(s.streams, &stream{Flow: flow, service: service, to: address})
			}
			for name := range s.Node(site.Host).Ends {
				port := s.Node(site.Host).Port(s, name)
				context.AfterFunc(ctx, func() { port.Close() })
				running.Go(func() { s.watchHost(port, site, sites[1-side]) })
			}
		}
	}
	s.Cleanup(running.Wait)
	running.Go(func() {
		last := time.Now()
		for ticks := time.Tick(tick); ctx.Err() == nil; <-ticks {
			// The links pass through this process, so its stall is a fault of them all.
			if stall := time.Since(last); stall > time.Second/2 {
				s.say("    the machine held the lab up for %.1fs", stall.Seconds())
				s.stalls.Add(1)
			}
			last = time.Now()
			for _, f := range s.streams {
				if err := f.Send(1); err != nil {
					s.Errorf("sending %s: %v", f, err)
					return
				}
			}
		}
	})
}

// watchHost fails the test at any packet but ICMP that is not from the far site to this one.
func (s *soak) watchHost(port *lab.Port, own, far lab.Site) {
	for frame, err := port.Read(); err == nil; frame, err = port.Read() {
		packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
		if packet.NetworkLayer() == nil {
			continue
		}
		source, destination := packet.NetworkLayer().NetworkFlow().Endpoints()
		from, _ := netip.AddrFromSlice(source.Raw())
		to, _ := netip.AddrFromSlice(destination.Raw())
		icmp := packet.Layer(layers.LayerTypeICMPv6) != nil || packet.Layer(layers.LayerTypeICMPv4) != nil
		switch {
		case !to.IsGlobalUnicast():
		case slices.Contains(own.Addresses, to) && (icmp || slices.Contains(far.Addresses, from)):
		case s.misdelivered.Add(1) <= 5:
			s.Errorf("%s got a packet that is not for it: %s", own.Host, packet)
		}
	}
}

// sent returns the number that each stream has reached.
func (s *soak) sent() []int {
	marks := make([]int, len(s.streams))
	for i, f := range s.streams {
		marks[i] = f.Tally().Sent
	}
	return marks
}

// awaitArrival returns when every stream has delivered a packet from beyond its mark.
func (s *soak) awaitArrival(marks []int) {
	s.await("the traffic", func(context.Context) error {
		for i, f := range s.streams {
			if t := f.Tally(); t.Sent-t.InFlight <= marks[i] {
				return fmt.Errorf("%s is stuck at %+v", f, t)
			}
		}
		return nil
	})
}

// awaitWhole returns when no trace of a fault is left, so that the next is a single one.
func (s *soak) awaitWhole() {
	for _, n := range s.routers {
		s.await(n.Name, n.AwaitReady)
	}
	s.awaitArrival(s.sent())
	for _, service := range s.Lab.Network.Plan.GetServices() {
		for _, end := range []*pb.Network_End{service.GetA(), service.GetB()} {
			if n := s.Node(end.GetNode()); service.GetType() == pb.ServiceType_HITLESS {
				s.awaitBothCopies(n, service.GetName())
			}
		}
	}
	for _, service := range s.Lab.Network.Plan.GetServices() {
		for _, in := range service.GetIntents() {
			s.await(in.GetNode()+" "+in.GetKey(), func(ctx context.Context) error { return atRest(ctx, s.Node(in.GetNode()), in.GetKey()) })
		}
	}
}

// awaitBothCopies waits until a merge flow drops about a copy for each that it passes.
func (s *soak) awaitBothCopies(n *harness.Node, flow string) {
	counter := regexp.MustCompile(`sixrail_flow_(duplicate|passed)_total\{flow="` + regexp.QuoteMeta(flow) + `"\} (\S+)`)
	var last map[string]float64
	s.await("both paths of "+flow+" to "+n.Name, func(context.Context) (err error) {
		now := map[string]float64{}
		for _, match := range counter.FindAllStringSubmatch(n.Get(s, "/metrics"), -1) {
			if now[match[1]], err = strconv.ParseFloat(match[2], 64); err != nil {
				return err
			}
		}
		// A data plane that is slow to answer is left out of a scrape.
		if len(now) != 2 {
			return errors.New("its counters are missing")
		}
		if last == nil {
			last = now
		}
		passed, dropped := now["passed"]-last["passed"], now["duplicate"]-last["duplicate"]
		if passed < 20 {
			return fmt.Errorf("it has passed %v", passed)
		}
		if last = now; dropped < passed*3/4 {
			return fmt.Errorf("it has passed %v and dropped %v", passed, dropped)
		}
		return nil
	})
}

// atRest is nil for an intent that is in force without an alarm, and on its working path.
func atRest(ctx context.Context, n *harness.Node, key string) error {
	status, err := n.Node.Status(ctx, key)
	if err == nil && (status.GetState() != pb.ValueState_CONFIGURED || len(status.GetAlarms()) > 0 || status.GetProtection().GetState() != pb.ProtectionStatus_NORMAL) {
		err = fmt.Errorf("its status is %v", status)
	}
	return err
}

// round is a fault, and the number of each stream's first packet under it. It lasts
// until the next round.
type round struct {
	fault
	at    time.Duration
	marks []int
	// stalls is how many there were before it.
	stalls int64
}

// begin starts a round once the network is whole and has delivered all that came before.
func (s *soak) begin(f fault) round {
	s.awaitWhole()
	stalls, marks := s.stalls.Load(), s.sent()
	s.awaitArrival(marks)
	for _, f := range s.streams {
		if t := f.Tally(); t.Duplicated+t.Corrupted > f.spoilt {
			f.spoilt = t.Duplicated + t.Corrupted
			s.Errorf("by %.1fs, %s has %+v", time.Since(s.began).Seconds(), f, t)
		}
	}
	return round{f, time.Since(s.began), marks, stalls}
}

// checkTraffic holds each round's losses to what its fault may cost.
func (s *soak) checkTraffic(rounds []round) {
	fmt.Printf("\n%-32s %8s %14s %14s %14s %10s\n", "stream", "sent", "lost, excused", "lost, stalled", "lost, promised", "duplicated")
	for i, f := range s.streams {
		var excused, stalled, promised int
		for j, r := range rounds[:len(rounds)-1] {
			lost := f.Missing(r.marks[i], rounds[j+1].marks[i])
			switch {
			case r.mayCost(f.service):
				excused += lost
			// A stall can fail a continuity check or outlast a queue, but a hitless service has neither.
			case rounds[j+1].stalls > r.stalls && f.service.GetType() != pb.ServiceType_HITLESS:
				stalled += lost
			case lost > 0:
				promised += lost
				s.Errorf("%s lost %d packets in the round from %.1fs: %s", f, lost, r.at.Seconds(), r.name)
			}
		}
		t := f.Tally()
		fmt.Printf("%-32s %8d %14d %14d %14d %10d\n", f, t.Sent, excused, stalled, promised, t.Duplicated)
	}
	fmt.Printf("%d packets were misdelivered, and the machine held the lab up %d times\n", s.misdelivered.Load(), s.stalls.Load())
}
