// Package signalling has what End.Copc and reservations share: how a head end names its
// paths and times its requests, the reasons to disregard a message, and what is kept of
// its text.
package signalling

import (
	"errors"
	"strings"
	"unicode"

	"github.com/sixrail/sixrail/agent/internal/auth"
)

// The reasons that bytes are no message, beside those of package auth.
var (
	ErrMalformed = errors.New("the message is malformed")
	ErrVersion   = errors.New("the message has another version")
)

// Rejection is why a message was disregarded.
type Rejection int

// The rejections. Those after Stale are End.Copc's alone.
const (
	Malformed Rejection = iota
	OtherVersion
	Forged
	Untimely
	Replayed
	Stale
	Misaddressed
	RateLimited
	// Rejections is their number.
	Rejections
)

func (r Rejection) String() string {
	return [Rejections]string{"malformed", "version", "forged", "untimely", "replayed", "stale", "misaddressed", "rate_limited"}[r]
}

// RejectionOf sorts a decoder's error.
func RejectionOf(err error) Rejection {
	switch {
	case errors.Is(err, ErrVersion):
		return OtherVersion
	case errors.Is(err, auth.ErrForged):
		return Forged
	case errors.Is(err, auth.ErrUntimely):
		return Untimely
	case errors.Is(err, auth.ErrReplayed):
		return Replayed
	}
	return Malformed
}

const maxDetail = 160

// Readable keeps the detail of a failure short, and fit for a terminal.
func Readable(detail string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, strings.ToValidUTF8(detail[:min(len(detail), maxDetail)], ""))
}
