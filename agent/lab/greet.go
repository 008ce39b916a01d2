package lab

import (
	"context"
	"net/netip"
	"sync"
	"time"
)

const (
	discardPort  = 9
	greetingTime = 2 * time.Second
)

// Greet makes each host known to its gateways, since VPP drops a packet for a neighbour
// that it has yet to resolve. A gateway that does not answer is no error.
func (l *Lab) Greet(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for _, n := range l.Nodes {
		if n.Kind != Host {
			continue
		}
		for _, r := range n.spec.Routes {
			greetings.Go(func() { n.greet(ctx, r.Via) })
		}
	}
}

// greet sends a datagram, and waits for the gateway to refuse it.
func (n *Node) greet(ctx context.Context, gateway netip.Addr) {
	conn, err := n.DialContext(ctx, "udp", netip.AddrPortFrom(gateway, discardPort).String())
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.Write(nil); err == nil {
		_, _ = conn.Read(make([]byte, 1))
	}
}
