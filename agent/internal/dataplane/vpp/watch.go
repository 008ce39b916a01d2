package vpp

import (
	"maps"
	"sync"

	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// watch is what other goroutines know of the agent's interfaces: enough to tell
// the events that the agent caused from the rest, and to name counters.
type watch struct {
	mu    sync.Mutex
	links map[ifIndex]expectation
}

type expectation struct {
	name    string
	enabled bool
	// awaitsQueues marks a memif with settings for the queues that each new peer
	// brings.
	awaitsQueues bool
}

func expectationOf(item *intent.Interface, have *interfaceState) expectation {
	_, memif := item.Link.(intent.Memif)
	return expectation{name: item.Name, enabled: have.enabled(), awaitsQueues: memif && len(item.RxModes)+len(item.RxPlacements) > 0}
}

func (w *watch) expect(index ifIndex, e expectation) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.links[index] = e
}

func (w *watch) setEnabled(index ifIndex, enabled bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	e := w.links[index]
	e.enabled = enabled
	w.links[index] = e
}

func (w *watch) forget(index ifIndex) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.links, index)
}

func (w *watch) keepOnly(names map[ifIndex]string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.links, func(index ifIndex, e expectation) bool { return names[index] != e.name })
}

func (w *watch) snapshot() map[ifIndex]expectation {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.links)
}

// surprises reports whether an event calls for a Dump.
func (w *watch) surprises(event *interfaces.SwInterfaceEvent) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	e, watched := w.links[event.SwIfIndex]
	if event.Deleted {
		delete(w.links, event.SwIfIndex)
	}
	linkUp := event.Flags&interface_types.IF_STATUS_API_FLAG_LINK_UP != 0
	return watched && (event.Deleted || isEnabled(event.Flags) != e.enabled || linkUp && e.awaitsQueues)
}
