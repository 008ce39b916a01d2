// Package metrics shows the agent and its data plane to Prometheus.
package metrics

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	"github.com/sixrail/sixrail/agent/internal/status"
	"github.com/sixrail/sixrail/agent/internal/version"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Sources are what is read at each scrape.
type Sources struct {
	Driver             dataplane.Driver
	Board              *status.Board
	Health, EtcdHealth func() error
}

// Metrics is one agent's registry.
type Metrics struct {
	// Lists counts the full reads of etcd.
	Lists prometheus.Counter

	registry             *prometheus.Registry
	operations, requests *prometheus.CounterVec
	txns                 *prometheus.HistogramVec
}

// New registers every metric.
func New(s Sources) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		scrape.Source(s.agent), scrape.Source(s.counters),
	)
	auto := promauto.With(registry)
	m := &Metrics{
		registry: registry,
		Lists:    auto.NewCounter(prometheus.CounterOpts{Name: "sixrail_etcd_lists_total", Help: "Full reads of the intents."}),
		operations: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "sixrail_operations_total", Help: "Changes made to the data plane.",
		}, []string{"operation", "result"}),
		requests: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "sixrail_http_requests_total", Help: "REST requests that were let in.",
		}, []string{"method", "code"}),
		txns: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "sixrail_transaction_duration_seconds", Help: "Runs of the reconciler.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 10),
		}, []string{"cause"}),
	}
	for _, operation := range []pb.TxnOperation{pb.TxnOperation_CREATE, pb.TxnOperation_UPDATE, pb.TxnOperation_DELETE} {
		m.operation(reconcile.Outcome{Operation: operation})
		m.operation(reconcile.Outcome{Operation: operation, Failed: true})
	}
	return m
}

// Add registers a service's metrics.
func (m *Metrics) Add(source scrape.Source) { m.registry.MustRegister(source) }

func (m *Metrics) operation(o reconcile.Outcome) prometheus.Counter {
	result := "ok"
	if o.Failed {
		result = "failed"
	}
	return m.operations.WithLabelValues(strings.ToLower(o.Operation.String()), result)
}

// Observe counts a transaction.
func (m *Metrics) Observe(txn *reconcile.Txn) {
	m.txns.WithLabelValues(string(txn.Cause)).Observe(txn.Stop.Sub(txn.Start).Seconds())
	for outcome, n := range txn.Counts {
		m.operation(outcome).Add(float64(n))
	}
}

// Handler serves the metrics. A scrape of a large node is costly, so only a few
// run at once.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: 8})
}

// CountRequests counts the requests to a handler.
func (m *Metrics) CountRequests(h http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(m.requests, h)
}

var (
	buildInfo = scrape.Describe("build_info", "The versions of the agent and of its data plane.", "version", "dataplane", "dataplane_version")
	ready     = scrape.Describe("ready", "Whether /readiness says that all is well.")
	etcdUp    = scrape.Describe("etcd_up", "Whether etcd answers and is being watched.")
	intents   = scrape.Describe("intents", "Values in etcd.", "kind", "state")
	backlog   = scrape.Describe("status_backlog", "Statuses that wait to be written to etcd.")
	limit     = scrape.Describe("limit", "The node's limits.", "name")
)

var states = []pb.ValueState{
	pb.ValueState_CONFIGURED, pb.ValueState_PENDING, pb.ValueState_INVALID,
	pb.ValueState_FAILED, pb.ValueState_RETRYING, pb.ValueState_UNIMPLEMENTED,
}

func (s Sources) agent(out scrape.Sink) {
	info := s.Driver.Info()
	out.Gauge(buildInfo, 1, version.Version, info.Name, info.Version)
	out.Flag(ready, s.Health() == nil)
	out.Flag(etcdUp, s.EtcdHealth() == nil)
	out.Gauge(backlog, float64(s.Board.Unsent()))
	for name, n := range intent.Limits() {
		out.Gauge(limit, float64(n), name)
	}
	counts := s.Board.Counts()
	for _, kind := range intent.Kinds {
		for _, state := range states {
			out.Gauge(intents, float64(counts[status.Class{Kind: kind, State: state}]), kind.Name, state.String())
		}
	}
	out.Gauge(intents, float64(counts[status.Class{State: pb.ValueState_UNIMPLEMENTED}]), "unknown", pb.ValueState_UNIMPLEMENTED.String())
}
