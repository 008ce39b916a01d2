package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putPolicy(ctx context.Context, p *intent.Policy) error {
	m := sixrail.SixrailPolicy{
		Owner: owner, Bsid: toIP6(p.BSID), TableID: p.Table, Mode: flag(p.Spray, sixrail.SIXRAIL_API_SPRAY),
		Insert: p.Insert, Reduced: p.Reduced, OFlagEvery: p.OFlagEvery, PathSegment: toIP6(p.PathSegment),
		Lists: make([]sixrail.SixrailList, len(p.Lists)),
	}
	if r := p.Redundancy; r != nil {
		m.Mode, m.Carried, m.MergingPrefixLength = sixrail.SIXRAIL_API_REDUNDANT, r.Carried, r.MergingPrefixLength
		m.Field = sixrail.SixrailField(r.Field)
	}
	for i, l := range p.Lists {
		m.Lists[i].Weight, m.Lists[i].NSegments = l.Weight, pack(m.Lists[i].Segments[:], l.Segments, toIP6)
	}
	return s.do(ctx, &sixrail.SixrailPolicySet{Policy: m})
}

func (s *session) deletePolicy(ctx context.Context, p *intent.Policy) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailPolicyDel{Owner: owner, Bsid: toIP6(p.BSID)}))
}

func (s *session) dumpPolicies(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailPolicyDetails](ctx, s.conn, &sixrail.SixrailPolicyDump{})
	for _, d := range details {
		m := &d.Policy
		if m.Owner != owner {
			continue
		}
		p := &intent.Policy{
			BSID: fromIP6(m.Bsid), Table: m.TableID, Insert: m.Insert, Reduced: m.Reduced, Spray: m.Mode == sixrail.SIXRAIL_API_SPRAY,
			OFlagEvery: m.OFlagEvery, PathSegment: fromIP6(m.PathSegment),
		}
		if m.Mode == sixrail.SIXRAIL_API_REDUNDANT {
			p.Redundancy = &intent.Redundancy{Carried: m.Carried, Field: intent.SequenceField(m.Field), MergingPrefixLength: m.MergingPrefixLength}
		}
		for _, l := range m.Lists {
			p.Lists = append(p.Lists, intent.SegmentList{Weight: l.Weight, Segments: unpack(l.Segments[:], l.NSegments, fromIP6)})
		}
		r.add(p)
	}
	return err
}
