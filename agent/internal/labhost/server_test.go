package labhost

import (
	"encoding/json"
	"net"
	"path/filepath"
	"runtime"
	"testing"
	"weak"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestDownKeepsItsConnection(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	address := &net.UnixAddr{Name: filepath.Join(t.TempDir(), "s")}
	listener, err := net.ListenUnix("unix", address)
	must(err)
	defer listener.Close()
	client, err := net.DialUnix("unix", nil, address)
	must(err)
	defer client.Close()
	must(json.NewEncoder(client).Encode(Request{Action: Down}))
	conn, err := listener.AcceptUnix()
	must(err)

	l, held := &hosted{Lab: new(lab.Lab)}, weak.Make(conn)
	defer runtime.KeepAlive(l)
	if down := l.answer(conn); !down {
		t.Fatal("the lab stays up")
	}
	if runtime.GC(); held.Value() == nil {
		t.Error("the connection is collected, and so closed")
	}
}
