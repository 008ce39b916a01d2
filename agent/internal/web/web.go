// Package web serves the live page: a read-only drawing of the network and its
// services.
//
// Intents, statuses and plans come from etcd. Counters and link states are not
// there, and are sampled from the data planes within reach. Nothing is read while
// nobody looks.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/web/network"
)

const (
	// Root starts the path of everything that the page needs.
	Root       = "/web/"
	viewPath   = Root + "view"
	samplePath = Root + "sample"

	// policy lets the page load its own files and nothing else, and make no markup of text.
	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

	// idleTime is how long the copy of etcd is kept after the last request.
	idleTime = 30 * time.Second
)

//go:embed assets
var assets embed.FS

// pauseAfter keeps a piece of work to a fifth of the time, and to ten times a second.
func pauseAfter(took time.Duration) time.Duration { return max(4*took, 100*time.Millisecond) }

// Source is what a page shows.
type Source struct {
	// Name is the agent's label, or the lab's name.
	Name string
	// Etcd returns the client, or why etcd cannot be used now.
	Etcd func() (*clientv3.Client, error)
	// Samplers has the nodes whose data planes are within reach, by label.
	Samplers map[string]Sampler
	// Lab is nil for an agent's page.
	Lab *Lab
}

// Lab is what a lab knows of itself.
type Lab struct {
	Wiring network.Wiring
	// Fault says what has been done to a link, or "".
	Fault func(link string) string
}

type page struct {
	Source
	life  context.Context
	feeds map[string]*feed

	// mu is held while a view is made, which all who wait then share.
	mu     sync.Mutex
	mirror *mirror
	idle   *time.Timer
	view   []byte
	next   time.Time
}

// Handler serves the page until ctx ends, and leaves other requests to next. Like
// REST's routes, it trusts every request.
func Handler(ctx context.Context, source Source, next http.Handler) http.Handler {
	p := &page{Source: source, life: ctx, feeds: map[string]*feed{}}
	for name, sampler := range source.Samplers {
		p.feeds[name] = &feed{sample: sampler}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", http.RedirectHandler(Root, http.StatusFound))
	mux.HandleFunc("GET "+Root+"{$}", serveAsset)
	mux.HandleFunc("GET "+Root+"{file}", serveAsset)
	mux.HandleFunc("GET "+viewPath, p.serveView)
	if source.Lab == nil {
		mux.HandleFunc("GET "+samplePath, p.serveSample)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !Serves(r) {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// Serves reports whether a request is for the page, which only reads.
func Serves(r *http.Request) bool {
	return r.URL.Path == "/" || strings.HasPrefix(r.URL.Path+"/", Root)
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	http.ServeFileFS(w, r, assets, path.Join("assets", r.PathValue("file")))
}

func writeJSON(w http.ResponseWriter, body []byte, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body) // A client that has gone needs no answer.
}

func (p *page) serveSample(w http.ResponseWriter, _ *http.Request) {
	sample := gather(p.life, p.feeds, sampleTimeout)[p.Name].now
	if sample == nil {
		http.Error(w, "the data plane does not answer", http.StatusServiceUnavailable)
		return
	}
	body, err := json.Marshal(sample)
	writeJSON(w, body, err)
}

func (p *page) serveView(w http.ResponseWriter, _ *http.Request) {
	body, err := p.currentView()
	writeJSON(w, body, err)
}

func (p *page) currentView() (_ []byte, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.wake(); time.Now().Before(p.next) {
		return p.view, nil
	}
	readings := gather(p.life, p.feeds, samplePatience)
	start := time.Now()
	if p.view, err = json.Marshal(p.mirror.view(readings)); err != nil {
		return nil, err
	}
	p.next = time.Now().Add(pauseAfter(time.Since(start)))
	return p.view, nil
}

// wake has etcd mirrored for another idleTime.
func (p *page) wake() {
	if p.mirror != nil && p.idle.Reset(idleTime) {
		return
	}
	if p.idle != nil {
		p.idle.Stop()
	}
	ctx, stop := context.WithCancel(p.life)
	m := startMirror(ctx, p.Source)
	p.mirror, p.idle = m, time.AfterFunc(idleTime, func() {
		stop()
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.mirror == m {
			p.mirror, p.view, p.next = nil, nil, time.Time{}
		}
	})
}
