// Package dataplane is the boundary between the agent and what forwards
// packets. Its subpackages are the two drivers.
package dataplane

import (
	"context"
	"errors"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Driver programs one data plane.
//
// Put, Delete and Dump are called from one goroutine, in an order that respects
// the items' relations, and Dump comes first: at the start and after every
// ErrUnavailable. The other methods may be called at any time. No call outlives
// its context.
type Driver interface {
	// Put makes the data plane hold item. Old is what it held under that key, as
	// last put or dumped, or nil. An update happens in place, without a gap in
	// traffic; intent.Replaces(old, item) is never true. Repeating a Put, also
	// one that failed half way, is harmless. After ErrRefused or ErrUnimplemented
	// the data plane still holds old.
	Put(ctx context.Context, old, item intent.Item) error
	// Delete removes item. It is no error if the item is gone already.
	Delete(ctx context.Context, item intent.Item) error
	// Dump reads back what the agent owns, as it is now. It includes what an
	// earlier agent left and nothing that others made.
	Dump(ctx context.Context) ([]intent.Item, error)

	// Changed signals that a Dump is due: the data plane came or went, or saw a
	// change that the agent did not make. Signals are merged.
	Changed() <-chan struct{}
	// Health is nil while the data plane answers, and otherwise says why not.
	Health() error
	Info() Info
	Counters(ctx context.Context) (*Counters, error)
	// Alarms returns the merge flows that have any, by name. It is cheap enough
	// to call every second.
	Alarms(ctx context.Context) (map[string]FlowAlarms, error)
	// Close lets go of the data plane. VPP keeps forwarding.
	Close() error
}

// Commander is a Driver with a command line of its own.
type Commander interface {
	Command(ctx context.Context, line string) (string, error)
}

// Info says what a data plane is.
type Info struct {
	// Name is "vpp" or "linux".
	Name    string
	Version string
	// InterfaceTypes are the names of the types that it implements.
	InterfaceTypes []string
}

// A driver wraps these to say what should follow a failure. Any other error is
// retried with back-off.
var (
	// ErrUnavailable means that the data plane is gone or silent, and the call
	// may or may not have taken effect. Changed signals when it is back.
	ErrUnavailable = errors.New("the data plane is unavailable")
	// ErrUnimplemented means that this data plane cannot do what the item asks.
	ErrUnimplemented = errors.New("not implemented")
	// ErrRefused means that trying again is no use until another intent is
	// changed or removed, as when a limit is reached.
	ErrRefused = errors.New("refused")
)
