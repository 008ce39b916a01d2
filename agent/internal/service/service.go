// Package service is the contract between the agent and its features that have
// logic of their own above the data plane: OAM, channels, connections, ACH6 and its uses.
//
// A service is a layer between the reconciler and the driver. It sees every Put,
// Delete and Dump on its way, keeps the kinds that are its own, and passes on the
// rest and whatever it derives from them.
package service

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Service is one layer. As a Driver it embeds the next, and overrides what it must.
type Service interface {
	dataplane.Driver
	// Metrics gives the service's figures at a scrape.
	Metrics(out scrape.Sink)
	// Run does the service's own work until ctx ends.
	Run(ctx context.Context)
	// DescribeNode adds the service's part to the node's status. It must not block.
	DescribeNode(node *pb.NodeStatus)
}

// Plane is all of a data plane.
type Plane interface {
	dataplane.Driver
	dataplane.Links
	dataplane.Packets
	dataplane.Channels
	dataplane.Labels
	dataplane.Paths
	dataplane.Policers
}

// Env is what the agent gives a service. Its functions do not block.
type Env struct {
	// Next is the layer below. No layer that programs lies below the connections layer,
	// which also programs from a goroutine of its own and must keep those calls apart from the
	// reconciler's.
	Next dataplane.Driver
	// Plane is for all but Put, Delete and Dump.
	Plane Plane
	// Report sets what the status of the intent under a canonical key has beside
	// its state: Alarms, and the field for its kind. With nil it takes that back.
	Report func(key string, extra *pb.ValueStatus)
	// NodeChanged has DescribeNode called again soon.
	NodeChanged func()
	// Policy finds a policy that the data plane holds, a connection's included.
	Policy func(bsid netip.Addr) *intent.Policy
	Log    *slog.Logger
}
