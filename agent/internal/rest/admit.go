package rest

import (
	"context"
	"net/http"
	"strings"
)

// In each lane this many requests run, and this many more may wait.
const running, waiting = 4, 64

// lane bounds the requests that compete for one resource.
type lane struct {
	// admitted has a token for each request in the lane, and turns for each that runs.
	admitted, turns chan struct{}
	next            http.Handler
}

func newLane(next http.Handler) *lane {
	return &lane{make(chan struct{}, running+waiting), make(chan struct{}, running), next}
}

func (l *lane) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case l.admitted <- struct{}{}:
		defer func() { <-l.admitted }()
	default:
		w.Header().Set("Retry-After", "1")
		refuse(http.StatusTooManyRequests, "%d such requests run and %d wait already; try again shortly", running, waiting).write(w)
		return
	}
	select {
	case l.turns <- struct{}{}:
		defer func() { <-l.turns }()
		l.next.ServeHTTP(w, r)
	case <-r.Context().Done():
		refuse(http.StatusServiceUnavailable, "the agent is stopping").write(w)
	}
}

// Admit bounds the requests whose cost grows with the node or with their bodies. Each
// kind has a lane of its own, so a flood of one holds up no other, and none holds up
// the remaining routes. A request that waits has not had its body read.
func Admit(next http.Handler) http.Handler {
	writes, reads := newLane(next), newLane(next)
	commands := newLane(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// VPP runs a command to its end, so a client that leaves frees no turn.
		next.ServeHTTP(w, r.WithContext(context.WithoutCancel(r.Context())))
	}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch first, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/"); {
		case first == "configuration" && r.Method != http.MethodGet && r.Method != http.MethodHead:
			writes.ServeHTTP(w, r)
		case first == "configuration", first == "dump", first == "scheduler":
			reads.ServeHTTP(w, r)
		case first == "vpp":
			commands.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
