package bandwidth

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/service"
)

// stuck is a data plane that never answers.
type stuck struct{ service.Plane }

func (stuck) Policers(ctx context.Context) ([]dataplane.PolicerState, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestAStuckDataPlaneDoesNotCostTheScrape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const prometheusGivesUp = 10 * time.Second
		start := time.Now()
		New(service.Env{Plane: stuck{}}).Metrics(make(chan prometheus.Metric, 16))
		if took := time.Since(start); took >= prometheusGivesUp {
			t.Errorf("the metrics took %s", took)
		}
	})
}
