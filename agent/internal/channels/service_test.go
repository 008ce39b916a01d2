package channels

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// memory is a driver that holds what it is given, and checks what it is told is old.
type memory struct {
	dataplane.Driver
	items   map[string]intent.Item
	failure error
}

func (m *memory) Put(_ context.Context, old, item intent.Item) error {
	if !intent.Equal(old, m.items[item.Key()]) {
		return errors.New("old is not what the driver holds")
	}
	if m.failure == nil {
		m.items[item.Key()] = item
	}
	return m.failure
}

func (m *memory) Delete(_ context.Context, item intent.Item) error {
	if m.failure == nil {
		delete(m.items, item.Key())
	}
	return m.failure
}

func (m *memory) Dump(context.Context) ([]intent.Item, error) {
	var items []intent.Item
	for _, key := range slices.Sorted(maps.Keys(m.items)) {
		items = append(items, m.items[key])
	}
	return items, nil
}

func (m *memory) expect(t *testing.T, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	for _, item := range m.items {
		if ch, ok := item.(*intent.Channel); ok {
			got[ch.Name] = ch.Placement.SlotMap
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("the driver has %v, want %v", got, want)
	}
}

func channel(name string, slots uint32) *intent.Channel {
	return &intent.Channel{Name: name, Carrier: "line", Type: pb.ChannelType_MTN, Slots: slots, VLAN: 1}
}

func placed(name string, slots uint32, slotMap string) *intent.Channel {
	ch := channel(name, slots)
	ch.Placement = intent.Placement{Kbps: 5e6 * uint64(slots), Overhead: 24, SlotMap: slotMap}
	return ch
}

// start gives a new service a driver with a carrier of five slots and some channels.
func start(t *testing.T, channels ...intent.Item) (*Service, *memory, []intent.Item) {
	m := &memory{items: map[string]intent.Item{}}
	for _, item := range append(channels, &intent.Carrier{Name: "line", Type: pb.ChannelType_MTN, Interface: "east", Slots: 5, PortKbps: 25e6}) {
		m.items[item.Key()] = item
	}
	s := New(service.Env{Next: m, Log: slog.New(slog.DiscardHandler)})
	dumped, err := s.Dump(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return s, m, dumped
}

func TestTheBooksFollowTheDriver(t *testing.T) {
	s, m, dumped := start(t, placed("a", 2, "2,4"))
	if !intent.Equal(dumped[1], channel("a", 2)) {
		t.Errorf("the reconciler is shown %+v", dumped[1])
	}
	failure := errors.New("the driver fails")
	expect := func(got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	m.failure = failure
	expect(s.Put(t.Context(), channel("a", 2), channel("a", 5)), failure)
	expect(s.Delete(t.Context(), channel("a", 2)), failure)
	m.failure = nil
	expect(s.Put(t.Context(), nil, channel("b", 2)), nil)
	expect(s.Put(t.Context(), channel("a", 2), channel("a", 4)), dataplane.ErrRefused)
	m.expect(t, map[string]string{"a": "2,4", "b": "1,3"})
	expect(s.Delete(t.Context(), channel("b", 2)), nil)
	expect(s.Put(t.Context(), channel("a", 2), channel("a", 3)), nil)
	m.expect(t, map[string]string{"a": "1-2,4"})
}

func TestSlotMapsThatDisagreeAreMended(t *testing.T) {
	_, m, dumped := start(t, placed("a", 1, "2"), placed("b", 2, "2-3"), placed("c", 1, "1"), placed("d", 1, "9-x"), placed("e", 1, "1"))
	m.expect(t, map[string]string{"a": "2", "b": "3-4", "c": "1", "d": "5"})
	if len(dumped) != len(m.items) {
		t.Errorf("the dump has %d of the driver's %d items", len(dumped), len(m.items))
	}
}
