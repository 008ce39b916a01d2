package reconcile_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// plane is a data plane in memory. It holds the reconciler to the Driver's
// contract, by brute force and without the reconciler's indexes.
type plane struct {
	dataplane.Driver
	changed chan struct{}

	mu    sync.Mutex
	items map[string]intent.Item
	// calls lists the attempts to write, as "put KEY" and "delete KEY", and
	// breaches the calls that broke the contract.
	calls, breaches []string
	dumps           int
	mustDump, gone  bool
	// fault, if set, may fail a call. One that is ErrUnavailable takes effect.
	fault func(call string) error
	// trusting skips the checks, whose cost grows with the number of items.
	trusting bool
}

func newPlane() *plane {
	return &plane{changed: make(chan struct{}, 1), items: map[string]intent.Item{}, mustDump: true}
}

func (p *plane) Changed() <-chan struct{} { return p.changed }

func (p *plane) signal() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

// meddle changes the plane behind the reconciler's back.
func (p *plane) meddle(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

func (p *plane) Dump(context.Context) ([]intent.Item, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.dumps++; p.gone {
		return nil, dataplane.ErrUnavailable
	}
	p.mustDump = false
	return slices.Collect(maps.Values(p.items)), nil
}

func (p *plane) Put(_ context.Context, old, item intent.Item) error {
	return p.write("put", item.Key(), old, item)
}

func (p *plane) Delete(_ context.Context, item intent.Item) error {
	return p.write("delete", item.Key(), item, nil)
}

func (p *plane) write(verb, key string, old, next intent.Item) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	call := verb + " " + intent.Describe(key)
	p.calls = append(p.calls, call)
	if p.gone {
		p.mustDump = true
		return dataplane.ErrUnavailable
	}
	if !p.trusting {
		if breach := p.check(key, old, next); breach != "" {
			p.breaches = append(p.breaches, call+": "+breach)
		}
	}
	if p.fault != nil {
		err = p.fault(call)
	}
	if p.mustDump = err == dataplane.ErrUnavailable; err == nil || p.mustDump { //nolint:errorlint // A wrapped one has no effect.
		if delete(p.items, key); next != nil {
			p.items[key] = next
		}
	}
	return err
}

func (p *plane) check(key string, old, next intent.Item) string {
	after := maps.Clone(p.items)
	if delete(after, key); next != nil {
		after[key] = next
	}
	switch {
	case p.mustDump:
		return "a dump was due first"
	case !intent.Equal(old, p.items[key]):
		return fmt.Sprintf("old is %+v, but %+v is held", old, p.items[key])
	case old != nil && next != nil && intent.Replaces(old, next):
		return "it cannot change in place"
	case next != nil && unmet(next, after) != nil:
		return "it lacks " + strings.Join(unmet(next, after), ", ")
	}
	for other, item := range after {
		if other != key && next != nil && clash(next, item) {
			return "it clashes with " + other
		}
		if other != key && len(unmet(item, after)) > len(unmet(item, p.items)) {
			return "it strands " + other
		}
	}
	return ""
}

// unmet labels the needs of an item that none of the others meets.
func unmet(item intent.Item, others map[string]intent.Item) (labels []string) {
needs:
	for _, need := range item.Relations().Needs {
		for _, provider := range others {
			for _, offer := range provider.Relations().Offers {
				covered := need.Covering && offer.Class == need.Resource.Class && offer.Prefix.Contains(need.Resource.Prefix.Addr())
				if (offer == need.Resource || covered) && (need.Accepts == nil || need.Accepts(provider)) {
					continue needs
				}
			}
		}
		labels = append(labels, need.Label)
	}
	return labels
}

func clash(a, b intent.Item) bool {
	ledger := intent.NewLedger()
	return ledger.Put("a", a.Relations().Claims) == nil && ledger.Put("b", b.Relations().Claims) != nil
}
