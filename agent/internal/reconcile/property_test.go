package reconcile_test

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
)

// The seed is fixed unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

// universe has few keys, so that its values often need and exclude each other.
func universe() []write {
	all := []write{vrf, port("a"), route("c:1::/64", "a"), route("c:1::/64", "b"), end("A::1"), end("b::1")}
	for name, other := range map[string]string{"a": "b", "b": "a"} {
		all = append(all, loopback(name, ""), loopback(name, "unnumbered: {interfaceWithIp: "+other+"}"),
			loopback(name, `ipAddresses: ["a::1/64"]`), loopback(name, `vrf: 7, ipAddresses: ["d::1/64"]`),
			endX("a::1", name), flow(name, "a::7"), flow(name, "a::8"))
	}
	all = append(all, end("a::1"), end("a::"), sid("a::", "prefixLength: 80, endFunctionM: {}"),
		sid("a::1", `installationVrfId: 7, endFunctionB6Encaps: {policyBsid: "b::1"}`))
	for _, bsid := range []string{"b::1", "b::2"} {
		all = append(all, policy(bsid, ""), policy(bsid, encapsulating), policy(bsid, encapsulating+", installationVrfId: 7"))
		for _, name := range []string{"x", "y", "z"} {
			all = append(all, steering(name, bsid, "c:1::/64"), steering(name, bsid, "c:2::/64"), steering(name, bsid, "192.0.2.0/24"))
		}
	}
	slices.SortFunc(all, func(a, b write) int { return strings.Compare(a.key+a.value, b.key+b.value) })
	return all
}

func revisions() *rapid.Generator[[]write] {
	values := rapid.SampledFrom(universe())
	one := rapid.OneOf(values, values, values, values, rapid.Map(values, write.deleted), rapid.Map(values, write.deleted), rapid.Map(values, write.broken))
	return rapid.SliceOfNDistinct(one, 1, 6, func(w write) string { return w.key })
}

func TestAnySequenceConverges(t *testing.T) {
	revision := revisions()
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			r := newRig(t)
			t.Repeat(map[string]func(*rapid.T){
				"":        func(*rapid.T) { r.audit() },
				"write":   func(t *rapid.T) { r.commit(revision.Draw(t, "writes")...) },
				"rewrite": func(t *rapid.T) { r.commit(revision.Draw(t, "writes")...) },
				"relist":  func(t *rapid.T) { r.store(revision.Draw(t, "writes")...); r.list() },
				"offline": func(t *rapid.T) { r.restart(revision.Draw(t, "writes")...) },
				"restart": func(*rapid.T) {
					// Who came first is not stored, so a restart may favour another of two
					// conflicting values that are both out of the data plane.
					settled := !r.conflicts()
					r.calls()
					if r.restart(); settled {
						r.wantCalls()
					}
				},
				"drift": func(t *rapid.T) {
					lost := revision.Draw(t, "lost")
					r.plane.meddle(func() {
						for _, w := range lost {
							delete(r.plane.items, intent.CanonicalKey(w.key))
						}
					})
					r.plane.signal()
					r.wait(3 * time.Second)
				},
				"faults": func(t *rapid.T) {
					faults := rapid.SliceOf(rapid.SampledFrom([]error{nil, errBroken, dataplane.ErrUnavailable})).Draw(t, "faults")
					r.plane.meddle(func() {
						r.plane.fault = func(string) (err error) {
							if len(faults) > 0 {
								err, faults = faults[0], faults[1:]
							}
							return err
						}
					})
					r.commit(revision.Draw(t, "writes")...)
					r.commit(revision.Draw(t, "writes")...)
					r.failOn("", nil)
					r.wait(time.Minute)
				},
			})
			for _, key := range slices.Sorted(maps.Keys(r.values)) {
				r.commit(write{key: key})
				r.audit()
			}
		})
	})
}

// conflicts reports whether a valid value is refused.
func (r *rig) conflicts() bool {
	for key, v := range r.values {
		if v.Item != nil && r.status(key).State == invalid {
			return true
		}
	}
	return false
}

// audit checks, at rest, that every status is true and that the plane holds
// what it should.
func (r *rig) audit() {
	r.plane.mu.Lock()
	defer r.plane.mu.Unlock()
	if len(r.statuses) != len(r.values) {
		r.t.Fatalf("there are %d statuses for %d values", len(r.statuses), len(r.values))
	}
	inForce := map[string]bool{}
	for key, v := range r.values {
		s := r.status(key)
		if lie := r.lie(v, s); lie != "" || s.Revision != v.Revision {
			r.t.Fatalf("%s at revision %d: %s: %+v", key, v.Revision, lie, s)
		}
		if s.State == configured || strings.Contains(s.Error, "stays in force") {
			inForce[intent.CanonicalKey(key)] = true
		}
	}
	if got, want := slices.Sorted(maps.Keys(r.plane.items)), slices.Sorted(maps.Keys(inForce)); !slices.Equal(got, want) {
		r.t.Fatalf("the plane holds %q, but the statuses say %q", got, want)
	}
	for key, item := range r.plane.items {
		if labels := unmet(item, r.plane.items); labels != nil {
			r.t.Fatalf("%s is held without %q", key, labels)
		}
	}
	if want, sound := r.model(); sound && !maps.EqualFunc(r.plane.items, want, intent.Satisfies) {
		r.t.Fatalf("the plane holds %q, want %q", slices.Sorted(maps.Keys(r.plane.items)), slices.Sorted(maps.Keys(want)))
	}
}

// lie says what is untrue of a status, if anything is.
func (r *rig) lie(v reconcile.Value, s reconcile.Status) string {
	held := r.plane.items[intent.CanonicalKey(v.Key)]
	switch {
	case v.Item == nil:
		if s.State != invalid {
			return "the value is not valid"
		}
	case s.State == configured:
		if !intent.Equal(held, v.Item) {
			return fmt.Sprintf("the plane holds %+v", held)
		}
	case s.State == pending:
		if labels := slices.Compact(unmet(v.Item, r.plane.items)); held != nil || !slices.Equal(labels, s.Details) {
			return fmt.Sprintf("it lacks %q", labels)
		}
	case s.State == invalid:
		for _, other := range r.values {
			if holder := intent.CanonicalKey(other.Key); holder == intent.CanonicalKey(s.Details[0]) && other.Key != v.Key {
				old := r.plane.items[holder]
				if holder == v.Item.Key() || other.Item != nil && clash(v.Item, other.Item) || old != nil && clash(v.Item, old) {
					return ""
				}
			}
		}
		return "there is no such conflict"
	default:
		return "it is not at rest"
	}
	return ""
}

// model returns what the plane must hold, whatever the history, if the values
// are sound: all valid and free of conflicts.
func (r *rig) model() (held map[string]intent.Item, sound bool) {
	var items []intent.Item
	for _, v := range r.values {
		if v.Item == nil || slices.ContainsFunc(items, func(o intent.Item) bool { return o.Key() == v.Item.Key() || clash(o, v.Item) }) {
			return nil, false
		}
		items = append(items, v.Item)
	}
	held = map[string]intent.Item{}
	for range items {
		for _, item := range items {
			if unmet(item, held) == nil {
				held[item.Key()] = item
			}
		}
	}
	return held, true
}
