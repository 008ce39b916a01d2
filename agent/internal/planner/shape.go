package planner

import (
	"cmp"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// headerBytes are the outer IPv6 header and the SRH without its list.
	headerBytes, segmentBytes = 48, 16
	// smallestFrame is what the line is charged for the least inner packet, without
	// the outer headers: IPv4 and UDP, the Ethernet header, FCS, preamble and gap.
	smallestFrame = 28 + 14 + 24
	// maxHops is what the outer header's hop limit allows.
	maxHops = 64

	// assumedRate is the packets a second of a hitless service that does not say.
	assumedRate     = 100_000
	minWindow       = 1024
	minResetTimeout = 100 * time.Millisecond
)

// shape is how a service's packets are held to its paths, and what that costs them.
type shape struct {
	// pins has, for each path and each end, the hops from that end that need a segment.
	pins [][2][]int
	// reserved says that the nodes hold the service's bandwidth, and named that its
	// policies have Path Segments.
	reserved, named bool
	overhead, mtu   uint32
	merging         *pb.Plan_Merging
	notes           []string
}

// seenFrom returns a path from one of the service's ends.
func seenFrom(path graph.Path, end int) graph.Path {
	if end == 1 {
		return path.Reverse()
	}
	return path
}

func (p *planning) shapeOf(s *service, paths []graph.Path) (shape, error) {
	obstacle := p.whyNotReserved(s, paths)
	reserve := s.Kbps > 0 && obstacle == ""
	sh, err := p.pin(s, paths, reserve)
	if err != nil && reserve {
		obstacle = "a segment for every hop would not fit"
		sh, err = p.pin(s, paths, false)
	}
	if s.Kbps > 0 && obstacle != "" {
		sh.notes = append(sh.notes, "the bandwidth is admitted, but the nodes do not reserve it: "+obstacle)
	}
	if err == nil && s.Type == pb.ServiceType_HITLESS {
		sh.merging, err = sizeFlow(s, paths)
	}
	return sh, err
}

// whyNotReserved says what keeps the nodes from holding a service's bandwidth, or "".
func (p *planning) whyNotReserved(s *service, paths []graph.Path) string {
	if s.Type == pb.ServiceType_HITLESS {
		return "a policy that sends copies has no Path Segment"
	}
	for _, path := range paths {
		if i := slices.IndexFunc(path.Edges, func(edge int) bool { return p.links[edge].Kbps == 0 }); i >= 0 {
			return fmt.Sprintf("%s has no bandwidth", p.links[path.Edges[i]])
		}
	}
	return ""
}

func (p *planning) pin(s *service, paths []graph.Path, reserve bool) (shape, error) {
	sh := shape{reserved: reserve, named: reserve || s.Type == pb.ServiceType_PROTECTED, mtu: intent.MaxMTU}
	for _, path := range paths {
		pins := [2][]int{p.pins(s, path, reserve), p.pins(s, path.Reverse(), reserve)}
		segments := max(len(pins[0]), len(pins[1])) + 1
		overhead := uint32(headerBytes + segmentBytes*segments)
		if sh.named {
			overhead += segmentBytes
		}
		narrowest := p.links[slices.MinFunc(path.Edges, func(a, b int) int { return cmp.Compare(p.links[a].MTU, p.links[b].MTU) })]
		switch {
		case len(path.Edges) > maxHops:
			return sh, fmt.Errorf("its path %s has %d hops, and the hop limit allows %d; add a shorter way", p.describe(path), len(path.Edges), maxHops)
		case segments > intent.MaxSegments:
			return sh, fmt.Errorf("its path %s needs %d segments, past the limit %q of %d; add a shorter way",
				p.describe(path), segments, "segments", intent.MaxSegments)
		case narrowest.MTU < overhead+network.MinMTU && s.hasIPv6():
			return sh, fmt.Errorf("%s has an MTU of %d, and IPv6 needs %d with %d bytes of headers; raise its mtu",
				narrowest, narrowest.MTU, overhead+network.MinMTU, overhead)
		}
		sh.pins, sh.overhead, sh.mtu = append(sh.pins, pins), max(sh.overhead, overhead), min(sh.mtu, narrowest.MTU-overhead)
	}
	return sh, nil
}

// pins returns the hops of a path that need a segment.
func (p *planning) pins(s *service, path graph.Path, reserve bool) (hops []int) {
	if s.Type == pb.ServiceType_STRICT {
		// Labels lead from the start, and on from each channel.
		for hop, edge := range path.Edges {
			if hop == 0 || p.isChannel(edge) || p.isChannel(path.Edges[hop-1]) {
				hops = append(hops, hop)
			}
		}
		return hops
	}
	// Only the head end and the segments' endpoints see a reservation.
	return p.routes.Pins(path, func(hop int) bool { return reserve && hop > 0 })
}

func (s *service) hasIPv6() bool {
	return slices.ContainsFunc(slices.Concat(s.Ends[0].Prefixes, s.Ends[1].Prefixes), func(p netip.Prefix) bool { return p.Addr().Is6() })
}

// sizeFlow follows the manual's rules for a merge flow: the window is twice the
// packets of one skew, and the number space twice the window.
func sizeFlow(s *service, paths []graph.Path) (*pb.Plan_Merging, error) {
	const bitsEach = 8 * (smallestFrame + headerBytes + segmentBytes)
	rate := cmp.Or(uint64(s.PacketsPerSecond), (1000*s.Kbps+bitsEach-1)/bitsEach, assumedRate)
	skew := (paths[0].Delay - paths[1].Delay).Abs() + s.Jitter
	inFlight := (rate*uint64(skew.Microseconds()) + 999_999) / 1e6
	window := uint64(1) << bits.Len64(max(2*inFlight, minWindow)-1)
	m := &pb.Plan_Merging{
		PacketsPerSecond: rate, Skew: durationpb.New(skew), Window: uint32(window), Bits: tagBits,
		ResetTimeout: durationpb.New(max(2*skew, minResetTimeout)),
	}
	if 2*window > 1<<tagBits {
		m.Bits = wideBits
	}
	switch {
	case 2*window > 1<<wideBits:
		return nil, fmt.Errorf("%d packets a second and a skew of %s need numbers of more than %d bits; lower packetsPerSecond or jitter",
			rate, skew, wideBits)
	case s.Ordered && (window > intent.MaxOrderingDepth || m.GetResetTimeout().AsDuration() > 10*time.Second):
		return nil, fmt.Errorf("at %d packets a second and a skew of %s, ordering would hold %d packets for %s, and can hold %d for 10s; "+
			"lower packetsPerSecond or jitter", rate, skew, window, 2*skew, intent.MaxOrderingDepth)
	}
	return m, nil
}

func (p *planning) describe(path graph.Path) string {
	return strings.Join(p.nodeNames(path.Nodes), " > ")
}
