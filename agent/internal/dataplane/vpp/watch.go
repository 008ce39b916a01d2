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
	// changing is set while the agent itself enables or disables the interface.
	changing bool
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

func (w *watch) update(index ifIndex, change func(*expectation)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if e, watched := w.links[index]; watched {
		change(&e)
		w.links[index] = e
	}
}

func (w *watch) get(index ifIndex) (e expectation, watched bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	e, watched = w.links[index]
	return e, watched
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

// onEvent runs on the connection's reader, and so must not wait for a reply.
func (s *session) onEvent(event *interfaces.SwInterfaceEvent) {
	e, watched := s.watch.get(event.SwIfIndex)
	switch {
	case !watched:
	case event.Deleted:
		s.watch.forget(event.SwIfIndex)
		s.changed()
	case e.awaitsQueues && event.Flags&interface_types.IF_STATUS_API_FLAG_LINK_UP != 0:
		s.changed()
	case !e.changing:
		go s.checkEnabled(event.SwIfIndex, e)
	}
}

// checkEnabled asks for the state, since an event does not tell a link that went
// down from an interface that was disabled. A failing link must not cost a Dump.
func (s *session) checkEnabled(index ifIndex, before expectation) {
	found, err := dump[interfaces.SwInterfaceDetails](s.alive, s.conn, &interfaces.SwInterfaceDump{SwIfIndex: index})
	if now, _ := s.watch.get(index); err == nil && len(found) == 1 && now == before && isEnabled(found[0].Flags) != now.enabled {
		s.changed()
	}
}
