// Package scrape is how a part of the agent gives Prometheus its figures of the moment.
package scrape

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Describe names a metric, which gets the prefix sixrail_.
func Describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, labels, nil)
}

// timeout is within Prometheus's default scrape timeout of 10 s.
const timeout = 8 * time.Second

// Context bounds a Source's reading of the data plane, so that one which does not answer
// costs only its own metrics.
func Context() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), timeout)
}

// Source gives its metrics at each scrape.
type Source func(Sink)

// Describe says nothing, so that registering does not read the data plane.
func (Source) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s Source) Collect(metrics chan<- prometheus.Metric) { s(metrics) }

// Sink takes the metrics of one scrape. A label that Prometheus refuses costs only its metric.
type Sink chan<- prometheus.Metric

// Counter sends a count that only grows.
func (s Sink) Counter(desc *prometheus.Desc, n uint64, labels ...string) {
	s.send(desc, prometheus.CounterValue, float64(n), labels)
}

// Gauge sends a figure that may also fall.
func (s Sink) Gauge(desc *prometheus.Desc, value float64, labels ...string) {
	s.send(desc, prometheus.GaugeValue, value, labels)
}

// Seconds sends a time as a gauge.
func (s Sink) Seconds(desc *prometheus.Desc, d time.Duration, labels ...string) {
	s.Gauge(desc, d.Seconds(), labels...)
}

// Flag sends 1 or 0 as a gauge.
func (s Sink) Flag(desc *prometheus.Desc, set bool, labels ...string) {
	if set {
		s.Gauge(desc, 1, labels...)
	} else {
		s.Gauge(desc, 0, labels...)
	}
}

func (s Sink) send(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels []string) {
	m, err := prometheus.NewConstMetric(desc, kind, value, labels...)
	if err != nil {
		m = prometheus.NewInvalidMetric(desc, err)
	}
	s <- m
}
