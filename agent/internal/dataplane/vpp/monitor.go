package vpp

import (
	"context"
	"time"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// setOptions takes the zero value for a node without the intent.
func (s *session) setOptions(ctx context.Context, a intent.ACH6) error {
	return s.do(ctx, &sixrail.SixrailAch6Set{EndToEndOption: a.EndToEnd, HopByHopOption: a.HopByHop})
}

func (s *session) dumpOptions(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailAch6Details](ctx, s.conn, &sixrail.SixrailAch6Dump{})
	for _, d := range details {
		if a := (intent.ACH6{EndToEnd: d.EndToEndOption, HopByHop: d.HopByHopOption}); a != (intent.ACH6{}) {
			r.add(&a)
		}
	}
	return err
}

func (s *session) putMonitor(ctx context.Context, m *intent.PathMonitor) error {
	return s.do(ctx, &sixrail.SixrailMonitorSet{Monitor: sixrail.SixrailMonitor{
		Owner: owner, Name: m.Name, PolicyBsid: toIP6(m.Policy), ReversePathSegment: toIP6(m.Reverse),
		CheckIntervalUs: toMicroseconds(m.Continuity.Interval), Multiplier: m.Continuity.Multiplier,
		DelayIntervalUs: toMicroseconds(m.Delay.Interval), DelayByHop: m.Delay.HopByHop, LossIntervalUs: toMicroseconds(m.LossInterval),
		TrafficClass: m.TrafficClass, PayloadForm: m.PayloadForm,
	}})
}

func (s *session) deleteMonitor(ctx context.Context, m *intent.PathMonitor) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailMonitorDel{Owner: owner, Name: m.Name}))
}

func (s *session) dumpMonitors(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailMonitorDetails](ctx, s.conn, &sixrail.SixrailMonitorDump{})
	for _, d := range details {
		if m := &d.Monitor; m.Owner == owner {
			r.add(&intent.PathMonitor{
				Name: m.Name, Policy: fromIP6(m.PolicyBsid), Reverse: fromIP6(m.ReversePathSegment),
				Continuity:   intent.Continuity{Interval: fromMicroseconds(m.CheckIntervalUs), Multiplier: m.Multiplier},
				Delay:        intent.DelayMeasurement{Interval: fromMicroseconds(m.DelayIntervalUs), HopByHop: m.DelayByHop},
				LossInterval: fromMicroseconds(m.LossIntervalUs), TrafficClass: m.TrafficClass, PayloadForm: m.PayloadForm,
			})
		}
	}
	return err
}

// Listen implements dataplane.Paths.
func (d *Driver) Listen(ctx context.Context, channelTypes []uint16) error {
	s, err := d.current()
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailAch6Listen{NTypes: uint8(min(len(channelTypes), 255)), Types: channelTypes})
}

// PathsChanged implements dataplane.Paths.
func (d *Driver) PathsChanged() <-chan struct{} { return d.packets.pathsChanged }

// PathStates implements dataplane.Paths.
func (d *Driver) PathStates(ctx context.Context) (map[string]dataplane.PathState, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	details, err := dump[sixrail.SixrailMonitorDetails](ctx, s.conn, &sixrail.SixrailMonitorDump{})
	states := make(map[string]dataplane.PathState, len(details))
	for _, d := range details {
		if d.Monitor.Owner == owner {
			states[d.Monitor.Name] = pathStateOf(&d.Findings)
		}
	}
	return states, err
}

// The enumerations of the contract and of the API share their numbers.
func pathStateOf(f *sixrail.SixrailFindings) dataplane.PathState {
	return dataplane.PathState{
		State: dataplane.SessionState(f.State), Defect: dataplane.Defect(f.Defect), Since: fromUnix(f.Since),
		Failures: f.Failures, Misconnected: f.Misconnected, ChecksSent: f.ChecksSent, ChecksReceived: f.ChecksReceived,
		Sent: f.Sent, Received: f.Received,
		Delay: dataplane.Delay{
			Samples: f.DelaySamples, RoundTrip: time.Duration(f.RoundTrip), Forward: time.Duration(f.Forward), Backward: time.Duration(f.Backward),
			Jitter: time.Duration(f.Jitter), Minimum: time.Duration(f.Minimum), Maximum: time.Duration(f.Maximum),
			Hops: unpack(f.Hops[:], f.NHops, func(h sixrail.SixrailHopDelay) dataplane.HopDelay {
				return dataplane.HopDelay{SID: fromIP6(h.Sid), Delay: time.Duration(h.Delay)}
			}),
		},
		Loss: dataplane.Loss{
			Samples: f.LossSamples, ForwardSent: f.ForwardSent, ForwardLost: f.ForwardLost, BackwardSent: f.BackwardSent, BackwardLost: f.BackwardLost,
		},
	}
}
