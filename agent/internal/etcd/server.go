package etcd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	"go.etcd.io/etcd/client/pkg/v3/transport"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
)

// DefaultAddress is where the embedded server listens unless it is moved.
const DefaultAddress = "127.0.0.1:2379"

// The embedded server takes a whole file in one transaction. Other servers
// default to 128 operations and 1.5 MiB.
const (
	MaxTxnOps       = 1 << 20
	MaxRequestBytes = 256 << 20
)

// ServerConfig describes the embedded server.
type ServerConfig struct {
	// Dir keeps the data. It is made if need be.
	Dir string
	// Listen is address:port or unix:///path; DefaultAddress if empty. Port 0
	// takes a free one.
	Listen string
	// With these three the server speaks TLS and demands a client certificate.
	// Without them it listens only on loopback or a socket.
	CertFile, KeyFile, ClientCAFile string
	// Volatile skips fsync, for data that need not outlive a power cut.
	Volatile bool
	// Log gets the server's errors; slog.Default() if nil.
	Log *slog.Logger
}

// Server is a running embedded etcd: one member, with no peer port, that speaks
// only gRPC for its data, which no web page can.
type Server struct {
	etcd     *embed.Etcd
	lock     *fileutil.LockedFile
	endpoint string
	mute     func()
}

// Start runs a server and returns when it is ready.
func Start(ctx context.Context, c ServerConfig) (*Server, error) {
	s, err := start(ctx, c)
	if err != nil {
		return nil, fmt.Errorf("embedded etcd: %w", err)
	}
	return s, nil
}

func start(ctx context.Context, c ServerConfig) (*Server, error) {
	listen, err := c.listenURL(ctx)
	if err != nil {
		return nil, err
	}
	s := &Server{}
	if s.lock, err = lockDir(c.Dir); err != nil {
		return nil, err
	}
	logger, mute := serverLogger(cmp.Or(c.Log, slog.Default()))
	s.mute = mute
	config := c.embedded(listen)
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(logger)
	if s.etcd, err = embed.StartEtcd(config); err != nil {
		if errors.Is(err, syscall.EADDRINUSE) {
			err = inUse(listen.Host)
		}
		return nil, errors.Join(err, s.lock.Close())
	}
	if listen.Host != "" {
		listen.Host = s.etcd.Clients[0].Addr().String()
	}
	s.endpoint = listen.Scheme + "://" + listen.Host + listen.Path
	select {
	case <-s.etcd.Server.ReadyNotify():
		return s, nil
	case err = <-s.etcd.Err():
	case <-ctx.Done():
		err = ctx.Err()
	}
	return nil, errors.Join(err, s.Close())
}

func (c ServerConfig) embedded(listen url.URL) *embed.Config {
	config := embed.NewConfig()
	config.Dir = c.Dir
	config.ListenPeerUrls = nil
	config.ListenClientUrls, config.AdvertiseClientUrls = []url.URL{listen}, []url.URL{listen}
	config.ClientTLSInfo = transport.TLSInfo{
		CertFile: c.CertFile, KeyFile: c.KeyFile, TrustedCAFile: c.ClientCAFile, ClientCertAuth: c.ClientCAFile != "",
	}
	config.EnableGRPCGateway = false
	config.CORS = map[string]struct{}{"none": {}}
	config.HostWhitelist = map[string]struct{}{"localhost": {}, "127.0.0.1": {}, "::1": {}}
	config.MaxTxnOps, config.MaxRequestBytes = MaxTxnOps, MaxRequestBytes
	config.AutoCompactionMode, config.AutoCompactionRetention = embed.CompactorModePeriodic, "5m"
	config.QuotaBackendBytes = 8 << 30
	// etcd formats all of a slow request for its warning, even if that is not logged.
	config.WarningApplyDuration, config.WarningUnaryRequestDuration = time.Hour, time.Hour
	config.UnsafeNoFsync = c.Volatile
	// A lone member has no one to wait for before it elects itself.
	config.TickMs, config.ElectionMs = 100, 500
	return config
}

func (c ServerConfig) listenURL(ctx context.Context) (url.URL, error) {
	secure := c.CertFile+c.KeyFile+c.ClientCAFile != ""
	if secure && (c.CertFile == "" || c.KeyFile == "" || c.ClientCAFile == "") {
		return url.URL{}, errors.New("TLS needs all of a certificate, its key and the clients' CA")
	}
	listen := cmp.Or(c.Listen, DefaultAddress)
	if path, ok := socketPath(listen); ok {
		if secure {
			return url.URL{}, errors.New("a socket is guarded by its file's permissions; leave the TLS files out")
		}
		return socketURL(ctx, path)
	}
	address, err := netip.ParseAddrPort(strings.Replace(listen, "localhost:", "127.0.0.1:", 1))
	switch {
	case err != nil:
		return url.URL{}, fmt.Errorf("cannot listen on %q: write address:port or unix:///path", listen)
	case secure:
		return url.URL{Scheme: "https", Host: address.String()}, nil
	case !address.Addr().IsLoopback():
		return url.URL{}, fmt.Errorf("%s is not a loopback address, so clients must show certificates: "+
			"give --etcd-cert-file, --etcd-key-file and --etcd-client-ca-file", address)
	}
	return url.URL{Scheme: "http", Host: address.String()}, nil
}

// socketURL makes sure that at most a dead socket is at path, because etcd
// removes whatever it finds there.
func socketURL(ctx context.Context, path string) (url.URL, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return url.URL{}, err
	}
	if most := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return url.URL{}, fmt.Errorf("the socket path %s is longer than the %d bytes that Linux allows", path, most)
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSocket {
		return url.URL{}, fmt.Errorf("%s exists and is not a socket; choose another path", path)
	}
	if conn, err := new(net.Dialer).DialContext(ctx, "unix", path); err == nil {
		return url.URL{}, errors.Join(inUse(path), conn.Close())
	}
	return url.URL{Scheme: "unix", Path: path}, nil
}

func inUse(address string) error {
	return fmt.Errorf("%s is in use: if an etcd runs there, use it with --etcd %[1]s; otherwise move with --etcd-listen", address)
}

// lockDir turns a second server away, which would wait for the database for
// ever.
func lockDir(dir string) (*fileutil.LockedFile, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w; choose another --data-dir", err)
	}
	lock, err := fileutil.TryLockFile(filepath.Join(dir, "lock"), os.O_WRONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fileutil.ErrLocked) {
		err = fmt.Errorf("another agent keeps its data in %s", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose another --data-dir", err)
	}
	return lock, nil
}

// Endpoint returns the URL at which the server listens.
func (s *Server) Endpoint() string { return s.endpoint }

// Client returns a new client that calls the server without a connection.
func (s *Server) Client() *clientv3.Client { return v3client.New(s.etcd.Server) }

// Stopped is closed when the server has stopped, for whatever reason.
func (s *Server) Stopped() <-chan struct{} { return s.etcd.Server.StopNotify() }

// Close stops the server. Close its clients first, or it waits for them a while.
func (s *Server) Close() error {
	s.mute()
	s.etcd.Close()
	return s.lock.Close()
}
