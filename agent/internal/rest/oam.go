package rest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

const (
	linesType = "application/x-ndjson"
	// maxProbeRequest has room for the longest segment list many times over.
	maxProbeRequest = 16 << 10
	// stalled is how long a stream waits for a client that has stopped reading.
	stalled = 30 * time.Second
)

func (a *API) oamRoutes() []route {
	return []route{
		{"POST /oam/ping", nil, a.probe(oam.Ping)},
		{"POST /oam/traceroute", nil, a.probe(oam.Traceroute)},
		{"POST /oam/ach6/ping", nil, a.echo},
		{"GET /oam/copies", nil, func(*http.Request) (any, error) {
			return lines[oam.WatchEvent](func(ctx context.Context, send func(oam.WatchEvent)) error {
				return a.OAM.Watch(ctx, a.Label, send)
			}), nil
		}},
	}
}

func (a *API) probe(tool oam.Tool) func(*http.Request) (any, error) {
	return func(r *http.Request) (any, error) {
		request := tool.Defaults()
		if err := readProbeRequest(r, &request, `{"target": "2001:db8::1"}`); err != nil {
			return nil, err
		}
		return lines[oam.Event](func(ctx context.Context, send func(oam.Event)) error {
			return a.OAM.Probe(ctx, tool, request, send)
		}), nil
	}
}

func (a *API) echo(r *http.Request) (any, error) {
	request := ach6.PingDefaults()
	if err := readProbeRequest(r, &request, `{"monitor": "working"}`); err != nil {
		return nil, err
	}
	return lines[ach6.PingEvent](func(ctx context.Context, send func(ach6.PingEvent)) error {
		return a.ACH6.Ping(ctx, request, send)
	}), nil
}

// readProbeRequest sets the fields of a request that the body has.
func readProbeRequest(r *http.Request, request any, example string) error {
	body, err := readBody(r, maxProbeRequest, "send one object such as "+example)
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(request); err == nil && decoder.More() {
		err = errors.New("text follows the object")
	}
	if err != nil {
		return refuse(http.StatusBadRequest, "the body must be an object such as %s: %.200v", example, err)
	}
	return nil
}

// lines serves events as they come, each as a line of JSON. An error before the
// first is a refusal, and a later one ends the reply.
type lines[E any] func(ctx context.Context, send func(E)) error

func (produce lines[E]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, hangUp := context.WithCancel(r.Context())
	defer hangUp()
	control, encoder, begun := http.NewResponseController(w), json.NewEncoder(w), false
	err := produce(ctx, func(event E) {
		if !begun {
			begun = true
			w.Header().Set("Content-Type", linesType)
		}
		// Where this is not supported, the server's own deadline holds.
		_ = control.SetWriteDeadline(time.Now().Add(stalled))
		if encoder.Encode(event) != nil || control.Flush() != nil {
			hangUp()
		}
	})
	switch {
	case begun || err == nil:
	case errors.Is(err, oam.ErrInvalid):
		refuse(http.StatusBadRequest, "%v", err).write(w)
	case errors.Is(err, oam.ErrBusy):
		refuse(http.StatusTooManyRequests, "%v", err).write(w)
	default:
		refuse(http.StatusServiceUnavailable, "%v", err).write(w)
	}
}
