package scenario

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// crossing is a service's packets on a link, from one of the link's nodes.
type crossing struct{ service, link, from string }

// linkWatch sees which links of a planned network each service's packets take.
type linkWatch struct {
	taps
	plan *pb.Plan
	// services has the name for each host's address.
	services map[netip.Addr]string

	mu sync.Mutex
	// packets counts from the start, and recent has what was seen since restart.
	packets map[crossing]int
	recent  map[crossing]bool
}

// watchLinks returns a watch that must be closed, also with an error.
func watchLinks(l *lab.Lab) (*linkWatch, error) {
	w := &linkWatch{plan: l.Network.Plan, services: map[netip.Addr]string{}, packets: map[crossing]int{}, recent: map[crossing]bool{}}
	for name, sites := range l.Network.Sites {
		for _, address := range slices.Concat(sites[0].Addresses, sites[1].Addresses) {
			w.services[address] = name
		}
	}
	for _, link := range w.plan.GetLinks() {
		if err := w.tap(l.Link(link.GetName()), func(from, _ string, frame []byte) { w.note(link.GetName(), from, frame) }); err != nil {
			return w, err
		}
	}
	return w, nil
}

func (w *linkWatch) note(link, from string, frame []byte) {
	if service := w.services[innerDestination(frame)]; service != "" {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.packets[crossing{service, link, from}]++
		w.recent[crossing{service, link, from}] = true
	}
}

// innerDestination returns that of the packet inside a frame's IPv6 packet, if any.
func innerDestination(frame []byte) netip.Addr {
	outer, ok := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Lazy).NetworkLayer().(*layers.IPv6)
	if !ok {
		return netip.Addr{}
	}
	next, rest := outer.NextHeader, outer.Payload
	if next == layers.IPProtocolIPv6Routing && len(rest) > 8 {
		next, rest = layers.IPProtocol(rest[0]), rest[min(8+8*int(rest[1]), len(rest)):]
	}
	switch {
	case next == layers.IPProtocolIPv6 && len(rest) >= 40:
		return netip.AddrFrom16([16]byte(rest[24:]))
	case next == layers.IPProtocolIPv4 && len(rest) >= 20:
		return netip.AddrFrom4([4]byte(rest[16:]))
	}
	return netip.Addr{}
}

func (w *linkWatch) restart() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.recent)
}

// missing names a link that a service should be on while all is well, and has not
// been on since restart. Without one it returns "".
func (w *linkWatch) missing() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.plan.GetServices() {
		paths := s.GetPaths()
		if s.GetType() == pb.ServiceType_PROTECTED {
			paths = paths[:1]
		}
		for _, path := range paths {
			for i, link := range path.GetLinks() {
				for _, from := range path.GetNodes()[i : i+2] {
					if !w.recent[crossing{s.GetName(), link, from}] {
						return fmt.Sprintf("%s sends nothing of %s on %s", from, s.GetName(), link)
					}
				}
			}
		}
	}
	return ""
}

// strays counts a service's packets on links that none of its paths has.
func (w *linkWatch) strays(s *pb.Plan_Service) (packets int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for c, n := range w.packets {
		planned := func(path *pb.Plan_Path) bool { return slices.Contains(path.GetLinks(), c.link) }
		if c.service == s.GetName() && !slices.ContainsFunc(s.GetPaths(), planned) {
			packets += n
		}
	}
	return packets
}
