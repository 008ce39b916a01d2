package etcd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// ErrUnreachable is wrapped by a failure to connect that may pass by itself.
var ErrUnreachable = errors.New("etcd does not answer")

const defaultDialTimeout = 5 * time.Second

// Connect returns a client once etcd has answered, which it must do within the
// dial timeout. Without endpoints it goes to DefaultAddress. The client
// reconnects by itself until it is closed; ctx bounds only this call.
func Connect(ctx context.Context, c Config) (*clientv3.Client, error) {
	config, err := c.client()
	if err != nil {
		return nil, err
	}
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, end)()
	config.Context = life
	client, err := newClient(config)
	if err == nil {
		if err = greet(ctx, client, config.DialTimeout); err == nil {
			return client, nil
		}
		_ = client.Close()
	}
	end()
	where := strings.Join(config.Endpoints, ", ")
	if errors.Is(err, rpctypes.ErrAuthFailed) {
		return nil, fmt.Errorf("etcd at %s refuses the user %q: check username and password-file", where, c.Username)
	}
	return nil, fmt.Errorf("%w at %s: %w", ErrUnreachable, where, err)
}

// greet waits for any answer. It goes below the client's own calls, which hide
// the cause of a timeout, such as a certificate that does not verify.
func greet(ctx context.Context, client *clientv3.Client, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request := &etcdserverpb.RangeRequest{Key: []byte(Root), Serializable: true}
	_, err := etcdserverpb.NewKVClient(client.ActiveConnection()).Range(ctx, request, grpc.WaitForReady(true))
	switch s := status.Convert(err); s.Code() {
	case codes.DeadlineExceeded, codes.Unavailable, codes.Canceled:
		return errors.New(strings.TrimPrefix(s.Message(), "latest balancer error: "))
	default:
		return nil
	}
}

func (c Config) client() (clientv3.Config, error) {
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, 2*time.Second
	config := clientv3.Config{
		Endpoints:   slices.Clone(c.Endpoints),
		DialTimeout: cmp.Or(time.Duration(c.DialTimeout), defaultDialTimeout),
		// These take the client away from a member that has frozen.
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 3 * time.Second,
		MaxCallSendMsgSize:   2 * MaxRequestBytes,
		DialOptions:          []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: defaultDialTimeout})},
		Logger:               zap.NewNop(),
		Username:             c.Username,
	}
	if len(config.Endpoints) == 0 {
		config.Endpoints = []string{DefaultAddress}
	}
	for i, endpoint := range config.Endpoints {
		if path, ok := socketPath(endpoint); ok {
			config.Endpoints[i] = "unix:" + path
			continue
		}
		address := strings.TrimPrefix(strings.TrimPrefix(endpoint, "http://"), "https://")
		if _, port, err := net.SplitHostPort(address); err != nil || port == "" || strings.HasPrefix(port, "//") {
			return config, fmt.Errorf("%q is not an etcd endpoint: write host:port, https://host:port or unix:///path", endpoint)
		}
	}
	var err error
	if config.TLS, err = c.tls(); err != nil {
		return config, fmt.Errorf("TLS for etcd: %w", err)
	}
	config.Password, err = c.password()
	return config, err
}

func (c Config) tls() (*tls.Config, error) {
	if c.InsecureTransport || c.CertFile+c.KeyFile+c.CAFile == "" && !c.InsecureSkipTLSVerify {
		return nil, nil
	}
	if (c.CertFile == "") != (c.KeyFile == "") {
		return nil, errors.New("cert-file and key-file go together; set both or neither")
	}
	return transport.TLSInfo{
		CertFile: c.CertFile, KeyFile: c.KeyFile, TrustedCAFile: c.CAFile, InsecureSkipVerify: c.InsecureSkipTLSVerify,
	}.ClientConfig()
}

func (c Config) password() (string, error) {
	if (c.Username == "") != (c.PasswordFile == "") {
		return "", errors.New("etcd's username and password-file go together; set both or neither")
	}
	if c.Username == "" {
		return "", nil
	}
	data, err := os.ReadFile(c.PasswordFile)
	if err != nil {
		return "", fmt.Errorf("etcd's password-file: %w", err)
	}
	password := strings.TrimRight(string(data), "\r\n")
	if password == "" {
		return "", fmt.Errorf("etcd's password-file %s is empty", c.PasswordFile)
	}
	return password, nil
}

// socketPath returns the path in unix:///path, unix:path or /path.
func socketPath(address string) (string, bool) {
	if rest, ok := strings.CutPrefix(address, "unix:"); ok {
		return strings.TrimPrefix(rest, "//"), true
	}
	return address, strings.HasPrefix(address, "/")
}

// TooLarge reports whether a server refused a transaction for its size.
func TooLarge(err error) bool {
	cause := rpctypes.Error(err)
	return errors.Is(cause, rpctypes.ErrTooManyOps) || errors.Is(cause, rpctypes.ErrRequestTooLarge) ||
		status.Code(err) == codes.ResourceExhausted && !errors.Is(cause, rpctypes.ErrNoSpace) && !errors.Is(cause, rpctypes.ErrTooManyRequests)
}

// Interrupted reports whether a request failed with a member or an election, so that
// it may or may not have been applied and another try may work. The client repeats
// no transaction by itself, not even one that only reads.
func Interrupted(err error) bool {
	if cause, ok := errors.AsType[rpctypes.EtcdError](rpctypes.Error(err)); ok {
		return cause.Code() == codes.Unavailable
	}
	return status.Code(err) == codes.Unavailable
}
