package rest

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestAFloodFillsOnlyItsLane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var begun, refused atomic.Int32
		finish := make(chan struct{})
		handler := Admit(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			begun.Add(1)
			select {
			case <-finish:
			case <-r.Context().Done():
			}
		}))
		flood := func(ctx context.Context, line string, wantBegun, wantRefused int32) {
			t.Helper()
			begun.Store(0)
			refused.Store(0)
			method, path, _ := strings.Cut(line, " ")
			for range 100 {
				go func() {
					reply := httptest.NewRecorder()
					handler.ServeHTTP(reply, httptest.NewRequestWithContext(ctx, method, path, nil))
					if reply.Code == http.StatusTooManyRequests && reply.Header().Get("Retry-After") != "" {
						refused.Add(1)
					}
				}()
			}
			if synctest.Wait(); begun.Load() != wantBegun || refused.Load() != wantRefused {
				t.Errorf("%s: %d began and %d were refused, want %d and %d", line, begun.Load(), refused.Load(), wantBegun, wantRefused)
			}
		}
		const excess = 100 - running - waiting
		leaving, leave := context.WithCancel(t.Context())
		flood(leaving, "PUT /configuration", running, excess)
		flood(leaving, "POST /configuration/validate", 0, 100)
		flood(leaving, "GET /dump/vpp/v2/routes", running, excess)
		flood(leaving, "GET /configuration", 0, 100)
		flood(leaving, "POST /vpp/command", running, excess)
		flood(leaving, "GET /readiness", 100, 0)

		leave()
		synctest.Wait()
		flood(t.Context(), "GET /scheduler/status", running, excess)
		flood(t.Context(), "POST /vpp/command", 0, excess+running)
		close(finish)
	})
}
