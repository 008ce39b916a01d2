package vpp

import (
	"context"
	"encoding/json"
	"fmt"
	"math"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// owner marks the agent's objects and notes in the plugin.
const owner = 1

// A note says that the agent owns one of VPP's own objects. The plugin keeps it
// under the item's key until VPP stops. It is written before the object is made
// and deleted after the object is, so wherever the agent is interrupted, nothing
// of its own is without one. Dump deletes those that describe nothing.
//
// Later agents read noteValue and the facts in it: add to them, but change nothing.
type noteValue struct {
	// Intent is the item's message, for what VPP cannot read back.
	Intent []byte `json:"intent"`
	// Facts depend on the kind.
	Facts json.RawMessage `json:"facts"`
}

// note is a noteValue with its item parsed.
type note struct {
	item  intent.Item
	facts json.RawMessage
}

// noted is a note of one kind.
type noted[I intent.Item, F any] struct {
	item  I
	facts F
}

func (s *session) setNote(ctx context.Context, item intent.Item, facts any) (err error) {
	var v noteValue
	if v.Intent, err = proto.Marshal(item.Message()); err != nil {
		return err
	}
	if v.Facts, err = json.Marshal(facts); err != nil {
		return err
	}
	value, err := json.Marshal(v)
	if err != nil {
		return err
	}
	if len(value) > math.MaxUint16 {
		return fmt.Errorf("%w: the intent is too large for VPP to keep a record of; give it fewer addresses", dataplane.ErrRefused)
	}
	return s.do(ctx, &sixrail.SixrailNoteSet{Owner: owner, Key: item.Key(), Value: value})
}

func (s *session) deleteNote(ctx context.Context, item intent.Item) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailNoteSet{Owner: owner, Key: item.Key()}))
}

func (s *session) readNotes(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailNoteDetails](ctx, s.conn, &sixrail.SixrailNoteDump{})
	for _, d := range details {
		if d.Owner != owner {
			continue
		}
		if n, err := parseNote(d); err == nil {
			r.notes = append(r.notes, n)
		} else {
			s.log.Warn("leaving alone an object whose note this agent cannot read", "key", d.Key, "error", err)
		}
	}
	return err
}

func parseNote(d *sixrail.SixrailNoteDetails) (note, error) {
	kind := intent.KindOfKey(d.Key)
	if kind == nil {
		return note{}, fmt.Errorf("%q is of no known kind", d.Key)
	}
	var v noteValue
	if err := json.Unmarshal(d.Value, &v); err != nil {
		return note{}, err
	}
	m := kind.New()
	if err := proto.Unmarshal(v.Intent, m); err != nil {
		return note{}, err
	}
	item, err := kind.Parse(m)
	return note{item, v.Facts}, err
}

// notesOf returns the readable notes about items of type I.
func notesOf[I intent.Item, F any](r *reading) []noted[I, F] {
	var notes []noted[I, F]
	for _, n := range r.notes {
		var facts F
		if item, ok := n.item.(I); ok && json.Unmarshal(n.facts, &facts) == nil {
			notes = append(notes, noted[I, F]{item, facts})
		}
	}
	return notes
}
