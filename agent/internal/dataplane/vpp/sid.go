package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

var behaviours = map[intent.Behaviour]sixrail.SixrailBehaviour{
	intent.End:         sixrail.SIXRAIL_API_END,
	intent.EndX:        sixrail.SIXRAIL_API_END_X,
	intent.EndT:        sixrail.SIXRAIL_API_END_T,
	intent.EndDX2:      sixrail.SIXRAIL_API_END_DX2,
	intent.EndDX4:      sixrail.SIXRAIL_API_END_DX4,
	intent.EndDX6:      sixrail.SIXRAIL_API_END_DX6,
	intent.EndDT4:      sixrail.SIXRAIL_API_END_DT4,
	intent.EndDT6:      sixrail.SIXRAIL_API_END_DT6,
	intent.EndDT46:     sixrail.SIXRAIL_API_END_DT46,
	intent.EndB6Encaps: sixrail.SIXRAIL_API_END_B6_ENCAPS,
	intent.EndR:        sixrail.SIXRAIL_API_END_R,
	intent.EndM:        sixrail.SIXRAIL_API_END_M,
	intent.EndBXC:      sixrail.SIXRAIL_API_END_BXC,
	intent.EndXCopd:    sixrail.SIXRAIL_API_END_XCOPD,
	intent.EndCopc:     sixrail.SIXRAIL_API_END_COPC,
}

func (s *session) putSID(ctx context.Context, sid *intent.LocalSID) error {
	index, err := s.indexOf(ctx, sid.Interface)
	if err != nil {
		return err
	}
	var channels []sixrail.SixrailName
	for _, name := range sid.Channels {
		channels = append(channels, sixrail.SixrailName{Name: name})
	}
	return s.do(ctx, &sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{
		Owner: owner, Prefix: toIP6Prefix(sid.Prefix), TableID: sid.Table, Behaviour: behaviours[sid.Behaviour],
		Psp: sid.PSP, Usp: sid.USP, Usd: sid.USD, CsidBlock: sid.CSIDBlock, LookupTableID: sid.LookupTable,
		SwIfIndex: index, NextHop: toAddress(sid.NextHop), Vlan: sid.VLAN,
		PolicyBsid: toIP6(sid.Policy), Field: sixrail.SixrailField(sid.Sequence),
		Channels: channels, Fallback: sid.Fallback, DataSid: toIP6(sid.DataSID),
	}})
}

func (s *session) deleteSID(ctx context.Context, sid *intent.LocalSID) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailSidDel{Owner: owner, Address: toIP6(sid.Prefix.Addr())}))
}

func (s *session) dumpSIDs(ctx context.Context, r *reading) error {
	names := map[sixrail.SixrailBehaviour]intent.Behaviour{}
	for name, number := range behaviours {
		names[number] = name
	}
	details, err := dump[sixrail.SixrailSidDetails](ctx, s.conn, &sixrail.SixrailSidDump{})
	for _, d := range details {
		m := &d.Sid
		if m.Owner != owner {
			continue
		}
		sid := &intent.LocalSID{
			Prefix: fromIP6Prefix(m.Prefix), Table: m.TableID, Behaviour: names[m.Behaviour],
			PSP: m.Psp, USP: m.Usp, USD: m.Usd, CSIDBlock: m.CsidBlock, LookupTable: m.LookupTableID,
			NextHop: optional(fromAddress(m.NextHop)), VLAN: m.Vlan,
			Policy: fromIP6(m.PolicyBsid), Sequence: intent.SequenceField(m.Field),
			Fallback: m.Fallback, DataSID: fromIP6(m.DataSid),
		}
		for _, channel := range m.Channels {
			sid.Channels = append(sid.Channels, channel.Name)
		}
		if sid.NextHop.IsValid() || sid.Behaviour == intent.EndDX2 {
			sid.Interface = s.usedName(m.SwIfIndex)
		}
		r.add(sid)
	}
	return err
}
