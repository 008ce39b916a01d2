package agent

import (
	"context"
	"net/http"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/web"
)

// withPage adds the web page to REST's routes.
func (a *agent) withPage(ctx context.Context, routes http.Handler) http.Handler {
	return web.Handler(ctx, web.Source{
		Name:     a.Label,
		Samplers: map[string]web.Sampler{a.Label: web.Local(a.Driver)},
		Etcd: func() (*clientv3.Client, error) {
			_, err := a.store()
			return a.client.Load(), err
		},
	}, routes)
}
