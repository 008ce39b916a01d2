package linux

import (
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// flow is a merge flow. It is changed in place, under the forwarder's lock.
type flow struct {
	id     uint32
	core   core.Flow
	item   *intent.MergeFlow
	policy *policy
	port   *port
	// deadline is when its held packets are next due, or core.Never.
	deadline time.Duration
	// waiting is set while it is on the forwarder's list of such flows.
	waiting bool
}

func (d *Driver) putFlow(item *intent.MergeFlow) (err error) {
	config := core.FlowConfig{
		SIDs: item.SIDs, Copies: item.Copies, Output: core.ToLookup, Window: item.Window, ResetTimeout: item.ResetTimeout,
		OrderDepth: item.Ordering.MaxPackets, OrderDelay: item.Ordering.MaxDelay,
	}
	var (
		into *policy
		out  *port
	)
	if item.Policy.IsValid() {
		config.Output = core.ToPolicy
		into, err = d.policy(item.Policy)
	} else if item.Interface != "" {
		config.Output = core.ToInterface
		out, err = d.port(item.Interface)
	}
	if err != nil {
		return err
	}
	f := d.forwarder
	f.change(func() {
		m, existed := d.flows[item.Name]
		if !existed {
			m = f.newFlow()
		} else if m.item.Ordering != item.Ordering || m.policy != into || m.port != out {
			f.flush(m)
		}
		if err = m.core.Set(config); err == nil {
			d.flows[item.Name], m.item, m.policy, m.port = m, item, into, out
		} else if !existed {
			f.freeFlow(m)
		}
	})
	return refused(err)
}

func (d *Driver) deleteFlow(name string) {
	if m := d.flows[name]; m != nil {
		delete(d.flows, name)
		d.forwarder.change(func() {
			d.forwarder.flush(m)
			d.forwarder.freeFlow(m)
		})
	}
}

func (f *forwarder) newFlow() *flow {
	id, _ := f.flowIDs.take(1<<32 - 1)
	f.flows = setAt(f.flows, id, &flow{id: id, core: f.node.NewFlow(id), deadline: core.Never})
	return f.flows[id]
}

func (f *forwarder) freeFlow(m *flow) {
	m.core.Free()
	f.flows[m.id] = nil
	f.flowIDs.give(m.id)
}

// review looks for latent errors in every flow.
func (f *forwarder) review() {
	for _, m := range f.flows {
		if m != nil {
			m.core.Review()
		}
	}
}
