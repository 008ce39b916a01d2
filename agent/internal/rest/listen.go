package rest

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/netutil"
)

// DefaultAddress is where REST listens unless it is moved.
const DefaultAddress = "127.0.0.1:9191"

const (
	shortestToken   = 16
	maxConnections  = 1024
	shutdownTimeout = 2 * time.Second
)

// Listen says where REST listens and whom it lets in.
type Listen struct {
	// Address is address:port.
	Address string
	// TokenFile holds the bearer token that requests must carry.
	TokenFile string
	// CertFile and KeyFile turn TLS on, and ClientCAFile demands client certificates.
	CertFile, KeyFile, ClientCAFile string
}

// Listener is an open port with its guard.
type Listener struct {
	net.Listener
	guard guard
	log   *slog.Logger
}

// Open checks the settings and takes the port.
func (l Listen) Open(ctx context.Context, log *slog.Logger) (*Listener, error) {
	address, err := parseAddress(l.Address)
	if err != nil {
		return nil, err
	}
	open := !address.Addr().IsLoopback()
	if open && l.TokenFile == "" && l.ClientCAFile == "" {
		return nil, fmt.Errorf("--http %s is not a loopback address, so clients must prove who they are: "+
			"give --http-token-file, or --http-client-ca-file for client certificates", l.Address)
	}
	token, err := ReadToken(l.TokenFile)
	if err != nil {
		return nil, fmt.Errorf("--http-token-file: %w", err)
	}
	secure, err := l.tls()
	if err != nil {
		return nil, fmt.Errorf("TLS for REST: %w", err)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address.String())
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use, perhaps by another agent; move REST with --http", address)
	} else if err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	listener = netutil.LimitListener(listener, maxConnections)
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	} else if open {
		log.Warn("the token crosses the network in clear; give --http-cert-file and --http-key-file")
	}
	return &Listener{listener, guard{token: token, anyHost: token != nil || l.ClientCAFile != ""}, log}, nil
}

// Loopback guards a loopback port that is open already, as Open does without a token.
func Loopback(listener net.Listener, log *slog.Logger) *Listener {
	return &Listener{Listener: netutil.LimitListener(listener, maxConnections), log: log}
}

func parseAddress(text string) (netip.AddrPort, error) {
	literal := strings.Replace(text, "localhost:", "127.0.0.1:", 1)
	if strings.HasPrefix(literal, ":") {
		literal = "0.0.0.0" + literal
	}
	address, err := netip.ParseAddrPort(literal)
	if err != nil {
		return address, fmt.Errorf("--http %q: write address:port, such as %s", text, DefaultAddress)
	}
	return address, nil
}

// ReadToken returns the bearer token in a file, or nil if there is no path.
func ReadToken(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	token, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	token = bytes.TrimSpace(bytes.TrimPrefix(token, []byte("\uFEFF")))
	if len(token) < shortestToken || bytes.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, fmt.Errorf("%s must hold one word of at least %d ASCII characters, as from: openssl rand -hex 32", path, shortestToken)
	}
	return token, nil
}

func (l Listen) tls() (*tls.Config, error) {
	if l.CertFile+l.KeyFile+l.ClientCAFile == "" {
		return nil, nil
	}
	if l.CertFile == "" || l.KeyFile == "" {
		return nil, errors.New("give both --http-cert-file and --http-key-file")
	}
	certificate, err := tls.LoadX509KeyPair(l.CertFile, l.KeyFile)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	if l.ClientCAFile == "" {
		return config, nil
	}
	authorities, err := os.ReadFile(l.ClientCAFile)
	if err != nil {
		return nil, err
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("%s holds no PEM certificate", l.ClientCAFile)
	}
	return config, nil
}

// Serve answers requests until ctx ends.
func (l *Listener) Serve(ctx context.Context, handler http.Handler) error {
	server := &http.Server{
		Handler:           l.guard.wrap(handler),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ErrorLog:          slog.NewLogLogger(l.log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      10 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l.Listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("serving REST: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if server.Shutdown(grace) == nil {
		return nil
	}
	return server.Close()
}
