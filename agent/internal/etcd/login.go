package etcd

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// login gets a client its tokens over a connection that has none. By itself the client
// sends the old token with the request for a new one. etcd 3.4.23 refuses that once it
// has forgotten the token, and the client would stay locked out for good.
type login struct {
	clientv3.Auth
	anonymous clientv3.Auth
}

func (l login) Authenticate(ctx context.Context, name, password string) (*clientv3.AuthenticateResponse, error) {
	return l.anonymous.Authenticate(ctx, name, password)
}

// newClient is clientv3.New for a client that can always log in again.
func newClient(config clientv3.Config) (*clientv3.Client, error) {
	client, err := clientv3.New(config)
	if err != nil || config.Username == "" {
		return client, err
	}
	config.Username, config.Password = "", ""
	anonymous, err := clientv3.New(config)
	if err != nil {
		_ = client.Close()
		return nil, err
	}
	// Close reports the cancellation that it causes itself.
	context.AfterFunc(client.Ctx(), func() { _ = anonymous.Close() })
	client.Auth = login{client.Auth, anonymous.Auth}
	return client, nil
}
