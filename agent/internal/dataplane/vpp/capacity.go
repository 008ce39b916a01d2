package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putCapacity(ctx context.Context, c *intent.LinkCapacity) error {
	index, err := s.indexOf(ctx, c.Interface)
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailCapacitySet{Capacity: sixrail.SixrailCapacity{Owner: owner, SwIfIndex: index, Kbps: c.KBPS}})
}

func (s *session) deleteCapacity(ctx context.Context, c *intent.LinkCapacity) error {
	l := s.links[c.Interface]
	if l == nil {
		// It went with its interface.
		return nil
	}
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailCapacityDel{Owner: owner, SwIfIndex: l.Index}))
}

func (s *session) dumpCapacities(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailCapacityDetails](ctx, s.conn, &sixrail.SixrailCapacityDump{})
	for _, d := range details {
		if m := &d.Capacity; m.Owner == owner && s.names[m.SwIfIndex] != "" {
			r.add(&intent.LinkCapacity{Interface: s.names[m.SwIfIndex], KBPS: m.Kbps})
		}
	}
	return err
}
