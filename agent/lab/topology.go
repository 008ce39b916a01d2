package lab

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"slices"

	"sigs.k8s.io/yaml"

	"github.com/sixrail/sixrail/agent/internal/document"
)

// Kind is what runs in a node.
type Kind string

// The kinds of node.
const (
	// Sixrail is an agent and its data plane.
	Sixrail Kind = "sixrail"
	// Host is a plain Linux kernel, and Router one that forwards. Both accept an SRH.
	Host   Kind = "host"
	Router Kind = "router"
	// Bare is a namespace whose kernel stays silent, for a program to use the links.
	Bare Kind = "bare"
)

// Topology describes a lab.
type Topology struct {
	// Summary is one line for a list of labs.
	Summary string     `json:"summary,omitempty"`
	Nodes   []NodeSpec `json:"nodes"`
	Links   []LinkSpec `json:"links,omitempty"`
	// Network is set if the topology was made from a network file.
	Network *Network `json:"-"`
}

// NodeSpec describes a node.
type NodeSpec struct {
	// Name is also the label of the node's agent.
	Name string `json:"name"`
	// Kind defaults to Sixrail.
	Kind Kind `json:"kind,omitempty"`
	// Addresses go on the loopback of a host or router, and Routes in its table.
	Addresses []netip.Prefix `json:"addresses,omitempty"`
	Routes    []RouteSpec    `json:"routes,omitempty"`
	// Intents is the configuration of a Sixrail node.
	Intents json.RawMessage `json:"intents,omitempty"`
	// Dataplane overrides the lab's.
	Dataplane string `json:"dataplane,omitempty"`
	// VPP applies where the data plane is VPP.
	VPP VPPOptions `json:"vpp,omitzero"`
	// AgentFlags are added to the agent's command line.
	AgentFlags []string `json:"agentFlags,omitempty"`
}

// RouteSpec is a route of a host or router.
type RouteSpec struct {
	To  netip.Prefix `json:"to"`
	Via netip.Addr   `json:"via"`
	// source, if set, is the host's address for what it sends there.
	source netip.Addr
}

// LinkSpec describes an Ethernet link.
type LinkSpec struct {
	// Name defaults to the two nodes' names, joined by a hyphen.
	Name string  `json:"name,omitempty"`
	A    EndSpec `json:"a"`
	B    EndSpec `json:"b"`
	// MTU defaults to 1500.
	MTU int `json:"mtu,omitempty"`
	Impairment
}

// EndSpec is one end of a link. On a Sixrail node, an end with addresses gets an
// interface intent of its name; one without is left to the node's own intents.
type EndSpec struct {
	Node string `json:"node"`
	// Interface defaults to the name of the node at the other end.
	Interface string         `json:"interface,omitempty"`
	Addresses []netip.Prefix `json:"addresses,omitempty"`
}

// A node's name must do as the name of an interface.
var validName = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9_-]{0,14}$`)

// ParseTopology reads a topology file or a network file, fills in its defaults and
// checks it.
func ParseTopology(text []byte) (*Topology, error) { return parse("", text) }

// ReadTopology is ParseTopology for a file, which its errors name.
func ReadTopology(path string) (*Topology, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(name string, text []byte) (t *Topology, err error) {
	if document.HasKey(text, "network", "services") {
		if t, err = planTopology(cmp.Or(name, "network"), text); err != nil {
			return nil, err
		}
	} else {
		t = new(Topology)
		err = yaml.UnmarshalStrict(text, t)
	}
	if err == nil {
		err = t.complete()
	}
	if err != nil && name != "" {
		err = fmt.Errorf("%s: %w", name, err)
	}
	return t, err
}

func (t *Topology) complete() error {
	if len(t.Nodes) == 0 {
		return errors.New("the topology has no nodes")
	}
	nodes := map[string]bool{}
	for i := range t.Nodes {
		n := &t.Nodes[i]
		if err := n.complete(); err != nil {
			return fmt.Errorf("node %q: %w", n.Name, err)
		}
		if nodes[n.Name] {
			return fmt.Errorf("node %q: the name is used twice", n.Name)
		}
		nodes[n.Name] = true
	}
	links, interfaces := map[string]bool{}, map[[2]string]bool{}
	for i := range t.Links {
		l := &t.Links[i]
		l.Name, l.MTU = cmp.Or(l.Name, l.A.Node+"-"+l.B.Node), cmp.Or(l.MTU, 1500)
		l.A.Interface, l.B.Interface = cmp.Or(l.A.Interface, l.B.Node), cmp.Or(l.B.Interface, l.A.Node)
		if links[l.Name] {
			return fmt.Errorf("link %q: the name is used twice; give parallel links a name each", l.Name)
		}
		links[l.Name] = true
		if err := l.check(); err != nil {
			return fmt.Errorf("link %q: %w", l.Name, err)
		}
		for _, end := range []EndSpec{l.A, l.B} {
			key := [2]string{end.Node, end.Interface}
			switch {
			case !nodes[end.Node]:
				return fmt.Errorf("link %q: there is no node %q", l.Name, end.Node)
			case !validName.MatchString(end.Interface):
				return fmt.Errorf("link %q: interface %q: the name must match %s", l.Name, end.Interface, validName)
			case interfaces[key]:
				return fmt.Errorf("link %q: %s has an interface %q already; set `interface`", l.Name, end.Node, end.Interface)
			}
			interfaces[key] = true
		}
	}
	return nil
}

func (n *NodeSpec) complete() error {
	n.Kind = cmp.Or(n.Kind, Sixrail)
	kernel := n.Kind == Host || n.Kind == Router
	switch {
	case !validName.MatchString(n.Name):
		return fmt.Errorf("the name must match %s", validName)
	case !kernel && n.Kind != Sixrail && n.Kind != Bare:
		return fmt.Errorf("kind %q is not sixrail, host, router or bare", n.Kind)
	case !kernel && len(n.Addresses)+len(n.Routes) > 0:
		return fmt.Errorf("addresses and routes are for a host or router, and its kind is %s", n.Kind)
	case n.Kind != Sixrail && n.Intents != nil:
		return fmt.Errorf("intents are for a sixrail node, and its kind is %s", n.Kind)
	case slices.ContainsFunc(n.Routes, func(r RouteSpec) bool { return !r.To.IsValid() || !r.Via.IsValid() }):
		return errors.New("a route needs both `to` and `via`")
	}
	return checkDataplane(n.Dataplane)
}

func checkDataplane(name string) error {
	if name != "" && name != "vpp" && name != "linux" {
		return fmt.Errorf("the data plane %q is neither vpp nor linux", name)
	}
	return nil
}
