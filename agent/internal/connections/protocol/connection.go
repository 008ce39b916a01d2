package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// drainTime is how long an old path is left to the packets that are on it.
const drainTime = time.Second

// connection is an intent at its head end.
type connection struct {
	*intent.Connection
	// first is its label here, which the node chose if picked is set.
	first  netip.Addr
	picked bool
	// entry is nil while no path carries the traffic.
	entry  *intent.LabelSwap
	expiry schedule.Timer
	// held is the bandwidth of the path that carries the traffic.
	held bandwidth.Demand
	// active is the path to which entry leads. It is nil for an adopted entry.
	wanted, active *path
	expired        bool
	status         *pb.ConnectionStatus
}

// Connect takes a new or a changed connection. After an error nothing has changed.
func (n *Node) Connect(now time.Time, want *intent.Connection) error {
	n.Now = now
	c, known := n.connections[want.Name]
	if !known {
		c = &connection{}
		c.expiry.Fire = func() { n.expire(c) }
		if c.entry = n.inherited[headTag(want.Name)]; c.entry != nil {
			_, label := intent.SplitLabel(c.entry.In)
			c.first, c.picked = c.entry.In, label >= firstSignalled
			c.held = n.books.Demand(c.first)
		}
	}
	if err := n.place(c, want); err != nil {
		return err
	}
	if !known && c.entry != nil {
		delete(n.inherited, c.entry.Tag)
		n.Set(&c.expiry, schedule.Lifetime(want.Refresh))
	}
	rerated := known && demandOf(c.Connection) != demandOf(want)
	c.Connection, n.connections[want.Name] = want, c
	if p := n.pathFor(c); p != c.wanted {
		if c.wanted != c.active {
			n.abandon(c.wanted, 0)
		}
		c.wanted, c.expired = p, false
	}
	if rerated {
		c.wanted.fallback, c.wanted.refusal = false, wire.Failure{}
		n.restart(c.wanted, 0)
	}
	n.report(c)
	return nil
}

// place gives a connection the label that `want` calls for, and its traffic. A
// label that the node picked stays for as long as its SID is the right one.
func (n *Node) place(c *connection, want *intent.Connection) error {
	first, err := n.firstFor(c, want)
	if err != nil {
		return err
	}
	entry := c.entry
	if entry != nil {
		moved := *entry
		moved.In, entry = first, &moved
		err = n.install(entry, want.Hops[0].SID, bandwidthOf(want, c.held), n.displacer(c))
	}
	if err == nil {
		err = n.host.Enter(want, first)
	}
	unused := first
	if err == nil {
		unused, c.first, c.picked, c.entry = c.first, first, !want.First.IsValid(), entry
	}
	if unused.IsValid() && unused != c.first {
		n.free(unused)
	}
	return err
}

func (n *Node) firstFor(c *connection, want *intent.Connection) (netip.Addr, error) {
	own := n.sids[want.Hops[0].SID]
	if own == nil {
		return netip.Addr{}, fmt.Errorf("hops[0].sid: %s is no End.Copc SID of this node", want.Hops[0].SID)
	}
	switch sid, _ := intent.SplitLabel(c.first); {
	case want.First.IsValid() && want.First == c.first, !want.First.IsValid() && c.picked && sid == own.DataSID:
		return c.first, nil
	case want.First.IsValid():
		if err := n.Vacant(want.First); err != nil {
			return netip.Addr{}, fmt.Errorf("firstSid: %w", err)
		}
		n.labels.used[want.First] = true
		return want.First, nil
	}
	first, ok := n.labels.pick(own.DataSID, 0)
	if !ok {
		return first, errors.New("the node has no free label")
	}
	return first, nil
}

// carry puts the traffic on a path that was just confirmed.
func (n *Node) carry(c *connection, p *path, confirm *wire.Message) error {
	entry := swap(c.first, p.link, confirm, headTag(c.Name))
	if err := n.install(entry, c.Hops[0].SID, p.request.Bandwidth, n.displacer(c)); err != nil {
		return err
	}
	if c.active != p {
		n.abandon(c.active, drainTime)
	}
	c.entry, c.active, c.held, c.expired = entry, p, p.request.Bandwidth.Demand, false
	n.Set(&c.expiry, schedule.Lifetime(p.request.Refresh))
	return n.place(c, c.Connection)
}

// expire stops the traffic before the next hop can give its label to another.
func (n *Node) expire(c *connection) {
	n.Stop(&c.expiry)
	n.remove(c.first)
	if c.active != c.wanted {
		n.abandon(c.active, 0)
	}
	c.entry, c.active, c.held, c.expired = nil, nil, bandwidth.Demand{}, true
	n.report(c)
}

// Disconnect releases a connection, if the node has one of that name.
func (n *Node) Disconnect(now time.Time, name string) {
	c := n.connections[name]
	if n.Now = now; c == nil {
		return
	}
	n.Stop(&c.expiry)
	n.free(c.first)
	n.abandon(c.wanted, 0)
	n.abandon(c.active, 0)
	delete(n.connections, name)
	n.stats.Connections[c.status.GetState()]--
	n.host.Report(c.Connection, nil)
}

func (n *Node) report(c *connection) {
	status := c.describe()
	if proto.Equal(status, c.status) {
		return
	}
	if c.status != nil {
		n.stats.Connections[c.status.GetState()]--
	}
	c.status = status
	n.stats.Connections[status.GetState()]++
	n.host.Report(c.Connection, status)
}

func (c *connection) describe() *pb.ConnectionStatus {
	s := &pb.ConnectionStatus{Error: cmp.Or(c.wanted.failure, c.wanted.refusal).Describe(c.Hops)}
	switch p := c.active; {
	case p == nil && c.entry == nil && (c.expired || s.GetError() != ""):
		s.State, s.Error = pb.ConnectionStatus_DOWN, cmp.Or(s.GetError(), "no refresh was confirmed in time")
	case p == nil:
		s.State = pb.ConnectionStatus_SETTING_UP
	case p.broken():
		s.State, s.Error = pb.ConnectionStatus_DOWN, cmp.Or(s.GetError(), p.failure.Describe(p.request.Hops))
	case p != c.wanted || c.held != demandOf(c.Connection):
		s.State = pb.ConnectionStatus_REROUTING
	default:
		s.State = pb.ConnectionStatus_UP
	}
	if p := c.active; p != nil {
		for i, in := range append([]netip.Addr{c.first}, p.record...) {
			s.Hops = append(s.Hops, &pb.ConnectionStatus_Hop{Sid: p.request.Hops[i].SID.String(), InSid: in.String()})
		}
	}
	return s
}
