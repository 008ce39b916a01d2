package lab

import (
	"context"
	"io"
	"net"
	"sync"
)

// relay passes the connections of a listener on to a server.
type relay struct {
	cancel context.CancelFunc
	done   sync.WaitGroup
}

func startRelay(listener net.Listener, dial func(context.Context) (net.Conn, error)) *relay {
	ctx, cancel := context.WithCancel(context.Background())
	r := &relay{cancel: cancel}
	context.AfterFunc(ctx, func() { listener.Close() })
	r.done.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			r.done.Go(func() { r.join(ctx, client, dial) })
		}
	})
	return r
}

func (r *relay) join(ctx context.Context, client net.Conn, dial func(context.Context) (net.Conn, error)) {
	defer client.Close()
	server, err := dial(ctx)
	if err != nil {
		return
	}
	defer server.Close()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	for to, from := range map[net.Conn]net.Conn{client: server, server: client} {
		r.done.Go(func() {
			_, _ = io.Copy(to, from) // Either end learns of a failure by the close.
			hangUp()
		})
	}
	<-ctx.Done()
}

// stop closes the listener and every connection.
func (r *relay) stop() {
	r.cancel()
	r.done.Wait()
}
