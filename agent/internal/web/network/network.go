// Package network works out what there is to draw: nodes, links, and the paths of
// each service. It takes them from the plans that were applied, and derives the
// rest from the nodes' intents.
package network

import (
	"image"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Kind is what a node of the drawing stands for.
type Kind string

// The kinds. A Subnet is a link that has one Sixrail node, or more than two.
const (
	Sixrail Kind = "sixrail"
	Router  Kind = "router"
	Host    Kind = "host"
	Subnet  Kind = "subnet"
)

// Node is a node at its place in the drawing.
type Node struct {
	Name string
	Kind Kind
	At   image.Point
}

// Port is an interface of a node.
type Port struct{ Node, Interface string }

// Link joins two ports.
type Link struct {
	Name string
	A, B Port
	// Channels is set if the link is the transport equipment's, and not routed.
	Channels bool
}

// From returns the node at the other end.
func (l *Link) From(node string) string {
	if l.A.Node == node {
		return l.B.Node
	}
	return l.A.Node
}

// Member is an intent of a node.
type Member struct{ Node, Key string }

// Path is a way through the network.
type Path struct {
	Nodes []string
	// Links[i] leads from Nodes[i] to the next, and is nil where the way is not known.
	Links    []*Link
	Monitors []Member
	// Delay is the planned one, or 0.
	Delay time.Duration
}

// Service is traffic between two ends.
type Service struct {
	Name   string
	Type   pb.ServiceType
	TwoWay bool
	// Paths has at least one. A PROTECTED service's first is the working path.
	Paths []Path
	// Members are the intents that make the service.
	Members []Member
}

// Wiring is the nodes and links of a lab. Its ports have their names in Linux.
type Wiring struct {
	Nodes []Node
	Links []Link
}

// Input is what is known of a network.
type Input struct {
	// Intents are the valid ones of each node, sorted by key.
	Intents map[string][]intent.Item
	// Signalled has the hops that each connection takes now.
	Signalled map[Member][]netip.Addr
	Plans     []*pb.Plan
	// Wiring, if set, takes the place of the links that would be derived.
	Wiring *Wiring
}

// Network is the result. The same input gives the same one.
type Network struct {
	Nodes    []*Node
	Links    []*Link
	Services []*Service

	nodes   map[string]*Node
	ports   map[Port]*Link
	linksOf map[string][]*Link
}

// Derive builds the network.
func Derive(in Input) *Network {
	n := &Network{nodes: map[string]*Node{}, ports: map[Port]*Link{}, linksOf: map[string][]*Link{}}
	labels := slices.Sorted(maps.Keys(in.Intents))
	routers := make(map[string]*router, len(labels))
	for _, label := range labels {
		routers[label] = newRouter(in.Intents[label])
	}
	// The first node is drawn on the left, as a lab's file has it.
	if in.Wiring != nil {
		n.addWiring(in.Wiring, routers)
	}
	for _, label := range labels {
		n.addNode(label, Sixrail)
	}
	for _, plan := range in.Plans {
		n.addPlan(plan)
	}
	if in.Wiring == nil {
		n.addSubnets(labels, in.Intents)
		n.addChannels(labels, routers)
	}
	for _, label := range labels {
		for _, carrier := range routers[label].carriers {
			if link := n.ports[Port{label, carrier.Interface}]; link != nil && !routers[label].addressed(carrier.Interface) {
				link.Channels = true
			}
		}
	}
	n.Services = append(n.Services, newTracer(n, labels, routers, in.Signalled).services(labels)...)
	n.place(in.Plans)
	return n
}

func (n *Network) addNode(name string, kind Kind) {
	if n.nodes[name] == nil {
		n.nodes[name] = &Node{Name: name, Kind: kind}
		n.Nodes = append(n.Nodes, n.nodes[name])
	}
}

// addLink returns the link that is between the two ports already, or else adds this one.
func (n *Network) addLink(l Link) *Link {
	if known := n.ports[l.A]; known != nil && known == n.ports[l.B] {
		return known
	}
	n.Links = append(n.Links, &l)
	for _, port := range []Port{l.A, l.B} {
		n.ports[port], n.linksOf[port.Node] = &l, append(n.linksOf[port.Node], &l)
	}
	return &l
}
