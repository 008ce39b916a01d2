package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putGlobal(ctx context.Context, g *intent.Global) error {
	m := sixrail.SixrailGlobal{Owner: owner, Source: toIP6(g.Source), DropUnknown: g.DropUnknown}
	m.NLocators = pack(m.Locators[:], g.Locators, toIP6Prefix)
	m.NSidBlocks = pack(m.SidBlocks[:], g.SIDBlocks, toIP6Prefix)
	return s.do(ctx, &sixrail.SixrailGlobalSet{Settings: m})
}

func (s *session) deleteGlobal(ctx context.Context) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailGlobalDel{Owner: owner}))
}

func (s *session) dumpGlobal(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailGlobalDetails](ctx, s.conn, &sixrail.SixrailGlobalDump{})
	for _, d := range details {
		if m := &d.Settings; m.Owner == owner {
			r.add(&intent.Global{
				Source: fromIP6(m.Source), DropUnknown: m.DropUnknown,
				Locators:  unpack(m.Locators[:], m.NLocators, fromIP6Prefix),
				SIDBlocks: unpack(m.SidBlocks[:], m.NSidBlocks, fromIP6Prefix),
			})
		}
	}
	return err
}

func (s *session) setEdge(ctx context.Context, index ifIndex, edge bool) error {
	return s.do(ctx, &sixrail.SixrailEdgeSet{SwIfIndex: index, IsEdge: edge})
}

func (s *session) readEdges(ctx context.Context) (map[ifIndex]bool, error) {
	details, err := dump[sixrail.SixrailEdgeDetails](ctx, s.conn, &sixrail.SixrailEdgeDump{})
	edges := map[ifIndex]bool{}
	for _, d := range details {
		edges[d.SwIfIndex] = true
	}
	return edges, err
}
