package dataplane

import "context"

// Links is the state of a data plane's interfaces. Any goroutine may use it.
type Links interface {
	// LinkStates says of each of the agent's interfaces, by name, whether it is
	// enabled and has a carrier. It is cheap enough to call many times a second.
	LinkStates(ctx context.Context) (map[string]bool, error)
}
