package intent

import (
	"net/netip"
	"regexp"
	"strings"
)

// KindOfKey returns the kind that a key below the node's prefix belongs to, or
// nil.
func KindOfKey(key string) *Kind {
	for _, k := range Kinds {
		if key == k.Prefix || !k.Singleton() && strings.HasPrefix(key, k.Prefix) {
			return k
		}
	}
	return nil
}

// Name splits a key into what the command line calls its kind and its intent.
// A key of no known kind is its own name, and a singleton has none.
func Name(key string) (kind, name string) {
	if k := KindOfKey(key); k != nil {
		return k.Name, strings.TrimPrefix(key, k.Prefix)
	}
	return "", key
}

// Describe names an intent by its key for people, as in "sids 2001:db8::1".
func Describe(key string) string {
	kind, name := Name(key)
	return strings.TrimSpace(kind + " " + name)
}

var routeKey = regexp.MustCompile(`^((?:.*/)?vrf/\d+/dst/)([^/]+/\d+)(?:/gw/([^/]+))?/?$`)

// CanonicalKey respells the addresses in a key as Item.Key does. It tells what
// a key is about when its value cannot. It also takes vpp-agent's keys for a
// route without a next hop, which end in a slash or in gw/0.0.0.0.
func CanonicalKey(key string) string {
	switch KindOfKey(key) {
	case LocalSIDKind, PolicyKind, LabelSwapKind, NeighbourKind:
		last := strings.LastIndexByte(key, '/') + 1
		if a, err := netip.ParseAddr(strings.TrimSpace(key[last:])); err == nil {
			return key[:last] + a.String()
		}
	case RouteKind:
		parts := routeKey.FindStringSubmatch(key)
		if parts == nil {
			break
		}
		destination, err := netip.ParsePrefix(parts[2])
		hop, hopErr := netip.ParseAddr(parts[3])
		if err != nil || hopErr != nil && parts[3] != "" {
			break
		}
		place := strings.Replace(parts[1], "/vrf/4294967295/dst/", "/vrf/0/dst/", 1)
		if key = place + destination.Masked().String(); hop.IsValid() && !hop.IsUnspecified() {
			key += "/gw/" + hop.String()
		}
	}
	return key
}
