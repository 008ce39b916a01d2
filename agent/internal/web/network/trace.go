package network

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// maxSteps bounds the segments that are followed for one service, whose policies
// may fork at every step or enter each other, and maxPaths the paths that it keeps.
const maxSteps, maxPaths = 512, 16

// tracer follows segment lists through the nodes' intents.
type tracer struct {
	*Network
	routers   map[string]*router
	signalled map[Member][]netip.Addr
	// owners gives the node of each locator, SID and binding SID.
	owners bart.Table[string]
	// trees has, for a node, every other node's first link towards it.
	trees map[string]map[string]*Link

	// service is the one being traced, joined its members, and steps what it has used of maxSteps.
	service *Service
	joined  map[Member]bool
	steps   int
}

func newTracer(n *Network, labels []string, routers map[string]*router, signalled map[Member][]netip.Addr) *tracer {
	t := &tracer{Network: n, routers: routers, signalled: signalled, trees: map[string]map[string]*Link{}}
	for _, label := range labels {
		r := routers[label]
		for _, global := range only[*intent.Global](r.items) {
			for _, locator := range global.Locators {
				t.owners.Insert(locator, label)
			}
		}
		for prefix := range r.sids.All() {
			t.owners.Insert(prefix, label)
		}
		for address := range r.entries {
			t.owners.Insert(netip.PrefixFrom(address, address.BitLen()), label)
		}
	}
	return t
}

func (p Path) end() string { return p.Nodes[len(p.Nodes)-1] }

// on returns the path with one more step. It shares no room to grow with p.
func (p Path) on(link *Link, to string) Path {
	p.Nodes, p.Links = append(slices.Clip(p.Nodes), to), append(slices.Clip(p.Links), link)
	return p
}

func (t *tracer) join(node string, item intent.Item) {
	if m := (Member{node, item.Key()}); !t.joined[m] {
		t.joined[m], t.service.Members = true, append(t.service.Members, m)
	}
}

func (t *tracer) classify(as pb.ServiceType) {
	if t.service.Type == pb.ServiceType_ROUTED {
		t.service.Type = as
	}
}

// follow returns the ways on which a packet goes on from the end of a path.
func (t *tracer) follow(p Path, segments []netip.Addr) []Path {
	if t.steps++; len(segments) == 0 || t.steps > maxSteps {
		return []Path{p}
	}
	address, rest := segments[0], segments[1:]
	p, r := t.reach(p, address)
	if r == nil {
		return t.follow(p, rest)
	}
	if entry := r.entries[address]; entry != nil {
		return t.enter(p, entry, rest)
	}
	sid, ok := r.sids.Lookup(address)
	if !ok {
		return t.follow(p, rest)
	}
	if next, ok := nextCSID(sid, address); ok {
		rest = append([]netip.Addr{next}, rest...)
	}
	switch sid.Behaviour {
	case intent.EndR, intent.EndB6Encaps:
		t.join(p.end(), sid)
		return t.enter(p, r.entries[sid.Policy], rest)
	case intent.EndX:
		p = t.leave(p, sid.Interface)
	case intent.EndBXC:
		if ch := r.channelAt(sid, address); ch != nil {
			t.join(p.end(), ch)
			p = t.leave(p, r.portOf(ch.Name))
		}
	}
	return t.follow(p, rest)
}

// enter is follow for a packet that meets one of a router's entries, or nil, first.
func (t *tracer) enter(p Path, entry intent.Item, rest []netip.Addr) (paths []Path) {
	node, r := p.end(), t.routers[p.end()]
	if t.steps++; entry == nil || t.steps > maxSteps {
		return t.follow(p, rest)
	}
	t.join(node, entry)
	switch e := entry.(type) {
	case *intent.Policy:
		if e.Redundancy != nil {
			t.classify(pb.ServiceType_HITLESS)
		}
		for _, m := range only[*intent.PathMonitor](r.users[e.BSID]) {
			t.join(node, m)
			p.Monitors = append(slices.Clip(p.Monitors), Member{node, m.Key()})
		}
		for _, list := range e.Lists {
			paths = append(paths, t.follow(p, slices.Concat(list.Segments, rest))...)
		}
	case *intent.ProtectionGroup:
		t.classify(pb.ServiceType_PROTECTED)
		for _, name := range []string{e.Working, e.Protection} {
			var policy intent.Item
			if m := r.monitors[name]; m != nil {
				policy = r.entries[m.Policy]
			}
			paths = append(paths, t.enter(p, policy, rest)...)
		}
	case *intent.Connection:
		t.classify(pb.ServiceType_STRICT)
		return t.follow(t.connect(p, e), rest)
	case *intent.LabelSwap:
		t.classify(pb.ServiceType_STRICT)
		return t.follow(t.leave(p, e.Interface), append([]netip.Addr{e.Out}, rest...))
	case *intent.MergeFlow:
		return t.enter(p, r.entries[e.Policy], rest)
	}
	return paths
}

// connect takes a connection's hops: those that are signalled, or else those asked for.
func (t *tracer) connect(p Path, c *intent.Connection) Path {
	hops := c.Hops
	signalled := t.signalled[Member{p.end(), c.Key()}]
	if signalled != nil && !slices.EqualFunc(hops, signalled, func(h intent.Hop, sid netip.Addr) bool { return h.SID == sid }) {
		hops = nil
		for _, sid := range signalled {
			hops = append(hops, intent.Hop{SID: sid})
		}
	}
	for _, hop := range hops {
		p, _ = t.reach(p, hop.SID)
		p = t.leave(p, hop.Interface)
	}
	return p
}

// nextCSID shifts the argument of a compressed SID, unless that is spent.
func nextCSID(sid *intent.LocalSID, address netip.Addr) (netip.Addr, bool) {
	if sid.CSIDBlock == 0 || address == sid.Prefix.Addr() {
		return address, false
	}
	var next [16]byte
	from := address.As16()
	copy(next[copy(next[:], from[:sid.CSIDBlock/8]):], from[sid.Prefix.Bits()/8:])
	return netip.AddrFrom16(next), true
}

// leave crosses the link of an interface, if it has one.
func (t *tracer) leave(p Path, name string) Path {
	if link := t.linkAt(p.end(), name); link != nil {
		return p.on(link, link.From(p.end()))
	}
	return p
}

func (t *tracer) linkAt(node, name string) *Link {
	link := t.ports[Port{node, name}]
	if r := t.routers[node]; link == nil && r != nil && r.interfaces[name] != nil {
		if vlan, ok := r.interfaces[name].Link.(intent.SubInterface); ok {
			return t.ports[Port{node, vlan.Parent}]
		}
	}
	return link
}

// reach goes to the node that has an address, and returns its router. It follows
// the routes while there are any, and the fewest links otherwise. For an address of
// no Sixrail node it goes as far as the routes do, and the router is nil.
func (t *tracer) reach(p Path, address netip.Addr) (Path, *router) {
	owner, known := t.owners.Lookup(address)
	if r := t.routers[p.end()]; r != nil && (r.entries[address] != nil || r.sids.Contains(address)) {
		owner = p.end()
	}
	for start := len(p.Nodes) - 1; !known || p.end() != owner; {
		var link *Link
		if r := t.routers[p.end()]; r != nil {
			out, _ := r.routes.Lookup(address)
			link = t.linkAt(p.end(), out)
		}
		if link == nil && known {
			link = t.tree(owner)[p.end()]
		}
		switch {
		case link != nil && !slices.Contains(p.Nodes[start:], link.From(p.end())):
			p = p.on(link, link.From(p.end()))
		case known:
			p = p.on(nil, owner)
		default:
			return p, nil
		}
	}
	return p, t.routers[owner]
}

func (t *tracer) tree(root string) map[string]*Link {
	if t.trees[root] == nil {
		tree := map[string]*Link{root: nil}
		for queue := []string{root}; len(queue) > 0; queue = queue[1:] {
			for _, link := range t.linksOf[queue[0]] {
				next := link.From(queue[0])
				if _, seen := tree[next]; !seen && !link.Channels {
					tree[next], queue = link, append(queue, next)
				}
			}
		}
		t.trees[root] = tree
	}
	return t.trees[root]
}
