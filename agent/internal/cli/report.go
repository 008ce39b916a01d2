package cli

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// maxRows bounds the tables that accompany a summary.
const maxRows = 50

// intentName names an intent in a report.
type intentName struct {
	Node string `json:"node"`
	Kind string `json:"kind"`
	Name string `json:"name"`
	Key  string `json:"key"`
}

func newIntentName(label, key string) intentName {
	kind, name := intent.Name(key)
	return intentName{label, kind, name, key}
}

// intentReport is what became of an intent.
type intentReport struct {
	intentName
	Action store.Action `json:"action,omitempty"`
	// State is empty while no agent has reported.
	State   string   `json:"state,omitempty"`
	Error   string   `json:"error,omitempty"`
	Details []string `json:"details,omitempty"`
	Alarms  []string `json:"alarms,omitempty"`
}

func newIntentReport(label, key string, action store.Action, s *pb.ValueStatus) intentReport {
	r := intentReport{intentName: newIntentName(label, key), Action: action, Error: s.GetError(), Details: s.GetDetails(), Alarms: s.GetAlarms()}
	if s != nil {
		r.State = s.GetState().String()
	}
	return r
}

// detail puts the trouble with an intent in one line.
func (r intentReport) detail() string {
	var parts []string
	switch {
	case r.State == pb.ValueState_PENDING.String() && len(r.Details) > 0:
		parts = []string{"needs " + strings.Join(r.Details, "; ")}
	case r.Error != "":
		parts = []string{r.Error}
	default:
		parts = slices.Clone(r.Details)
	}
	for _, alarm := range r.Alarms {
		parts = append(parts, "alarm: "+alarm)
	}
	return strings.Join(parts, "; ")
}

// listIntents writes a table of up to maxRows intents, and nothing for none.
func listIntents(w io.Writer, intents []intentReport, heading []any, cells func(intentReport) []any) {
	if len(intents) > 0 {
		row(w, heading...)
	}
	for _, i := range intents[:min(len(intents), maxRows)] {
		row(w, cells(i)...)
	}
	if more := len(intents) - maxRows; more > 0 {
		row(w, fmt.Sprintf("and %d more, which -o json lists", more))
	}
}

// breakdown counts equal words, as in "2 create, 1 update".
func breakdown(words []string) string {
	counts := map[string]int{}
	for _, w := range words {
		counts[w]++
	}
	return listCounts(counts)
}

func listCounts(counts map[string]int) string {
	var parts []string
	for _, word := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[word], word))
	}
	return strings.Join(parts, ", ")
}

// fieldLines shows an item, which may be nil, without secrets: a line for each
// field that is set, and for each message in a list.
func fieldLines(item intent.Item) []string {
	if item == nil {
		return nil
	}
	return messageLines(intent.Redacted(item.Message()).ProtoReflect())
}

func messageLines(m protoreflect.Message) (lines []string) {
	for i, fields := 0, m.Descriptor().Fields(); i < fields.Len(); i++ {
		switch f := fields.Get(i); {
		case !m.Has(f):
		case !f.IsList():
			lines = append(lines, f.JSONName()+": "+inline(f, m.Get(f)))
		default:
			texts := make([]string, m.Get(f).List().Len())
			for n := range texts {
				if texts[n] = inline(f, m.Get(f).List().Get(n)); f.Message() != nil {
					lines = append(lines, fmt.Sprintf("%s[%d]: %s", f.JSONName(), n, texts[n]))
				}
			}
			if f.Message() == nil {
				lines = append(lines, f.JSONName()+": ["+strings.Join(texts, ", ")+"]")
			}
		}
	}
	return lines
}

func inline(f protoreflect.FieldDescriptor, v protoreflect.Value) string {
	switch {
	case f.Enum() != nil:
		return string(f.Enum().Values().ByNumber(v.Enum()).Name())
	case f.Message() == nil:
		return v.String()
	}
	if d, ok := v.Message().Interface().(*durationpb.Duration); ok {
		return d.AsDuration().String()
	}
	return "{" + strings.Join(messageLines(v.Message()), ", ") + "}"
}
