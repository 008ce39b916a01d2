package vpp

import (
	"context"

	"go.fd.io/govpp/binapi/feature"
	"go.fd.io/govpp/binapi/gso"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// segmentWhereNeeded lets every interface send the large frames that AF_PACKET
// and TAP receive. A node without those two is spared the extra graph node.
func (s *session) segmentWhereNeeded(ctx context.Context, l *link) error {
	if s.segmenting {
		return s.segment(ctx, l)
	}
	if !receivesLargeFrames(l.item.Link) {
		return nil
	}
	// This link comes last, as the sign that the others are done.
	for _, other := range s.links {
		if other == l {
			continue
		}
		if err := s.segment(ctx, other); err != nil {
			return err
		}
	}
	s.segmenting = true
	return s.segment(ctx, l)
}

func receivesLargeFrames(l intent.Link) bool {
	tap, _ := l.(intent.Tap)
	_, afPacket := l.(intent.AFPacket)
	return afPacket || tap.GSO
}

// segment enables the feature exactly once: VPP would add it again and again.
func (s *session) segment(ctx context.Context, l *link) error {
	if l.Segments {
		return nil
	}
	if _, err := s.details(ctx, l); err != nil {
		return err
	}
	for _, enable := range []bool{false, true} {
		if err := s.setSegmentation(ctx, l.Index, enable); err != nil {
			return err
		}
	}
	l.Segments = true
	return s.setNote(ctx, l.item, l.linkFacts)
}

func (s *session) setSegmentation(ctx context.Context, index ifIndex, enable bool) error {
	if err := s.do(ctx, &feature.FeatureEnableDisable{SwIfIndex: index, Enable: enable, ArcName: "ip4-output", FeatureName: "sixrail-gso4"}); err != nil {
		return err
	}
	return s.do(ctx, &gso.FeatureGsoEnableDisable{SwIfIndex: index, EnableDisable: enable})
}
