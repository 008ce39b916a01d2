package bandwidth

import (
	"encoding/binary"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

const memoVersion = 1

// memoHeader starts a policer's memo, from which the next agent restores the booking.
// The link's name and the note follow it.
type memoHeader struct {
	Version, Tenant, Priority uint8
	Standby, Channel          bool
	NameLength                uint8
	Share                     uint64
}

func (b *booking) policer() dataplane.Policer {
	h := memoHeader{memoVersion, b.tenant.number, b.Priority, b.Standby, b.Link.Channel, uint8(len(b.Link.Name)), b.Share}
	memo, _ := binary.Append(nil, binary.BigEndian, h) // Its size is fixed.
	return dataplane.Policer{Match: b.match, KBPS: b.KBPS, Memo: append(append(memo, b.Link.Name...), b.Note...)}
}

// read returns the booking that a policer stands for, if it stands for one.
func (l *Ledger) read(p dataplane.Policer) (*booking, bool) {
	var h memoHeader
	n, err := binary.Decode(p.Memo, binary.BigEndian, &h)
	tenant := map[uint8]*Tenant{l.Reservations.number: l.Reservations, l.Connections.number: l.Connections}[h.Tenant]
	rest := string(p.Memo[n:])
	if err != nil || h.Version != memoVersion || tenant == nil || h.Priority > intent.MaxPriority || int(h.NameLength) > len(rest) {
		return nil, false
	}
	return &booking{match: p.Match, tenant: tenant, Claim: Claim{
		Link: Link{rest[:h.NameLength], h.Channel}, Demand: Demand{p.KBPS, h.Priority},
		Standby: h.Standby, Share: h.Share, Note: rest[h.NameLength:],
	}}, true
}
