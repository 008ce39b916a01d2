package signalling

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"golang.org/x/time/rate"
)

const (
	// FirstWait is the wait for an answer.
	FirstWait = 200 * time.Millisecond
	// LongestWait is what that grows to, by half each time.
	LongestWait = 4 * time.Second
	// Patience is how often a request is sent in vain before a hop is blamed.
	Patience = 4
)

// Pace spaces a head end's requests.
type Pace struct{ limiter *rate.Limiter }

// NewPace keeps to half of the node's rate, in requests a second, with bursts of 10 ms.
func NewPace(nodeRate int) Pace {
	return Pace{rate.NewLimiter(rate.Limit(nodeRate)/2, 1+nodeRate/200)}
}

// Turn books the next turn to send, and returns the wait for it.
func (p Pace) Turn(now time.Time) time.Duration { return p.limiter.ReserveN(now, 1).DelayFrom(now) }

// Digest is the same for the same bytes, on any node and after any restart. Paths and
// what the data plane keeps of them are named by it, so it must never change.
func Digest(b []byte) uint64 {
	sum := sha256.Sum256(b)
	return binary.BigEndian.Uint64(sum[:])
}
