package agent

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestAFloodOfRequestsLeavesNoQueue(t *testing.T) {
	t.Parallel()
	const clients, admitted = 200, 68
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		a.Apply(t, manySIDs(50))
		goroutines := a.Metric(t, "go_goroutines")
		ctx, stop := context.WithCancel(harness.Context(t))
		defer stop()
		var flood sync.WaitGroup

		// These announce the largest body and send none of it.
		refusals := make(chan int, clients)
		for range clients {
			conn, err := a.DialContext(ctx, "tcp", lab.AgentAddress)
			harness.Must(t, err)
			context.AfterFunc(ctx, func() { conn.Close() })
			fmt.Fprintf(conn, "PUT /configuration HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", 32<<20)
			flood.Go(func() {
				if response, err := http.ReadResponse(bufio.NewReader(conn), nil); err == nil {
					refusals <- response.StatusCode
					response.Body.Close()
				}
			})
		}
		for range clients - admitted {
			select {
			case code := <-refusals:
				if code != http.StatusTooManyRequests {
					t.Fatalf("a write beyond the queue got %d", code)
				}
			case <-ctx.Done():
				t.Fatal("the writes beyond the queue were not refused")
			}
		}

		// These each have the data plane read back.
		var served atomic.Int32
		for range clients {
			flood.Go(func() {
				for range 3 {
					switch code, body, err := call(t, a.HTTP(), http.MethodGet, agentURL+"/dump/vpp/v2/srv6/localsids", "", nil); code {
					case ok:
						served.Add(1)
					case http.StatusTooManyRequests:
						time.Sleep(10 * time.Millisecond)
					default:
						t.Errorf("a dump got %d %s %v", code, body, err)
					}
				}
			})
		}
		a.Apply(t, manySIDs(51))
		a.Get(t, "/readiness")
		stop()
		if flood.Wait(); served.Load() < admitted {
			t.Errorf("only %d dumps were served", served.Load())
		}
		harness.Eventually(t, func() error {
			if now := a.Metric(t, "go_goroutines"); now > goroutines+5 {
				return fmt.Errorf("the agent had %v goroutines and has %v", goroutines, now)
			}
			return nil
		})
		if code, body := a.Request(t, http.MethodPut, "/configuration", manySIDs(52)); code != ok {
			t.Errorf("a write after the flood: %d %s", code, body)
		}
	})
}
