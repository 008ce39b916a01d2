package etcd_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
)

const (
	database = "member/snap/db"
	logFile  = "member/wal/0000000000000000-0000000000000000.wal"
	pageSize = 4096
	// keys is enough for the server to have taken a snapshot, past which the log
	// alone cannot make the database anew.
	keys = 600
)

// stored returns the two files of a server that has been written to.
func stored(t *testing.T) map[string][]byte {
	dir := t.TempDir()
	server := start(t, dir, "127.0.0.1:0")
	client := server.Client()
	for i := range keys {
		_, err := client.Put(t.Context(), fmt.Sprint("key", i), strings.Repeat("v", 100))
		must(t, err)
	}
	must(t, server.Close())
	files := map[string][]byte{}
	for _, name := range []string{database, logFile} {
		data, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		files[name] = data
	}
	// Most of the log is space that was set aside.
	files[logFile] = files[logFile][:1<<20]
	return files
}

func TestDamagedDataIsNamedAndLeftAlone(t *testing.T) {
	t.Parallel()
	whole := stored(t)
	noise := func(data []byte) []byte {
		_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It cannot fail.
		return data
	}
	within := func(from, to int, damage func([]byte)) func([]byte) []byte {
		return func(data []byte) []byte {
			damage(data[from:min(to, len(data))])
			return data
		}
	}
	for name, c := range map[string]struct {
		file   string
		damage func([]byte) []byte
	}{
		"no database":               {database, func([]byte) []byte { return nil }},
		"an empty database":         {database, func([]byte) []byte { return []byte{} }},
		"noise for a database":      {database, noise},
		"a database cut short":      {database, func(data []byte) []byte { return data[:4*pageSize] }},
		"noise in the pages":        {database, within(2*pageSize, 1<<30, func(b []byte) { noise(b) })},
		"zeros in the pages":        {database, within(2*pageSize, 1<<30, func(b []byte) { clear(b) })},
		"no log":                    {logFile, func([]byte) []byte { return nil }},
		"noise for a log":           {logFile, noise},
		"a log cut short":           {logFile, func(data []byte) []byte { return data[:8*pageSize] }},
		"a bit flipped in the log":  {logFile, func(data []byte) []byte { data[bytes.Index(data, []byte("key7"))] ^= 1; return data }},
		"a block zeroed in the log": {logFile, within(pageSize, 2*pageSize, func(b []byte) { clear(b) })},
	} {
		t.Run(name, func(t *testing.T) {
			dir, files := t.TempDir(), map[string][]byte{database: whole[database], logFile: whole[logFile]}
			files[c.file] = c.damage(bytes.Clone(files[c.file]))
			for file, data := range files {
				if must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o700)); data != nil {
					must(t, os.WriteFile(filepath.Join(dir, file), data, 0o600))
				}
			}
			_, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: dir, Listen: "127.0.0.1:0"})
			wantError(t, err, dir+" is damaged")
			wantError(t, err, "restore the folder from a backup")
			for file, data := range files {
				if now, _ := os.ReadFile(filepath.Join(dir, file)); !bytes.Equal(now, data) {
					t.Errorf("%s was changed", file)
				}
			}
		})
	}
}

func TestTheServerCompactsItself(t *testing.T) {
	t.Parallel()
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true, History: 200 * time.Millisecond})
	must(t, err)
	defer func() { must(t, server.Close()) }()
	client := server.Client()
	first, err := client.Put(t.Context(), "k", "old")
	must(t, err)
	_, err = client.Put(t.Context(), "k", "new")
	for end := time.Now().Add(time.Minute); !errors.Is(err, rpctypes.ErrCompacted); time.Sleep(20 * time.Millisecond) {
		if must(t, err); time.Now().After(end) {
			t.Fatal("the old value is still there")
		}
		_, err = client.Get(t.Context(), "k", clientv3.WithRev(first.Header.GetRevision()))
	}
}
