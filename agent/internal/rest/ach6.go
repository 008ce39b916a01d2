package rest

import (
	"context"
	"net/http"

	"github.com/sixrail/sixrail/agent/internal/ach6"
)

func (a *API) echo(r *http.Request) (any, error) {
	request := ach6.PingDefaults()
	if err := readProbeRequest(r, &request, `{"monitor": "working"}`); err != nil {
		return nil, err
	}
	return lines[ach6.PingEvent](func(ctx context.Context, send func(ach6.PingEvent)) error {
		return a.ACH6.Ping(ctx, request, send)
	}), nil
}
