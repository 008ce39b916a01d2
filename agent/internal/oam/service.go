// Package oam is the agent's part of draft-ietf-6man-spring-srv6-oam-04: ping,
// traceroute, loop probes, and what becomes of the O-flag's copies.
package oam

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Service is the OAM layer of an agent.
type Service struct {
	dataplane.Driver
}

var _ service.Service = (*Service)(nil)

// New makes the service. It does nothing until Run.
func New(env service.Env) *Service { return &Service{Driver: env.Next} }

// Run implements service.Service.
func (*Service) Run(ctx context.Context) { <-ctx.Done() }

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Describe implements prometheus.Collector.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (*Service) Collect(chan<- prometheus.Metric) {}
