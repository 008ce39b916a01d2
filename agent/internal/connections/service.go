// Package connections is the agent's layer for connection-oriented paths.
package connections

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Options is how a node signals.
type Options struct {
	// Key authenticates signalling. Without one, anybody may signal.
	Key []byte
}

// Service signals connections.
type Service struct {
	dataplane.Driver
}

// New makes the layer.
func New(env service.Env, _ Options) *Service { return &Service{Driver: env.Next} }

// Run implements service.Service.
func (*Service) Run(ctx context.Context) { <-ctx.Done() }

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Describe implements prometheus.Collector.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (*Service) Collect(chan<- prometheus.Metric) {}
