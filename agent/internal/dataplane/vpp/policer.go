package vpp

import (
	"context"
	"net/netip"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// Police implements dataplane.Policers.
func (d *Driver) Police(ctx context.Context, p dataplane.Policer) error {
	s, err := d.current()
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailPolicerSet{Policer: sixrail.SixrailPolicer{
		Owner: owner, Match: toIP6(p.Match), Kbps: p.KBPS, MemoLength: uint8(min(len(p.Memo), 255)), Memo: p.Memo,
	}})
}

// Unpolice implements dataplane.Policers.
func (d *Driver) Unpolice(ctx context.Context, match netip.Addr) error {
	s, err := d.current()
	if err != nil {
		return err
	}
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailPolicerDel{Owner: owner, Match: toIP6(match)}))
}

// Policers implements dataplane.Policers.
func (d *Driver) Policers(ctx context.Context) (states []dataplane.PolicerState, err error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	details, err := dump[sixrail.SixrailPolicerDetails](ctx, s.conn, &sixrail.SixrailPolicerDump{})
	for _, d := range details {
		if m := &d.Policer; m.Owner == owner {
			states = append(states, dataplane.PolicerState{
				Policer: dataplane.Policer{Match: fromIP6(m.Match), KBPS: m.Kbps, Memo: m.Memo[:min(int(m.MemoLength), len(m.Memo))]},
				Passed:  d.Passed, Excess: d.Excess,
			})
		}
	}
	return states, err
}
