package signalling

import "github.com/sixrail/sixrail/agent/internal/auth"

// The limits for each head end, unless the operator sets others.
const (
	DefaultRate   = 4000
	DefaultLabels = 16384
)

// Options is how a node signals.
type Options struct {
	// Key authenticates signalling. Without one, anybody may signal.
	Key auth.Key
	// Rate is how many requests a second each head end may send through the node.
	// As a head end, the node keeps to half of it.
	Rate int
	// Labels is how many each head end may have on the node.
	Labels int
}
