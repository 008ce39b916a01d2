package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putFlow(ctx context.Context, f *intent.MergeFlow) error {
	index, err := s.indexOf(ctx, f.Interface)
	if err != nil {
		return err
	}
	m := sixrail.SixrailFlow{
		Owner: owner, Name: f.Name, Copies: f.Copies, Window: f.Window, ResetTimeoutUs: toMicroseconds(f.ResetTimeout),
		OrderDepth: f.Ordering.MaxPackets, OrderDelayUs: toMicroseconds(f.Ordering.MaxDelay),
		SwIfIndex: index, PolicyBsid: toIP6(f.Policy),
	}
	m.NSids = pack(m.Sids[:], f.SIDs, toIP6)
	if f.Policy.IsValid() {
		m.Output = sixrail.SIXRAIL_API_TO_POLICY
	} else if f.Interface != "" {
		m.Output = sixrail.SIXRAIL_API_TO_INTERFACE
	}
	return s.do(ctx, &sixrail.SixrailFlowSet{Flow: m})
}

func (s *session) deleteFlow(ctx context.Context, f *intent.MergeFlow) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailFlowDel{Owner: owner, Name: f.Name}))
}

func (s *session) dumpFlows(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailFlowDetails](ctx, s.conn, &sixrail.SixrailFlowDump{})
	for _, d := range details {
		m := &d.Flow
		if m.Owner != owner {
			continue
		}
		f := &intent.MergeFlow{
			Name: m.Name, SIDs: unpack(m.Sids[:], m.NSids, fromIP6), Copies: m.Copies,
			Window: m.Window, ResetTimeout: fromMicroseconds(m.ResetTimeoutUs),
			Ordering: intent.Ordering{MaxPackets: m.OrderDepth, MaxDelay: fromMicroseconds(m.OrderDelayUs)},
		}
		switch m.Output {
		case sixrail.SIXRAIL_API_TO_POLICY:
			f.Policy = fromIP6(m.PolicyBsid)
		case sixrail.SIXRAIL_API_TO_INTERFACE:
			f.Interface = s.usedName(m.SwIfIndex)
		}
		r.add(f)
	}
	return err
}
