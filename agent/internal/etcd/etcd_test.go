package etcd_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/sixrail/sixrail/agent/internal/etcd"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got the error %v, want one with %q", err, part)
	}
}

func start(t *testing.T, dir, listen string) *etcd.Server {
	t.Helper()
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: dir, Listen: listen, Volatile: true})
	must(t, err)
	return server
}

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestDataOutlivesTheServerAndItsAddress(t *testing.T) {
	dir := t.TempDir()
	server := start(t, dir, "unix://"+filepath.Join(dir, "s"))
	client, err := etcd.Connect(t.Context(), etcd.Config{Endpoints: []string{server.Endpoint()}, DialTimeout: etcd.Duration(time.Minute)})
	must(t, err)
	_, err = client.Put(t.Context(), "k", strings.Repeat("v", 5<<20))
	must(t, err)
	must(t, client.Close())
	must(t, server.Close())

	server = start(t, dir, "localhost:0")
	got, err := server.Client().Get(t.Context(), "k")
	must(t, err)
	if len(got.Kvs) != 1 || len(got.Kvs[0].GetValue()) != 5<<20 {
		t.Errorf("the value did not come back whole")
	}
	must(t, server.Close())
}

func TestServerRefuses(t *testing.T) {
	dir, socket := t.TempDir(), filepath.Join(t.TempDir(), "s")
	tcp, unix := start(t, dir, "127.0.0.1:0"), start(t, t.TempDir(), socket)
	defer func() { must(t, errors.Join(tcp.Close(), unix.Close())) }()

	for _, c := range []struct {
		config etcd.ServerConfig
		want   string
	}{
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: strings.TrimPrefix(tcp.Endpoint(), "http://")}, "is in use"},
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: socket}, "is in use"},
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: write(t, "precious")}, "is not a socket"},
		{etcd.ServerConfig{Dir: dir, Listen: "127.0.0.1:0"}, "another agent keeps its data"},
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: "192.0.2.1:2379"}, "clients must show certificates"},
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: "192.0.2.1:2379", CertFile: "c", KeyFile: "k"}, "the clients' CA"},
		{etcd.ServerConfig{Dir: t.TempDir(), Listen: "2379"}, "write address:port"},
	} {
		_, err := etcd.Start(t.Context(), c.config)
		wantError(t, err, c.want)
	}

	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, tcp.Endpoint()+"/v3/kv/put", strings.NewReader(`{"key":"aw==","value":"dg=="}`))
	must(t, err)
	reply, err := http.DefaultClient.Do(request)
	must(t, err)
	must(t, reply.Body.Close())
	if reply.StatusCode != http.StatusNotFound {
		t.Errorf("a write as a browser could send it got %s", reply.Status)
	}
}

func TestConnectFails(t *testing.T) {
	absent := []string{"unix://" + filepath.Join(t.TempDir(), "s")}
	_, err := etcd.Connect(t.Context(), etcd.Config{Endpoints: absent, DialTimeout: etcd.Duration(50 * time.Millisecond)})
	if !errors.Is(err, etcd.ErrUnreachable) {
		t.Errorf("without a server: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = etcd.Connect(ctx, etcd.Config{Endpoints: absent, DialTimeout: etcd.Duration(time.Hour)})
	wantError(t, err, "canceled")
	for want, c := range map[string]etcd.Config{
		"not an etcd endpoint": {Endpoints: []string{"ftp://localhost"}},
		"key-file go together": {Endpoints: absent, CertFile: "c"},
		"password-file go":     {Endpoints: absent, Username: "u"},
		"is empty":             {Endpoints: absent, Username: "u", PasswordFile: write(t, "\n")},
	} {
		_, err := etcd.Connect(t.Context(), c)
		wantError(t, err, want)
	}
}

func TestLoadConfig(t *testing.T) {
	t.Setenv("ETCD_ENDPOINTS", "env1:1, env2:1")
	for _, c := range []struct {
		file string
		flag []string
		want etcd.Config
	}{
		{"", nil, etcd.Config{Endpoints: []string{"env1:1", "env2:1"}}},
		{"endpoints: [file:1]\ndial-timeout: 1000000000\nallow-delayed-start: true", nil, etcd.Config{Endpoints: []string{"file:1"}, DialTimeout: 1e9}},
		{"endpoints: [file:1]\ndial-timeout: 2s\nca-file: ca", []string{"flag:1"}, etcd.Config{Endpoints: []string{"flag:1"}, DialTimeout: 2e9, CAFile: "ca"}},
	} {
		t.Setenv("ETCD_CONFIG", write(t, c.file))
		got, err := etcd.LoadConfig(c.flag)
		must(t, err)
		if diff := cmp.Diff(c.want, got); diff != "" {
			t.Errorf("%q:\n%s", c.file, diff)
		}
	}
	for file, want := range map[string]string{"endpoint: a": `"endpoint" is not a setting`, "password: x": "password-file", "dial-timeout: soon": "line 1"} {
		t.Setenv("ETCD_CONFIG", write(t, file))
		_, err := etcd.LoadConfig(nil)
		wantError(t, err, want)
	}
}

func TestKeys(t *testing.T) {
	label, key, ok := etcd.Split(etcd.Prefix("r1") + etcd.StatusKey("config/vpp/v2/interfaces/a/b"))
	if !ok || label != "r1" || key != "config-status/vpp/v2/interfaces/a/b" {
		t.Errorf("got %q, %q, %v", label, key, ok)
	}
	must(t, etcd.CheckLabel("zürich-1.example"))
	for _, label := range []string{"", "a/b", "a b", "a\n", "\xff", strings.Repeat("a", 254)} {
		wantError(t, etcd.CheckLabel(label), "is not a node label")
	}
}
