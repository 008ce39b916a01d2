package vpp

import (
	"context"
	"net/netip"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putLabel(ctx context.Context, l *intent.LabelSwap) error {
	index, err := s.indexOf(ctx, l.Interface)
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailLabelSet{Label: sixrail.SixrailLabel{
		Owner: owner, InSid: toIP6(l.In), OutSid: toIP6(l.Out), SwIfIndex: index, NextHop: toIP6(l.NextHop),
		KeepSrh: l.KeepSRH, Tag: l.Tag,
	}})
}

func (s *session) deleteLabel(ctx context.Context, l *intent.LabelSwap) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailLabelDel{Owner: owner, InSid: toIP6(l.In)}))
}

func (s *session) dumpLabels(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailLabelDetails](ctx, s.conn, &sixrail.SixrailLabelDump{})
	for _, d := range details {
		if m := &d.Label; m.Owner == owner {
			r.add(&intent.LabelSwap{
				In: fromIP6(m.InSid), Out: fromIP6(m.OutSid), Interface: s.usedName(m.SwIfIndex), NextHop: fromIP6(m.NextHop),
				KeepSRH: m.KeepSrh, Tag: m.Tag,
			})
		}
	}
	return err
}

// LabelTraffic implements dataplane.Labels.
func (d *Driver) LabelTraffic(ctx context.Context) (map[netip.Addr]dataplane.Traffic, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	details, err := dump[sixrail.SixrailLabelDetails](ctx, s.conn, &sixrail.SixrailLabelDump{})
	traffic := make(map[netip.Addr]dataplane.Traffic, len(details))
	for _, d := range details {
		if d.Label.Owner == owner {
			traffic[fromIP6(d.Label.InSid)] = dataplane.Traffic{Packets: d.Packets, Bytes: d.Bytes}
		}
	}
	return traffic, err
}
