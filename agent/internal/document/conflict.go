package document

import (
	"fmt"
	"net/netip"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/slots"
)

// Problem makes a problem about the intent as a whole.
func (in Intent) Problem(format string, args ...any) Problem {
	return Problem{Place: in.Place, Cause: fmt.Sprintf(format, args...), Part: part(in.Item.Message())}
}

// part shows an intent in a report, unless it is too long to help.
func part(m proto.Message) string {
	if proto.Size(m) > 16<<10 {
		return ""
	}
	return string(EncodeValue(intent.Redacted(m)))
}

// reference names an intent in a problem about another of the same file.
func (in Intent) reference() string {
	return fmt.Sprintf("%s on line %d", in.Place.Path, in.Place.Line)
}

// Check adds to a report the conflicts among the nodes' intents, and drops each intent
// that clashes with an earlier one.
func Check(nodes []*Node, report *Error) {
	for _, n := range nodes {
		n.dropConflicts(report)
		n.checkSlots(report)
	}
	checkPSP(nodes, report)
}

// dropConflicts reports and removes each intent that clashes with an earlier one.
func (n *Node) dropConflicts(report *Error) {
	ledger, byKey := intent.NewLedger(), make(map[string]int, len(n.Intents))
	kept := n.Intents[:0]
	for _, in := range n.Intents {
		if report.More {
			break
		}
		key := in.Item.Key()
		if first, taken := byKey[key]; taken {
			report.Add(in.Problem("conflict: %s is also defined by %s; keep one of them", intent.Describe(key), kept[first].reference()))
		} else if c := ledger.Put(key, in.Item.Relations().Claims); c != nil {
			c.Holder = kept[byKey[c.Holder]].reference()
			report.Add(in.Problem("conflict: %v", c))
		} else {
			byKey[key], kept = len(kept), append(kept, in)
		}
	}
	n.Intents = kept
}

// checkSlots reports the channels that the file's own carriers have no room for.
func (n *Node) checkSlots(report *Error) {
	books := slots.New()
	var channels []Intent
	for _, in := range n.Intents {
		if _, ok := in.Item.(*intent.Channel); ok {
			channels = append(channels, in)
		} else {
			books.Enter(in.Item)
		}
	}
	for _, in := range channels {
		if !books.HasCarrier(in.Item.(*intent.Channel).Carrier) {
			continue
		}
		if placed, err := books.Plan(in.Item); err != nil {
			report.Add(in.Problem("%v", err))
		} else {
			books.Enter(placed)
		}
	}
}

// checkPSP finds the PSP SIDs that would remove the SRH, and with it the sequence
// number or the Path Segment, from a packet that any node of the file sends.
func checkPSP(nodes []*Node, report *Error) {
	popping := map[netip.Prefix]Intent{}
	var lengths []int
	for _, n := range nodes {
		for _, in := range n.Intents {
			if sid, ok := in.Item.(*intent.LocalSID); ok && sid.PSP {
				if popping[sid.PopsAt()] = in; !slices.Contains(lengths, sid.PopsAt().Bits()) {
					lengths = append(lengths, sid.PopsAt().Bits())
				}
			}
		}
	}
	for _, n := range nodes {
		for _, in := range n.Intents {
			policy, ok := in.Item.(*intent.Policy)
			if !ok || report.More {
				continue
			}
			loss := "the sequence number in its Tag; turn psp off or use sequenceField"
			if policy.PathSegment.IsValid() {
				loss = "the Path Segment in it; turn psp off"
			}
			for _, segment := range policy.MustKeepSRH() {
				for _, bits := range lengths {
					if sid, ok := popping[netip.PrefixFrom(segment, bits).Masked()]; ok {
						report.Add(in.Problem("conflict: the penultimate segment %s has PSP (%s), which removes the SRH and %s", segment, sid.reference(), loss))
					}
				}
			}
		}
	}
}
