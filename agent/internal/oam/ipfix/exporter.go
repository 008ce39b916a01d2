package ipfix

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

const (
	queueSize    = 4096
	writeTimeout = time.Second
)

// Exporter sends copies to a collector. Nothing that it does can hold up its callers.
type Exporter struct {
	collector     atomic.Pointer[netip.AddrPort]
	queue         chan dataplane.Punt
	sent, dropped atomic.Uint64

	// The rest is Run's.
	log       *slog.Logger
	complaint rate.Sometimes
	conn      *net.UDPConn
	to        netip.AddrPort
	stream    stream
}

// NewExporter returns an exporter without a collector.
func NewExporter(log *slog.Logger) *Exporter {
	e := &Exporter{queue: make(chan dataplane.Punt, queueSize), log: log, complaint: rate.Sometimes{Interval: time.Minute}}
	e.SetCollector(netip.AddrPort{})
	return e
}

// SetCollector says where the copies go. The zero value ends the export.
func (e *Exporter) SetCollector(collector netip.AddrPort) { e.collector.Store(&collector) }

// Records counts those that were sent, and those that were dropped for a full
// queue or a failure to send.
func (e *Exporter) Records() (sent, dropped uint64) { return e.sent.Load(), e.dropped.Load() }

// Offer queues a copy if there is a collector.
func (e *Exporter) Offer(punt dataplane.Punt) {
	if !e.collector.Load().IsValid() {
		return
	}
	select {
	case e.queue <- punt:
	default:
		e.dropped.Add(1)
	}
}

// Run exports until ctx ends. Records share a message only if they were waiting.
func (e *Exporter) Run(ctx context.Context) {
	defer e.hangUp()
	var records []byte
	var count uint64
	for {
		select {
		case <-ctx.Done():
			return
		case punt := <-e.queue:
			var ok bool
			before := len(records)
			if records, ok = appendRecord(records, punt); !ok {
				e.dropped.Add(1)
				break
			}
			if len(records) > maxRecords && count > 0 {
				e.export(records[:before], count)
				records, count = append(records[:0], records[before:]...), 0
			}
			count++
		}
		if count > 0 && len(e.queue) == 0 {
			e.export(records, count)
			records, count = records[:0], 0
		}
	}
}

func (e *Exporter) export(records []byte, count uint64) {
	if to := *e.collector.Load(); to != e.to {
		e.hangUp()
		e.to, e.stream = to, stream{}
	}
	if !e.to.IsValid() {
		return
	}
	err := e.write(records)
	if errors.Is(err, syscall.ECONNREFUSED) {
		// That was about an earlier message, and the collector may have come since.
		err = e.write(records)
	}
	e.stream.sequence += uint32(count)
	if err == nil {
		e.sent.Add(count)
		return
	}
	e.dropped.Add(count)
	// The address that the socket chose may be gone.
	e.hangUp()
}

func (e *Exporter) write(records []byte) (err error) {
	if e.conn == nil {
		e.conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(e.to))
	}
	now := time.Now()
	if err == nil {
		err = e.conn.SetWriteDeadline(now.Add(writeTimeout))
	}
	if err == nil {
		_, err = e.conn.Write(e.stream.message(records, now))
	}
	if err != nil {
		e.stream.templateDue = time.Time{}
		e.complaint.Do(func() { e.log.Warn("the IPFIX collector is not reached", "collector", e.to, "error", err) })
	}
	return err
}

func (e *Exporter) hangUp() {
	if e.conn != nil {
		e.conn.Close()
		e.conn = nil
	}
}
