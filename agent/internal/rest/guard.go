package rest

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/web"
)

// guard decides which requests reach the routes.
type guard struct {
	token []byte
	// anyHost is set when clients prove who they are, which a page that has
	// pointed its own name at this address cannot.
	anyHost bool
}

func (g guard) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		switch {
		case !g.anyHost && !isLocal(r.Host):
			refuse(http.StatusForbidden, "the Host %.100q is not this machine; use localhost or 127.0.0.1", r.Host).write(w)
		case fromAnotherSite(r):
			refuse(http.StatusForbidden, "requests from another site's pages are refused").write(w)
		case g.admits(r):
			next.ServeHTTP(w, r)
		case r.Method == http.MethodGet && (r.URL.Path == "/liveness" || r.URL.Path == "/readiness"):
			next.ServeHTTP(mute{w}, r)
		default:
			w.Header().Set("WWW-Authenticate", challenge(r))
			refuse(http.StatusUnauthorized, "send the agent's token in the header Authorization: Bearer TOKEN").write(w)
		}
	})
}

func (g guard) admits(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if _, password, basic := r.BasicAuth(); basic && isForPage(r) {
		scheme, token = "Bearer", password
	}
	return g.token == nil || strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare([]byte(token), g.token) == 1
}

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

func isLocal(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	address, err := netip.ParseAddr(name)
	return err == nil && address.IsLoopback() || strings.EqualFold(name, "localhost")
}

// fromAnotherSite lets through only programs, which send neither header, and
// what the operator typed or clicked.
func fromAnotherSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		return err != nil || u.Host != r.Host
	}
	site := r.Header.Get("Sec-Fetch-Site")
	followedLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	return site != "" && site != "none" && site != "same-origin" && !followedLink
}

// mute gives a probe without the token a status code and no more.
type mute struct{ http.ResponseWriter }

func (mute) Write(body []byte) (int, error) { return len(body), nil }
