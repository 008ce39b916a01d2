package rollout

import (
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
)

// stage is a part of the intents that is in force on all nodes before any node gets
// the next. Whatever receives a packet has an earlier stage than what sends it.
type stage int

const (
	ports stage = iota
	routes
	receivers
	paths
	reservations
	steering
	stages
)

var stageNames = [stages]string{"interfaces and SIDs", "routes", "flows and labels", "policies", "reservations", "steering"}

func stageOf(item intent.Item) stage {
	switch item := item.(type) {
	case *intent.Route:
		return routes
	case *intent.LabelSwap:
		return receivers
	case *intent.MergeFlow:
		if item.Policy.IsValid() {
			return paths
		}
		return receivers
	case *intent.LocalSID:
		if item.Policy.IsValid() {
			return paths
		}
	case *intent.Policy, *intent.PathMonitor, *intent.ProtectionGroup, *intent.Connection:
		return paths
	case *intent.Reservation:
		return reservations
	case *intent.Steering, *intent.Probe:
		return steering
	}
	return ports
}

// step is one write to etcd. The first ones put a stage each, and the others remove
// them in the opposite order.
type step int

const steps = step(2 * stages)

func putting(s stage) step  { return step(s) }
func removing(s stage) step { return steps - 1 - step(s) }

func (s step) String() string {
	if s < step(stages) {
		return stageNames[s]
	}
	return "removal of " + stageNames[removing(stage(s))]
}

// pending reports whether a change is still to be written.
func pending(c *store.Change) bool { return c.Revision == 0 }

// schedule is one node's changes, each with its step.
type schedule struct {
	label   string
	changes []*store.Change
	when    map[*store.Change]step
}

// newSchedule takes all the changes of a node. What stands in the way of a new
// intent does not wait for its turn, but goes in the same write.
func newSchedule(label string, changes []*store.Change) *schedule {
	s := &schedule{label, changes, make(map[*store.Change]step, len(changes))}
	type destination struct {
		table  uint32
		prefix netip.Prefix
	}
	claims, holders, routed := intent.NewLedger(), map[string]step{}, map[destination]bool{}
	for _, c := range changes {
		if c.New == nil {
			continue
		}
		s.when[c] = putting(stageOf(c.New))
		if pending(c) {
			holders[c.Key], _ = s.when[c], claims.Put(c.Key, c.New.Relations().Claims)
			if r, ok := c.New.(*intent.Route); ok {
				routed[destination{r.Table, r.Destination}] = true
			}
		}
	}
	for _, c := range changes {
		if c.New != nil || c.Old == nil {
			continue
		}
		s.when[c] = removing(stageOf(c.Old))
		if conflict := claims.Check(c.Key, c.Old.Relations().Claims); conflict != nil {
			s.when[c] = holders[conflict.Holder]
		} else if r, ok := c.Old.(*intent.Route); ok && routed[destination{r.Table, r.Destination}] {
			// Side by side, the two would share the traffic.
			s.when[c] = putting(routes)
		}
	}
	return s
}

// at returns the changes of one step.
func (s *schedule) at(now step) (changes []*store.Change) {
	for _, c := range s.changes {
		if s.when[c] == now {
			changes = append(changes, c)
		}
	}
	return changes
}

// after returns the intents that the node has once a step is done.
func (s *schedule) after(now step) *document.Node {
	node := &document.Node{Label: s.label}
	for _, c := range s.changes {
		item := c.Old
		if s.when[c] <= now {
			item = c.New
		}
		if item != nil {
			node.Intents = append(node.Intents, document.Intent{Item: item, Place: document.Place{File: s.label, Path: intent.Describe(c.Key)}})
		}
	}
	return node
}
