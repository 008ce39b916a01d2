package rest

import (
	"log/slog"
	"net"
	"net/http"

	"golang.org/x/net/netutil"

	"github.com/sixrail/sixrail/agent/internal/web"
)

// isForPage reports whether a request may give the token as a password, which is
// all that a browser can ask its user for. A browser then sends it unasked, so it
// opens no route that changes anything.
func isForPage(r *http.Request) bool { return r.Method == http.MethodGet && web.Serves(r) }

func challenge(r *http.Request) string {
	if isForPage(r) {
		return `Basic realm="Sixrail: any user, and the token as the password"`
	}
	return "Bearer"
}

// Loopback guards a loopback port that is open already, as Open does without a token.
func Loopback(listener net.Listener, log *slog.Logger) *Listener {
	return &Listener{Listener: netutil.LimitListener(listener, maxConnections), log: log}
}
