// Package channels admits layer-1 channels to the slots of their carriers, and
// tells controllers and operators how they stand.
package channels

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Service is the layer of carriers and channels.
type Service struct{ dataplane.Driver }

var _ service.Service = (*Service)(nil)

// New returns the service.
func New(env service.Env) *Service { return &Service{env.Next} }

// Run implements service.Service.
func (*Service) Run(ctx context.Context) { <-ctx.Done() }

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Describe implements prometheus.Collector.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (*Service) Collect(chan<- prometheus.Metric) {}
