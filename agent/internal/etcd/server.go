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
	"sync/atomic"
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
	// History is how long superseded values are kept; five minutes if 0.
	History time.Duration
	// Log gets the server's errors; slog.Default() if nil.
	Log *slog.Logger
}

// Server is a running embedded etcd: one member, with no peer port, that speaks
// only gRPC for its data, which no web page can.
type Server struct {
	etcd          *embed.Etcd
	dir, endpoint string
	lock          *fileutil.LockedFile
	mute          func()
	// life ends at Close, or with the failure that the server cannot outlive.
	life    context.Context
	end     context.CancelCauseFunc
	closing atomic.Bool
	// short says what the server lacks room in, if anything.
	short atomic.Pointer[error]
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
	s := &Server{dir: c.Dir}
	if s.lock, err = lockDir(c.Dir); err != nil {
		return nil, err
	}
	if err := checkData(c.Dir); err != nil {
		return nil, errors.Join(explainStorage(c.Dir, err), s.lock.Close())
	}
	s.life, s.end = context.WithCancelCause(context.Background())
	logger, mute := serverLogger(cmp.Or(c.Log, slog.Default()), func(err error) { s.end(explainStorage(c.Dir, err)) })
	s.mute = mute
	config := c.embedded(listen)
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(logger)
	if err := s.within(func() error { return s.launch(ctx, config) }); err != nil {
		s.end(err)
		return nil, errors.Join(err, s.lock.Close())
	}
	if listen.Host != "" {
		listen.Host = s.etcd.Clients[0].Addr().String()
	}
	s.endpoint = listen.Scheme + "://" + listen.Host + listen.Path
	go s.guardSpace(s.life)
	go func() {
		if <-s.etcd.Server.StopNotify(); !s.closing.Load() {
			s.end(errors.New("it has stopped by itself; see the log"))
		}
	}()
	return s, nil
}

// within runs a step that never returns if the server fails meanwhile.
func (s *Server) within(step func() error) error {
	done := make(chan error, 1)
	go func() { done <- step() }()
	select {
	case err := <-done:
		return err
	case <-s.life.Done():
		return context.Cause(s.life)
	}
}

func (s *Server) launch(ctx context.Context, config *embed.Config) (err error) {
	if s.etcd, err = embed.StartEtcd(config); err != nil {
		return s.explainStart(config.ListenClientUrls[0], err)
	}
	select {
	case <-s.etcd.Server.ReadyNotify():
		s.checkSpace(ctx)
		return nil
	case err = <-s.etcd.Err():
	case <-ctx.Done():
		err = ctx.Err()
	}
	s.mute()
	s.etcd.Close()
	return err
}

func (s *Server) explainStart(listen url.URL, err error) error {
	switch _, listening := errors.AsType[*net.OpError](err); {
	case errors.Is(err, syscall.EADDRINUSE):
		return inUse(listen.Host)
	case listening:
		return fmt.Errorf("%w; choose another --etcd-listen", err)
	}
	return explainStorage(s.dir, err)
}

func (c ServerConfig) embedded(listen url.URL) *embed.Config {
	config := embed.NewConfig()
	config.Dir = c.Dir
	config.ListenPeerUrls = nil
	config.ListenClientUrls, config.AdvertiseClientUrls = []url.URL{listen}, []url.URL{listen}
	config.ClientTLSInfo = c.tls()
	config.EnableGRPCGateway = false
	config.CORS = map[string]struct{}{"none": {}}
	config.HostWhitelist = map[string]struct{}{"localhost": {}, "127.0.0.1": {}, "::1": {}}
	config.MaxTxnOps, config.MaxRequestBytes = MaxTxnOps, MaxRequestBytes
	config.AutoCompactionMode, config.AutoCompactionRetention = embed.CompactorModePeriodic, cmp.Or(c.History, 5*time.Minute).String()
	config.QuotaBackendBytes = quota
	// An entry of the log can be a whole file. By default 5,000 stay in memory, for
	// followers that this server does not have, and 10,000 and more on the disk.
	config.SnapshotCatchUpEntries, config.SnapshotCount, config.MaxWalFiles = 1, 500, 2
	// etcd formats all of a slow request for its warning, even if that is not logged.
	config.WarningApplyDuration, config.WarningUnaryRequestDuration = time.Hour, time.Hour
	config.UnsafeNoFsync = c.Volatile
	// A lone member has no one to wait for before it elects itself.
	config.TickMs, config.ElectionMs = 100, 500
	return config
}

func (c ServerConfig) tls() transport.TLSInfo {
	return transport.TLSInfo{CertFile: c.CertFile, KeyFile: c.KeyFile, TrustedCAFile: c.ClientCAFile, ClientCertAuth: c.ClientCAFile != ""}
}

func (c ServerConfig) listenURL(ctx context.Context) (url.URL, error) {
	secure := c.CertFile+c.KeyFile+c.ClientCAFile != ""
	if secure && (c.CertFile == "" || c.KeyFile == "" || c.ClientCAFile == "") {
		return url.URL{}, errors.New("TLS needs all of a certificate, its key and the clients' CA")
	}
	if secure {
		if _, err := c.tls().ServerConfig(); err != nil {
			return url.URL{}, fmt.Errorf("TLS: %w", err)
		}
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

// Endpoint returns the URL at which the server listens.
func (s *Server) Endpoint() string { return s.endpoint }

// Client returns a new client that calls the server without a connection.
func (s *Server) Client() *clientv3.Client { return v3client.New(s.etcd.Server) }

// Stopped is closed when the server has stopped, for whatever reason. Calls by its
// Client may then hang, whatever their contexts say.
func (s *Server) Stopped() <-chan struct{} { return s.life.Done() }

// Close stops the server, or returns the failure that has stopped it. Close its
// clients first, or it waits for them a while.
func (s *Server) Close() error {
	s.mute()
	s.closing.Store(true)
	err := context.Cause(s.life)
	if err == nil {
		err = s.within(func() error {
			s.etcd.Close()
			return nil
		})
	}
	if s.end(nil); err != nil {
		err = fmt.Errorf("embedded etcd: %w", err)
	}
	return errors.Join(err, s.lock.Close())
}
