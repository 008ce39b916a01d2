package network

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const defaultJitter = 10 * time.Millisecond

func (l *loader) service(path string, m *pb.Network_Service) {
	s := &Service{
		Place: l.Place(path), Name: l.name(path+".name", m.GetName(), maxServiceName), Type: m.GetType(),
		MaxDelay:         l.duration(path+".maxDelay", m.GetMaxDelay(), 0, time.Microsecond, time.Minute),
		Kbps:             l.rate(path+".bandwidth", m.GetBandwidth()),
		PacketsPerSecond: m.GetPacketsPerSecond(), Ordered: m.GetOrdered(),
		Jitter: l.duration(path+".jitter", m.GetJitter(), defaultJitter, 0, 5*time.Second),
	}
	if strings.Contains(s.Name, ":") {
		l.Fail(path+".name", "a colon is kept for the names of the service's intents; use another character")
	}
	l.unique(path+".name", "the name", s.Name, "service", "give each service its own")
	only := func(t pb.ServiceType, field string, set bool) {
		if set && s.Type != t {
			l.Fail(path+"."+field, "only a service of type %s has it; set the type, or remove this", strings.ToLower(t.String()))
		}
	}
	only(pb.ServiceType_HITLESS, "packetsPerSecond", s.PacketsPerSecond != 0)
	only(pb.ServiceType_HITLESS, "jitter", m.GetJitter() != nil)
	only(pb.ServiceType_HITLESS, "ordered", s.Ordered)
	only(pb.ServiceType_PROTECTED, "continuity", m.GetContinuity() != nil)
	only(pb.ServiceType_PROTECTED, "waitToRestore", m.GetWaitToRestore() != nil)
	if s.Type == pb.ServiceType_PROTECTED {
		l.timers(path, m, s)
	}
	nodes := [2]*Node{l.find(path+".a.node", m.GetA().GetNode()), l.find(path+".b.node", m.GetB().GetNode())}
	switch {
	case nodes[0] == nil || nodes[1] == nil:
	case nodes[0] == nodes[1]:
		l.Fail(path+".b.node", "both ends are on %s; name another node", nodes[0].Name)
	default:
		s.Ends = [2]End{l.end(path+".a", m.GetA(), nodes[0], nodes[1]), l.end(path+".b", m.GetB(), nodes[1], nodes[0])}
		l.Services = append(l.Services, s)
	}
}

// timers has the intents check the fields that the service shares with them, and
// fill in their defaults. Their other fields get values that pass.
func (l *loader) timers(path string, m *pb.Network_Service, s *Service) {
	const sid = "5f00::1"
	monitor := &pb.PathMonitor{
		Name: "path", PolicyBsid: sid, ReversePathSegment: sid, Continuity: cmp.Or(m.GetContinuity(), &pb.PathMonitor_Continuity{}),
	}
	if item, ok := l.Parse(path, intent.PathMonitorKind, monitor).(*intent.PathMonitor); ok {
		s.Continuity = item.Continuity
	}
	group := &pb.ProtectionGroup{Name: "group", Bsid: sid, Working: "one", Protection: "other", WaitToRestore: m.GetWaitToRestore()}
	if item, ok := l.Parse(path, intent.ProtectionGroupKind, group).(*intent.ProtectionGroup); ok {
		s.WaitToRestore = item.WaitToRestore
	}
}

type nodePrefix struct {
	node   *Node
	prefix netip.Prefix
}

// prefixUse is how a node reaches a prefix: it steers it, or the prefix is its own.
type prefixUse struct {
	path    string
	steered bool
	// port and gateway are set if a port of the node has the prefix.
	port    string
	gateway netip.Prefix
}

func (l *loader) end(path string, m *pb.Network_End, node, far *Node) End {
	e := End{Port: Port{node, m.GetInterface()}}
	if e.Interface != "" {
		l.takePort(path, e.Port, portUse{access: true})
	}
	if len(m.GetPrefixes()) == 0 {
		l.Fail(path+".prefixes", "at least one is required; list what is reached at this end")
	}
	for i, text := range m.GetPrefixes() {
		at := index(path+".prefixes", i)
		own := prefixUse{path: at}
		p, err := netip.ParsePrefix(strings.TrimSpace(text))
		if e.Interface != "" {
			own.port, own.gateway = e.Interface, Gateway(p)
		}
		switch {
		case err != nil || p.Addr().Is4In6():
			l.Fail(at, "%.64q is not a prefix; write it as address/length", text)
		case l.Block.Contains(p.Addr()) && p.Bits() >= blockBits:
			l.Fail(at, "%s is in the block %s, which the nodes' own addresses come from; change one of them", p, l.Block)
		case own.port != "" && !IsSubnet(p):
			l.Fail(at, "%s cannot be the subnet of an interface; leave `interface` out, and route the prefix by intents of your own", p)
		case l.takePrefix(nodePrefix{far, p.Masked()}, prefixUse{path: at, steered: true}) && l.takePrefix(nodePrefix{node, p.Masked()}, own):
			e.Prefixes = append(e.Prefixes, p)
		}
	}
	return e
}

// takePrefix reports whether a use of a prefix agrees with those before it.
func (l *loader) takePrefix(key nodePrefix, use prefixUse) bool {
	first, taken := l.prefixes[key]
	switch {
	case first.steered && use.steered:
		l.Fail(use.path, "%s steers %s already, for %s, and it steers by destination alone; give each service prefixes of its own",
			key.node.Name, key.prefix, l.where(first.path))
	case taken && (first.steered || use.steered):
		l.Fail(use.path, "%s would both have %s and send it elsewhere; change this or %s", key.node.Name, key.prefix, l.where(first.path))
	case first.port != "" && use.port != "" && (first.port != use.port || first.gateway != use.gateway):
		l.Fail(use.path, "%s has %s on %s already, by %s; use the same interface and address", key.node.Name, first.gateway, first.port, l.where(first.path))
	default:
		if first.port == "" {
			l.prefixes[key] = use
		}
		return true
	}
	return false
}
