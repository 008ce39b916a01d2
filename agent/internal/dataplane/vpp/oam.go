package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) setCopyRate(ctx context.Context, rate uint32) error {
	return s.do(ctx, &sixrail.SixrailOamSet{CopyRate: rate})
}

func (s *session) dumpOAM(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailOamDetails](ctx, s.conn, &sixrail.SixrailOamDump{})
	for _, d := range details {
		if d.CopyRate != 0 {
			r.add(&intent.OAM{CopyRate: d.CopyRate})
		}
	}
	return err
}
