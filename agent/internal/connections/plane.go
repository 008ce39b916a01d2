package connections

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/connections/protocol"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// plane is the protocol's Host: it keeps the data plane as signalling wants it.
type plane struct {
	env service.Env
	// ctx is that of the step in progress.
	ctx context.Context
	// away is why the driver may not be programmed until the next Dump.
	away error

	// want and have are the signalled entries, and amiss those that may differ.
	want, have map[netip.Addr]*intent.LabelSwap
	amiss      map[netip.Addr]bool
	// interfaces and tables, the End.XCopd SIDs, are what entries can use now.
	interfaces map[string]bool
	tables     map[netip.Addr]bool

	// entrances are by the connection's name.
	entrances map[string]*entrance
	leftovers *leftovers
	ways      service.Ways
}

func newPlane(env service.Env, left *leftovers) *plane {
	return &plane{
		env: env, away: dataplane.ErrUnavailable, leftovers: left, entrances: map[string]*entrance{},
		want: map[netip.Addr]*intent.LabelSwap{}, have: map[netip.Addr]*intent.LabelSwap{}, amiss: map[netip.Addr]bool{},
		interfaces: map[string]bool{}, tables: map[netip.Addr]bool{},
	}
}

func (p *plane) put(old, item intent.Item) error {
	return p.call(func() error { return p.env.Next.Put(p.ctx, old, item) })
}

func (p *plane) delete(item intent.Item) error {
	return p.call(func() error { return p.env.Next.Delete(p.ctx, item) })
}

// call keeps the driver's rule that a Dump follows ErrUnavailable, whichever of the
// reconciler and signalling met it.
func (p *plane) call(program func() error) error {
	if p.away != nil {
		return fmt.Errorf("%w until it is read back", dataplane.ErrUnavailable)
	}
	err := program()
	if errors.Is(err, dataplane.ErrUnavailable) {
		p.away = err
	}
	return err
}

// absorb takes in a Dump, and returns it without what signalling has programmed.
func (p *plane) absorb(items []intent.Item) []intent.Item {
	clear(p.have)
	clear(p.interfaces)
	clear(p.tables)
	byBSID := map[netip.Addr]*entrance{}
	for _, e := range p.entrances {
		if e.policy != nil {
			byBSID[e.policy.BSID], e.policy = e, nil
		}
	}
	items = slices.DeleteFunc(items, func(item intent.Item) bool {
		if entry, ok := item.(*intent.LabelSwap); ok && entry.Tag != 0 {
			p.have[entry.In], p.amiss[entry.In] = entry, true
			return true
		}
		if policy, ok := item.(*intent.Policy); ok && byBSID[policy.BSID] != nil {
			byBSID[policy.BSID].policy = policy
			return true
		}
		p.setUsable(item, true)
		return false
	})
	for in := range p.want {
		p.amiss[in] = true
	}
	return items
}

// Send implements protocol.Host.
func (p *plane) Send(table uint32, packet []byte) {
	if err := p.env.Plane.Inject(p.ctx, table, packet); err != nil {
		p.env.Log.Debug("cannot send a signalling message", "error", err)
	}
}

// Link implements protocol.Host. Signalling follows the routes, so it needs one
// also where the hop names its link.
func (p *plane) Link(table uint32, hop intent.Hop, next netip.Addr) (protocol.Link, wire.Failure) {
	way, err := p.ways.Find(p.ctx, p.env.Plane, table, next)
	link := protocol.Link{Interface: way.Interface, NextHop: way.NextHop, Source: way.Source}
	if hop.Interface != "" {
		link.Interface, link.NextHop = hop.Interface, hop.NextHop
	}
	switch {
	case errors.Is(err, dataplane.ErrNoRoute):
		return link, wire.Failure{Cause: wire.NoRoute, Detail: next.String()}
	case err != nil:
		return link, wire.Failure{Cause: wire.DataPlane, Detail: err.Error()}
	case link.Interface == "":
		return link, wire.Failure{Cause: wire.NoLink, Detail: fmt.Sprintf("the route to %s leaves by no interface intent", next)}
	case !p.interfaces[link.Interface]:
		return link, wire.Failure{Cause: wire.NoLink, Detail: fmt.Sprintf("interface %q is not in force", link.Interface)}
	}
	return link, wire.Failure{}
}

// Report implements protocol.Host.
func (p *plane) Report(c *intent.Connection, status *pb.ConnectionStatus) {
	if status == nil {
		p.env.Report(c.Key(), nil)
		return
	}
	alarm := map[pb.ConnectionStatus_State]string{
		pb.ConnectionStatus_SETTING_UP: "setting up: the path is not confirmed yet",
		pb.ConnectionStatus_REROUTING:  "rerouting: the old path carries the traffic",
		pb.ConnectionStatus_DOWN:       "down",
	}[status.GetState()]
	extra := &pb.ValueStatus{Connection: status}
	if alarm != "" {
		if status.GetError() != "" {
			alarm += ": " + status.GetError()
		}
		extra.Alarms = []string{alarm}
	}
	p.env.Report(c.Key(), extra)
}
