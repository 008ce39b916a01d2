package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putSteering(ctx context.Context, rule *intent.Steering) error {
	index, err := s.indexOf(ctx, rule.Interface)
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailSteeringSet{Steering: sixrail.SixrailSteering{
		Owner: owner, Name: rule.Name, PolicyBsid: toIP6(rule.Policy),
		IsL2: rule.Interface != "", SwIfIndex: index, TableID: rule.Table, Prefix: toPrefix(rule.Prefix),
	}})
}

func (s *session) deleteSteering(ctx context.Context, rule *intent.Steering) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailSteeringDel{Owner: owner, Name: rule.Name}))
}

func (s *session) dumpSteerings(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailSteeringDetails](ctx, s.conn, &sixrail.SixrailSteeringDump{})
	for _, d := range details {
		m := &d.Steering
		if m.Owner != owner {
			continue
		}
		rule := &intent.Steering{Name: m.Name, Policy: fromIP6(m.PolicyBsid)}
		if m.IsL2 {
			rule.Interface = s.usedName(m.SwIfIndex)
		} else {
			rule.Table, rule.Prefix = m.TableID, fromPrefix(m.Prefix)
		}
		r.add(rule)
	}
	return err
}
