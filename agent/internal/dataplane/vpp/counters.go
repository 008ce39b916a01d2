package vpp

import (
	"context"
	"net/netip"

	"go.fd.io/govpp/adapter"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// counters reads the plugin's counters through its dumps, which give each with
// its object's key in one step, and the interfaces' from the stats segment.
func (s *session) counters(ctx context.Context) (*dataplane.Counters, error) {
	c := &dataplane.Counters{
		Drops: map[string]uint64{}, Events: map[string]uint64{},
		SIDs: map[netip.Addr]dataplane.Traffic{}, Policies: map[netip.Addr]dataplane.Traffic{},
		Flows: map[string]dataplane.FlowCounters{}, Interfaces: map[string]dataplane.InterfaceCounters{},
	}
	for _, step := range []func(context.Context, *dataplane.Counters) error{
		s.countNode, s.countSIDs, s.countPolicies, s.countGroups, s.countFlows, s.countInterfaces,
	} {
		if err := step(ctx, c); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (s *session) countNode(ctx context.Context, c *dataplane.Counters) error {
	details, err := dump[sixrail.SixrailCounterDetails](ctx, s.conn, &sixrail.SixrailCounterDump{})
	for _, d := range details {
		if d.IsDrop {
			c.Drops[d.Name] = d.Value
		} else {
			c.Events[d.Name] = d.Value
		}
	}
	return err
}

func (s *session) countSIDs(ctx context.Context, c *dataplane.Counters) error {
	details, err := dump[sixrail.SixrailSidDetails](ctx, s.conn, &sixrail.SixrailSidDump{})
	for _, d := range details {
		if d.Sid.Owner == owner {
			c.SIDs[fromIP6(d.Sid.Prefix.Address)] = dataplane.Traffic{Packets: d.Packets, Bytes: d.Bytes}
		}
	}
	return err
}

func (s *session) countPolicies(ctx context.Context, c *dataplane.Counters) error {
	details, err := dump[sixrail.SixrailPolicyDetails](ctx, s.conn, &sixrail.SixrailPolicyDump{})
	for _, d := range details {
		if d.Policy.Owner == owner {
			c.Policies[fromIP6(d.Policy.Bsid)] = dataplane.Traffic{Packets: d.Packets, Bytes: d.Bytes}
		}
	}
	return err
}

func (s *session) countFlows(ctx context.Context, c *dataplane.Counters) error {
	details, err := dump[sixrail.SixrailFlowDetails](ctx, s.conn, &sixrail.SixrailFlowDump{})
	for _, d := range details {
		if d.Flow.Owner == owner {
			c.Flows[d.Flow.Name] = dataplane.FlowCounters{
				Passed: d.Passed, Duplicate: d.Duplicate, OutOfOrder: d.OutOfOrder, Lost: d.Lost,
				Rogue: d.Rogue, Resets: d.Resets, Late: d.Late, Alarms: alarmsOf(d),
			}
		}
	}
	return err
}

func (s *session) alarms(ctx context.Context) (map[string]dataplane.FlowAlarms, error) {
	details, err := dump[sixrail.SixrailFlowDetails](ctx, s.conn, &sixrail.SixrailFlowDump{AlarmedOnly: true})
	if err != nil {
		return nil, err
	}
	alarms := map[string]dataplane.FlowAlarms{}
	for _, d := range details {
		if d.Flow.Owner == owner {
			alarms[d.Flow.Name] = alarmsOf(d)
		}
	}
	return alarms, nil
}

func alarmsOf(d *sixrail.SixrailFlowDetails) dataplane.FlowAlarms {
	return dataplane.FlowAlarms{Unprotected: d.Unprotected, Degraded: d.Degraded, Skew: d.Skew}
}

func (s *session) countInterfaces(ctx context.Context, c *dataplane.Counters) error {
	stats, err := s.stats.read(ctx, `^/if/(rx|tx|drops)$`)
	if err != nil {
		return err
	}
	for index, e := range s.watch.snapshot() {
		c.Interfaces[e.name] = dataplane.InterfaceCounters{
			Received: stats.traffic("/if/rx", index), Sent: stats.traffic("/if/tx", index), Drops: stats.count("/if/drops", index),
		}
	}
	return nil
}

// traffic sums an interface's packets and bytes over the threads.
func (s statistics) traffic(path string, index ifIndex) (sum dataplane.Traffic) {
	threads, _ := s[path].(adapter.CombinedCounterStat)
	for _, counters := range threads {
		if int(index) < len(counters) {
			sum.Packets += counters[index].Packets()
			sum.Bytes += counters[index].Bytes()
		}
	}
	return sum
}

// count sums an interface's plain counter over the threads.
func (s statistics) count(path string, index ifIndex) (sum uint64) {
	threads, _ := s[path].(adapter.SimpleCounterStat)
	for _, counters := range threads {
		if int(index) < len(counters) {
			sum += uint64(counters[index])
		}
	}
	return sum
}
