package dataplane

import (
	"context"
	"net/netip"
	"time"
)

// Paths is the agent's hold on path monitors and protection groups, which run in
// the data plane. Any goroutine may use it.
type Paths interface {
	// Listen names the ACH6 channel types that the agent handles, up to 16. The data
	// plane counts the rest as unknown. It is repeated after every Dump.
	Listen(ctx context.Context, channelTypes []uint16) error
	// PathsChanged signals, to one reader, that a path's state or defect, or a
	// GroupState, has changed without the agent. Signals are merged.
	PathsChanged() <-chan struct{}
	// PathStates returns every monitor, by name. It is cheap enough to call every
	// second.
	PathStates(ctx context.Context) (map[string]PathState, error)
	// GroupStates returns the groups whose Serial is above `since`, by name. Serials
	// may start again after a Dump.
	GroupStates(ctx context.Context, since uint64) (map[string]GroupState, error)
	// Select sets any number of groups, and passes over unknown names. If it fails,
	// some may have been set.
	Select(ctx context.Context, selections map[string]Selection) error
}

// SessionState is the state of continuity checks, with BFD's numbers.
type SessionState uint8

// The states.
const (
	Unchecked SessionState = iota
	SessionDown
	SessionInit
	SessionUp
)

// Defect is what is wrong with a path.
type Defect uint8

// The defects.
const (
	NoDefect Defect = iota
	LossOfContinuity
	Misconnection
	// RemoteDefect means that checks arrive, but the far end has one of the others.
	RemoteDefect
)

// PathState is what a monitor knows.
type PathState struct {
	State  SessionState
	Defect Defect
	// Since is when either last changed.
	Since time.Time
	// Failures counts the times that State left SessionUp, and Misconnected the
	// checks that belonged to another path.
	Failures, Misconnected     uint64
	ChecksSent, ChecksReceived uint64
	// Sent and Received count data packets.
	Sent, Received uint64
	Delay          Delay
	Loss           Loss
}

// Delay is the latest measurement of a path, and the extremes of its round trip.
type Delay struct {
	Samples                      uint64
	RoundTrip, Forward, Backward time.Duration
	Jitter, Minimum, Maximum     time.Duration
	// Hops has the endpoints that added their time, and the last segment.
	Hops []HopDelay
}

// HopDelay is the time from the hop before to a segment.
type HopDelay struct {
	SID   netip.Addr
	Delay time.Duration
}

// Loss counts data packets from the first comparison of counters to the latest.
type Loss struct {
	Samples                    uint64
	ForwardSent, ForwardLost   uint64
	BackwardSent, BackwardLost uint64
}

// Selection is what the agent asks of a group.
type Selection struct {
	OnProtection bool
	// Pinned keeps the group where it is. Otherwise the data plane itself leaves a
	// path that has failed for one that has not. In a bidirectional group it takes a
	// remote defect for a failure too.
	Pinned bool
	// Memo is kept for the next agent.
	Memo uint64
}

// GroupState is how a group stands in the data plane.
type GroupState struct {
	Selection
	Working, Protection Condition
	// Serial is the node's count of changes to groups, at this one's last.
	Serial   uint64
	Switches uint64
	// DetectedAt is when the path in use last got a defect. Either may be zero.
	DetectedAt, SwitchedAt time.Time
}

// Condition is a path as its group sees it, after the hold-off time. A path that
// has never been heard fails only once the other has been up for a while.
type Condition uint8

// The conditions.
const (
	Sound Condition = iota
	// SignalFail is a defect found at this end.
	SignalFail
	// RemoteFail is one that only the far end has found.
	RemoteFail
)

// Policers enforces reservations. A packet that a policer lets through has
// priority on a link with an intent.LinkCapacity. Any goroutine may use it.
type Policers interface {
	// Police adds a policer, or changes the one with the same Match.
	Police(ctx context.Context, p Policer) error
	// Unpolice removes one. It is no error if there is none.
	Unpolice(ctx context.Context, match netip.Addr) error
	// Policers returns the agent's policers, an earlier agent's included.
	Policers(ctx context.Context) ([]PolicerState, error)
}

// Policer holds a path to a rate, once on each node.
type Policer struct {
	// Match is a Path Segment, for packets that enter its policy here or pass a SID
	// with segments left, or an End.XCopd SID with its label.
	Match netip.Addr
	// KBPS is the Ethernet line rate, at least 1,000.
	KBPS uint64
	// Memo is kept for the next agent. It has up to 128 bytes.
	Memo []byte
}

// PolicerState is a policer with its counts of packets.
type PolicerState struct {
	Policer
	Passed, Excess uint64
}
