// Package intent turns the messages that users write into checked values, and
// says how those values relate: what each one needs, offers and claims.
//
// Each kind has one file with its Go type, its descriptor and its validation.
package intent

import (
	"reflect"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Item is a valid intent with its defaults filled in. It is never modified
// once made.
type Item interface {
	// Key is the canonical key below the node's prefix. Every spelling of an
	// intent gives the same one.
	Key() string
	// Message is the normalised message, which parses back to an equal Item.
	Message() proto.Message
	// Relations says what the item needs, offers and claims.
	Relations() Relations
}

// Kind describes one kind of intent.
type Kind struct {
	// Name is what the command line calls the kind, in the plural.
	Name string
	// Descriptor and MessageName are vpp-agent's names for the kind and its
	// message, where it has them.
	Descriptor, MessageName string
	// Prefix starts every key of the kind. It is the whole key of a singleton.
	Prefix string
	// Section and Field name the place of the kind in a Config message.
	Section, Field protoreflect.Name

	typed
}

// typed holds what depends on a kind's Go types.
type typed struct {
	message  protoreflect.MessageType
	itemType reflect.Type
	parse    func(*checker, proto.Message) Item
}

func parser[M proto.Message, I Item](parse func(*checker, M) I) typed {
	var zero M
	return typed{
		message:  zero.ProtoReflect().Type(),
		itemType: reflect.TypeFor[I](),
		parse:    func(c *checker, m proto.Message) Item { return parse(c, m.(M)) },
	}
}

// Kinds lists every kind, those that others depend on first.
var Kinds = []*Kind{
	VRFKind, InterfaceKind, NeighbourKind, RouteKind, GlobalKind, OAMKind, ACH6Kind, CarrierKind, ChannelKind, LinkCapacityKind,
	PolicyKind, PathMonitorKind, ProtectionGroupKind, LocalSIDKind, LabelSwapKind, ConnectionKind, SteeringKind, MergeFlowKind,
	ProbeKind, ReservationKind,
}

// New returns an empty message of the kind.
func (k *Kind) New() proto.Message { return k.message.New().Interface() }

// Singleton reports whether a node has at most one intent of the kind.
func (k *Kind) Singleton() bool { return !strings.HasSuffix(k.Prefix, "/") }

// Parse checks a message of the kind. The error is an *Error.
func (k *Kind) Parse(m proto.Message) (Item, error) {
	var c checker
	item := k.parse(&c, m)
	if len(c.problems) > 0 {
		return nil, &Error{Problems: c.problems}
	}
	return item, nil
}

// KindOf returns the kind of an item.
func KindOf(item Item) *Kind {
	t := reflect.TypeOf(item)
	for _, k := range Kinds {
		if k.itemType == t {
			return k
		}
	}
	panic("intent: " + t.String() + " is missing from Kinds")
}

// Equal reports whether two items ask for the same thing.
func Equal(a, b Item) bool { return reflect.DeepEqual(a, b) }

// Satisfies reports whether have, read back from a data plane, is what want
// asks for. It differs from Equal where want leaves a choice to the data plane.
func Satisfies(have, want Item) bool {
	if w, ok := want.(interface{ satisfiedBy(Item) bool }); ok {
		return w.satisfiedBy(have)
	}
	return Equal(have, want)
}

// Replaces reports whether going from old to next, which have one key, cannot
// happen in place. Then old and all that needs it are deleted first.
func Replaces(old, next Item) bool {
	n, ok := next.(interface{ replaces(Item) bool })
	return ok && n.replaces(old)
}
