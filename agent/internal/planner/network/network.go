// Package network reads a network file into checked values.
package network

import (
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Network is a file with its defaults filled in. Its lists are in the file's order,
// and its links join all of its nodes.
type Network struct {
	Name, Summary string
	// Block is a /48.
	Block netip.Prefix
	Nodes []*Node
	// Links has the channels too, after the others.
	Links    []*Link
	Services []*Service
}

// Node is a router.
type Node struct {
	Place document.Place
	Name  string
	// ID is 0 if the planner is to choose.
	ID uint32
	// MergeFlows is the most that the services may take.
	MergeFlows int
	PortType   pb.Interface_Type
	// Intents are those that the file adds to the planned ones.
	Intents []document.Intent
}

// Port is an interface of a node.
type Port struct {
	Node      *Node
	Interface string
}

// Link is a link or a channel.
type Link struct {
	Place document.Place
	Name  string
	Ends  [2]Port
	Delay time.Duration
	// Kbps is 0 for no limit.
	Kbps uint64
	// Risks are sorted. Channels that share a port have it as a risk.
	Risks []string
	MTU   uint32
	// SetsMTU says that the file gives the MTU, and so the ports are set to it.
	SetsMTU bool
	// Channel is nil for a link. It lacks the ID and the carrier.
	Channel *pb.Channel
}

// String says what the link is, and its name.
func (l *Link) String() string {
	if l.Channel != nil {
		return "the channel " + l.Name
	}
	return "the link " + l.Name
}

// End is one end of a service. Its Interface may be empty.
type End struct {
	Port
	// Prefixes are as they were written, with any host bits.
	Prefixes []netip.Prefix
}

// IsSubnet reports whether a prefix can be an interface's, with room for a host.
func IsSubnet(p netip.Prefix) bool {
	return p.Bits() > 0 && p.Bits() <= p.Addr().BitLen()-2 && Gateway(p).Addr().IsGlobalUnicast()
}

// Gateway is the node's own address in one of an end's prefixes: the one that was
// written, or else the first.
func Gateway(p netip.Prefix) netip.Prefix {
	if p == p.Masked() {
		return netip.PrefixFrom(p.Addr().Next(), p.Bits())
	}
	return p
}

// Service is traffic between two ends.
type Service struct {
	Place document.Place
	Name  string
	Type  pb.ServiceType
	Ends  [2]End
	// MaxDelay and Kbps are 0 if the service does not ask for them.
	MaxDelay time.Duration
	Kbps     uint64

	// These are for a hitless service. PacketsPerSecond may be 0.
	PacketsPerSecond uint32
	Jitter           time.Duration
	Ordered          bool

	// These are for a protected service.
	Continuity    intent.Continuity
	WaitToRestore time.Duration
}

// Paired reports whether the service has two paths.
func (s *Service) Paired() bool {
	return s.Type == pb.ServiceType_HITLESS || s.Type == pb.ServiceType_PROTECTED
}
