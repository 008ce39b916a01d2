package intent

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"google.golang.org/protobuf/types/known/durationpb"
)

// Problem is one fault in a message.
type Problem struct {
	// Field is the path within the message, such as segmentLists[0].segments[2].
	Field string
	Cause string
	// Unimplemented marks a request that is well formed but beyond Sixrail.
	Unimplemented bool
}

func (p Problem) String() string {
	if p.Field == "" {
		return p.Cause
	}
	return p.Field + ": " + p.Cause
}

// Error lists all that is wrong with a message.
type Error struct{ Problems []Problem }

func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, p := range e.Problems {
		lines[i] = p.String()
	}
	return strings.Join(lines, "; ")
}

// Unimplemented reports whether the message would be valid if Sixrail had what
// it asks for.
func (e *Error) Unimplemented() bool {
	return !slices.ContainsFunc(e.Problems, func(p Problem) bool { return !p.Unimplemented })
}

// ProblemsOf returns the problems in an error of Parse, and none for nil.
func ProblemsOf(err error) []Problem {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Problems
	}
	return nil
}

// checker parses fields and collects their problems. After a problem it returns
// a zero value, so that a parser can go on and report the rest.
type checker struct{ problems []Problem }

// fail records the first problem of a field; later ones follow from it.
func (c *checker) fail(field, format string, args ...any) {
	if !slices.ContainsFunc(c.problems, func(p Problem) bool { return p.Field == field }) && len(c.problems) < 100 {
		c.problems = append(c.problems, Problem{Field: field, Cause: fmt.Sprintf(format, args...)})
	}
}

func (c *checker) unimplemented(field, what string) {
	c.problems = append(c.problems, Problem{Field: field, Cause: what + " is not implemented", Unimplemented: true})
}

// within reports whether n keeps to the named limit.
func (c *checker) within(field string, n int, limit string, most int) bool {
	if n > most {
		c.fail(field, "%d is past the limit %q of %d", n, limit, most)
	}
	return n <= most
}

func (c *checker) between(field string, n, least, most uint32) uint32 {
	if n < least || n > most {
		c.fail(field, "%d is outside %d to %d", n, least, most)
		return least
	}
	return n
}

func (c *checker) name(field, s string) string {
	if s == "" {
		c.fail(field, "a name is required")
	}
	return c.text(field, s)
}

func (c *checker) text(field, s string) string {
	if c.within(field, len(s), "nameLength", MaxNameLength) && strings.ContainsFunc(s, unicode.IsControl) {
		c.fail(field, "%q has a control character", s)
	}
	return s
}

// addr parses a unicast address of either family.
func (c *checker) addr(field, s string) netip.Addr {
	s = strings.TrimSpace(s)
	a, err := netip.ParseAddr(s)
	switch {
	case s == "":
		c.fail(field, "an address is required")
	case err != nil && strings.Contains(s, "/"):
		c.fail(field, "%.64q is not an address; leave out the prefix length", s)
	case err != nil || a.Zone() != "":
		c.fail(field, "%.64q is not an IP address", s)
	case a.IsMulticast() || a.IsUnspecified():
		c.fail(field, "%s is not a unicast address", a)
	default:
		return a
	}
	return netip.Addr{}
}

func (c *checker) addr4(field, s string) netip.Addr {
	a := c.addr(field, s)
	if a.Is6() {
		c.fail(field, "%s is not an IPv4 address", a)
	}
	return a
}

func (c *checker) addr6(field, s string) netip.Addr {
	a := c.addr(field, s)
	if a.Is4() || a.Is4In6() {
		c.fail(field, "%s is not an IPv6 address", a)
		return netip.Addr{}
	}
	return a
}

// sid parses an IPv6 address that routers forward to.
func (c *checker) sid(field, s string) netip.Addr {
	a := c.addr6(field, s)
	if a.IsLoopback() || a.IsLinkLocalUnicast() {
		c.fail(field, "%s cannot be routed; use a global or unique local address", a)
	}
	return a
}

// prefix parses an address with its prefix length and keeps the host bits.
func (c *checker) prefix(field, s string) netip.Prefix {
	s = strings.TrimSpace(s)
	p, err := netip.ParsePrefix(s)
	switch {
	case s == "":
		c.fail(field, "an address with a prefix length is required")
	case err != nil && !strings.Contains(s, "/"):
		c.fail(field, "%.64q has no prefix length; write it as address/length", s)
	case err != nil:
		c.fail(field, "%.64q is not an address with a prefix length", s)
	}
	return p
}

func (c *checker) mac(field, s string) net.HardwareAddr {
	mac, err := net.ParseMAC(strings.TrimSpace(s))
	switch {
	case err != nil || len(mac) != 6:
		c.fail(field, "%.64q is not a MAC address such as 02:00:00:00:00:01", s)
	case mac[0]&1 != 0 || [6]byte(mac) == [6]byte{}:
		c.fail(field, "%s is not a unicast MAC address", mac)
	}
	return mac
}

// duration parses whole microseconds within bounds; unset gives the default.
func (c *checker) duration(field string, d *durationpb.Duration, unset, least, most time.Duration) time.Duration {
	if d == nil {
		return unset
	}
	v := d.AsDuration()
	if v < least || v > most {
		c.fail(field, "%s is outside %s to %s", v, least, most)
	}
	return v.Truncate(time.Microsecond)
}

// none is what VPP's clients send for a number that they leave open.
const none = math.MaxUint32

// noneAsZero maps an unset table or VLAN tag to 0.
func noneAsZero(n uint32) uint32 {
	if n == none {
		return 0
	}
	return n
}

func index(field string, i int) string { return fmt.Sprintf("%s[%d]", field, i) }

// text is the inverse of parsing, with nothing for an unset address.
func text(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func texts[T fmt.Stringer](values []T) []string {
	var out []string
	for _, v := range values {
		out = append(out, v.String())
	}
	return out
}
