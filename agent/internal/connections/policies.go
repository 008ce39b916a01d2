package connections

import (
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/connections/protocol"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// entrance is how traffic gets into a connection.
type entrance struct {
	connection *intent.Connection
	first      netip.Addr
	// policy is what the data plane has under the binding SID, if anything.
	policy *intent.Policy
}

func (e *entrance) intact() bool {
	return !e.connection.BSID.IsValid() || intent.Equal(e.policy, e.connection.Policy(e.first))
}

// Enter implements protocol.Host.
func (p *plane) Enter(c *intent.Connection, first netip.Addr) error {
	e := p.entrances[c.Name]
	if e == nil {
		e = &entrance{}
	}
	if e.policy != nil && e.policy.BSID != c.BSID {
		if err := p.delete(e.policy); err != nil {
			return err
		}
		e.policy = nil
	}
	if c.BSID.IsValid() {
		policy, old := c.Policy(first), orNone(e.policy)
		if old == nil {
			old = p.leftovers.items[policy.Key()]
		}
		if !intent.Equal(old, policy) {
			if err := p.put(old, policy); err != nil {
				return err
			}
		}
		e.policy = policy
		delete(p.leftovers.items, policy.Key())
	}
	e.connection, e.first, p.entrances[c.Name] = c, first, e
	return nil
}

// leave undoes Enter.
func (p *plane) leave(name string) error {
	if e := p.entrances[name]; e != nil && e.policy != nil {
		if err := p.delete(e.policy); err != nil {
			return err
		}
	}
	delete(p.entrances, name)
	return nil
}

// entersConnection reports whether a policy is as a connection would have made it.
func (p *plane) entersConnection(policy *intent.Policy) bool {
	if len(policy.Lists) != 1 || len(policy.Lists[0].Segments) != 2 {
		return false
	}
	first, final := policy.Lists[0].Segments[0], policy.Lists[0].Segments[1]
	entry := p.have[first]
	return entry != nil && protocol.AtHead(entry) && intent.Equal(policy, (&intent.Connection{BSID: policy.BSID, Final: final}).Policy(first))
}
