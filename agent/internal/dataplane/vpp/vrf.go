package vpp

import (
	"context"
	"net/netip"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ip"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

const defaultFlowHash = ip.IP_API_V2_FLOW_HASH_SRC_IP | ip.IP_API_V2_FLOW_HASH_DST_IP |
	ip.IP_API_V2_FLOW_HASH_SRC_PORT | ip.IP_API_V2_FLOW_HASH_DST_PORT |
	ip.IP_API_V2_FLOW_HASH_PROTO | ip.IP_API_V2_FLOW_HASH_FLOW_LABEL

// vrfFacts is the rest of a VRF's note. VPP can neither change a table's label
// nor tell its flow hash, so Dump takes both from the noted intent.
type vrfFacts struct {
	// Borrowed marks a table that was there before, and so is not deleted.
	Borrowed bool `json:"borrowed,omitempty"`
}

type vrfNote = noted[*intent.VRF, vrfFacts]

func (s *session) putVRF(ctx context.Context, v *intent.VRF) error {
	was, known := s.vrfs[v.Key()]
	if !known {
		exists, err := s.tableExists(ctx, v)
		if err != nil {
			return err
		}
		was = vrfNote{item: &intent.VRF{ID: v.ID, IPv6: v.IPv6}, facts: vrfFacts{Borrowed: exists}}
		if err := s.setNote(ctx, was.item, was.facts); err != nil {
			return err
		}
		s.vrfs[v.Key()] = was
	}
	if err := s.do(ctx, &ip.IPTableAddDelV2{IsAdd: true, CreateMfib: true, Table: table(v)}); err != nil {
		return err
	}
	if v.FlowHash != nil || was.item.FlowHash != nil {
		if err := s.setFlowHash(ctx, v, v.FlowHash); err != nil {
			return err
		}
	}
	s.vrfs[v.Key()] = vrfNote{item: v, facts: was.facts}
	return s.setNote(ctx, v, was.facts)
}

func (s *session) deleteVRF(ctx context.Context, v *intent.VRF) error {
	was, known := s.vrfs[v.Key()]
	if !known {
		return nil
	}
	// The table outlives the request while others use it.
	if was.item.FlowHash != nil {
		if err := except(s.setFlowHash(ctx, v, nil), api.NO_SUCH_FIB); err != nil {
			return err
		}
	}
	if !was.facts.Borrowed {
		if err := s.do(ctx, &ip.IPTableAddDelV2{Table: table(v)}); err != nil {
			return err
		}
	}
	if err := s.deleteNote(ctx, v); err != nil {
		return err
	}
	delete(s.vrfs, v.Key())
	return nil
}

func (s *session) dumpVRFs(ctx context.Context, r *reading) error {
	s.vrfs = map[string]vrfNote{}
	for _, n := range notesOf[*intent.VRF, vrfFacts](r) {
		exists, err := s.tableExists(ctx, n.item)
		if err != nil {
			return err
		}
		if !exists {
			r.discard(n.item)
			continue
		}
		s.vrfs[n.item.Key()] = n
		r.add(n.item)
	}
	return nil
}

func table(v *intent.VRF) ip.IPTable {
	return ip.IPTable{TableID: v.Table(), IsIP6: v.IPv6, Name: v.Label}
}

// tableExists looks up the default route, which every table has.
func (s *session) tableExists(ctx context.Context, v *intent.VRF) (bool, error) {
	unspecified := netip.IPv4Unspecified()
	if v.IPv6 {
		unspecified = netip.IPv6Unspecified()
	}
	err := s.do(ctx, &ip.IPRouteLookupV2{TableID: v.Table(), Prefix: toPrefix(netip.PrefixFrom(unspecified, 0))})
	return err == nil, except(err, api.NO_SUCH_FIB)
}

func (s *session) setFlowHash(ctx context.Context, v *intent.VRF, h *intent.FlowHash) error {
	config := defaultFlowHash
	if h != nil {
		config = flag(h.SrcIP, ip.IP_API_V2_FLOW_HASH_SRC_IP) | flag(h.DstIP, ip.IP_API_V2_FLOW_HASH_DST_IP) |
			flag(h.SrcPort, ip.IP_API_V2_FLOW_HASH_SRC_PORT) | flag(h.DstPort, ip.IP_API_V2_FLOW_HASH_DST_PORT) |
			flag(h.Protocol, ip.IP_API_V2_FLOW_HASH_PROTO) | flag(h.Reverse, ip.IP_API_V2_FLOW_HASH_REVERSE) |
			flag(h.Symmetric, ip.IP_API_V2_FLOW_HASH_SYMETRIC)
	}
	return s.do(ctx, &ip.SetIPFlowHashV3{TableID: v.Table(), Af: family(v.IPv6), FlowHashConfig: config})
}
