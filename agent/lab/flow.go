package lab

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// FlowPayload is the usual size of a flow's datagrams, which hold their number, repeated.
	FlowPayload = 64
	// probeNumber marks a datagram that is not counted.
	probeNumber = 1<<64 - 1
)

// Flow is a stream of numbered UDP datagrams between the sockets of two hosts.
// One goroutine may send while others read the tally.
type Flow struct {
	sender, receiver *net.UDPConn
	to               netip.AddrPort
	size             int
	opened           time.Time
	done             chan struct{}
	probed           chan struct{}

	mu    sync.Mutex
	tally Tally
	// seen has an entry for each datagram sent.
	seen []bool
	// sentAt has the same entries, counted from opened, and delays one for each delivery.
	sentAt, delays []time.Duration
	// next is one more than the highest number received.
	next int
}

// Tally is what the receiving host has counted.
type Tally struct {
	Sent int `json:"sent"`
	// Delivered counts the numbers that came, and Lost those that have not.
	Delivered int `json:"delivered"`
	Lost      int `json:"lost"`
	// Duplicated counts datagrams whose number had come before.
	Duplicated int `json:"duplicated"`
	// OutOfOrder counts delivered datagrams that came after a higher number.
	OutOfOrder int `json:"outOfOrder"`
	// Corrupted counts datagrams that the flow never sent.
	Corrupted int `json:"corrupted"`
	// InFlight is the part of Lost that was sent after the highest number that came.
	InFlight int `json:"-"`
}

// NewFlow opens a flow from one host to an address of another.
func NewFlow(from, to *Namespace, address netip.Addr) (*Flow, error) {
	return NewSizedFlow(from, to, address, FlowPayload)
}

// NewSizedFlow is NewFlow for datagrams of another size, which is rounded up to a
// multiple of 8.
func NewSizedFlow(from, to *Namespace, address netip.Addr, size int) (*Flow, error) {
	f := &Flow{size: max(size+7, 8) &^ 7, opened: time.Now(), done: make(chan struct{}), probed: make(chan struct{}, 1)}
	var err error
	if f.receiver, err = to.listenUDP(address); err != nil {
		return nil, err
	}
	f.to = netip.AddrPortFrom(address, f.receiver.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	// The sender is not connected, so that an ICMP error does not fail a later send.
	if f.sender, err = from.listenUDP(netip.IPv6Unspecified()); err != nil {
		return nil, errors.Join(err, f.receiver.Close())
	}
	go f.receive()
	return f, nil
}

func (n *Namespace) listenUDP(address netip.Addr) (conn *net.UDPConn, err error) {
	if err := n.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		return err
	}); err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		failure := raw.Control(func(fd uintptr) { err = enlarge(int(fd)) })
		err = errors.Join(err, failure)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func (f *Flow) datagram(number uint64) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, number), f.size/8)
}

func (f *Flow) receive() {
	defer close(f.done)
	buffer := make([]byte, 2*f.size)
	for n, err := f.receiver.Read(buffer); err == nil; n, err = f.receiver.Read(buffer) {
		f.count(binary.BigEndian.Uint64(buffer), buffer[:n])
	}
}

func (f *Flow) count(number uint64, payload []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch intact := bytes.Equal(payload, f.datagram(number)); {
	case intact && number == probeNumber:
		select {
		case f.probed <- struct{}{}:
		default:
		}
	case !intact || number >= uint64(len(f.seen)):
		f.tally.Corrupted++
	case f.seen[number]:
		f.tally.Duplicated++
	default:
		f.seen[number] = true
		f.tally.Delivered++
		f.delays = append(f.delays, time.Since(f.opened)-f.sentAt[number])
		if int(number) < f.next {
			f.tally.OutOfOrder++
		}
		f.next = max(f.next, int(number)+1)
	}
}

// Probe sends uncounted datagrams until one arrives, which leaves the neighbours
// on the way resolved.
func (f *Flow) Probe(ctx context.Context) error {
	select {
	case <-f.probed:
	default:
	}
	for {
		if _, err := f.sender.WriteToUDPAddrPort(f.datagram(probeNumber), f.to); err != nil {
			return err
		}
		select {
		case <-f.probed:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("nothing reaches %s: %w", f.to.Addr(), ctx.Err())
		case <-time.After(2 * pollInterval):
		}
	}
}

// Send sends the next count datagrams at once.
func (f *Flow) Send(count int) error {
	f.mu.Lock()
	first := len(f.seen)
	f.seen = append(f.seen, make([]bool, count)...)
	f.sentAt = append(f.sentAt, slices.Repeat([]time.Duration{time.Since(f.opened)}, count)...)
	f.mu.Unlock()
	for i := range count {
		if _, err := f.sender.WriteToUDPAddrPort(f.datagram(uint64(first+i)), f.to); err != nil {
			return err
		}
	}
	return nil
}

// Pace sends a datagram at each interval until ctx ends.
func (f *Flow) Pace(ctx context.Context, interval time.Duration) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ; ctx.Err() == nil; <-ticker.C {
		if err := f.Send(1); err != nil {
			return err
		}
	}
	return nil
}

// Tally returns the counts so far. Datagrams still on their way count as lost.
func (f *Flow) Tally() Tally {
	f.mu.Lock()
	defer f.mu.Unlock()
	t := f.tally
	t.Sent, t.Lost, t.InFlight = len(f.seen), len(f.seen)-t.Delivered, len(f.seen)-f.next
	return t
}

// Close closes the sockets. The tally stays.
func (f *Flow) Close() error {
	err := errors.Join(f.sender.Close(), f.receiver.Close())
	<-f.done
	return err
}
