package agent

import (
	"context"
	"net/netip"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/channels"
	"github.com/sixrail/sixrail/agent/internal/connections"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/protection"
	"github.com/sixrail/sixrail/agent/internal/reservations"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

// stackServices puts the services on the data plane, and returns the top layer.
func (a *agent) stackServices(plane service.Plane) dataplane.Driver {
	policies := &policyIndex{Driver: plane, held: map[netip.Addr]*intent.Policy{}}
	env := service.Env{
		Next: policies, Plane: plane, Policy: policies.find,
		Report: a.board.Report, NodeChanged: func() { wake.Signal(a.transacted) }, Log: a.Log,
	}
	add := func(s service.Service) { a.services, env.Next = append(a.services, s), s }
	a.channel = ach6.New(env)
	add(a.channel)
	a.protection = protection.New(env, a.channel, a.Signalling.Key, a.Protection)
	add(a.protection)
	books := bandwidth.New(env)
	add(books)
	add(connections.New(env, books.Connections, a.Signalling))
	add(channels.New(env))
	add(reservations.New(env, a.channel, a.protection, books.Reservations, a.Signalling))
	a.oam = oam.New(env)
	add(a.oam)
	return env.Next
}

// policyIndex lies just above the data plane and knows every policy in it.
type policyIndex struct {
	dataplane.Driver
	mu   sync.Mutex
	held map[netip.Addr]*intent.Policy
}

func (x *policyIndex) find(bsid netip.Addr) *intent.Policy {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.held[bsid]
}

func (x *policyIndex) Put(ctx context.Context, old, item intent.Item) error {
	err := x.Driver.Put(ctx, old, item)
	if p, ok := item.(*intent.Policy); ok && err == nil {
		x.mu.Lock()
		defer x.mu.Unlock()
		x.held[p.BSID] = p
	}
	return err
}

func (x *policyIndex) Delete(ctx context.Context, item intent.Item) error {
	err := x.Driver.Delete(ctx, item)
	if p, ok := item.(*intent.Policy); ok && err == nil {
		x.mu.Lock()
		defer x.mu.Unlock()
		delete(x.held, p.BSID)
	}
	return err
}

func (x *policyIndex) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := x.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	clear(x.held)
	for _, item := range items {
		if p, ok := item.(*intent.Policy); ok {
			x.held[p.BSID] = p
		}
	}
	return items, nil
}
