package intent

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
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

// maxProblems bounds the error for one message.
const maxProblems = 100

// add records the first problem of a field; later ones follow from it.
func (c *checker) add(p Problem) {
	if len(c.problems) < maxProblems && !slices.ContainsFunc(c.problems, func(o Problem) bool { return o.Field == p.Field }) {
		c.problems = append(c.problems, p)
	}
}

func (c *checker) fail(field, format string, args ...any) {
	c.add(Problem{Field: field, Cause: fmt.Sprintf(format, args...)})
}

func (c *checker) unimplemented(field, what string) {
	c.add(Problem{Field: field, Cause: what + " is not implemented", Unimplemented: true})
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
	case err != nil && strings.Contains(s, "/") && !strings.HasPrefix(s, allocation):
		c.fail(field, "%.64q is not an address; leave out the prefix length", s)
	case err != nil || a.Zone() != "" || a.Is4In6():
		c.notAnAddress(field, s, "an IP address")
	case a.IsMulticast() || a.IsUnspecified():
		c.fail(field, "%s is not a unicast address", a)
	default:
		return a
	}
	return netip.Addr{}
}

// Routable reports whether an address is IPv6 unicast that a router may forward to.
func Routable(a netip.Addr) bool {
	return a.Is6() && !a.Is4In6() && a.Zone() == "" && a.IsGlobalUnicast()
}

// allocation starts a reference to an address of vpp-agent's netallocConfig.
const allocation = "alloc:"

var paddedIPv4 = regexp.MustCompile(`^(\d+\.){0,3}0\d+(\.\d+){0,3}$`)

// notAnAddress refuses an address or a prefix, with the remedy if there is one.
func (c *checker) notAnAddress(field, s, expected string) {
	text, _, _ := strings.Cut(s, "/")
	switch a, _ := netip.ParseAddr(text); {
	case strings.HasPrefix(s, allocation):
		c.unimplemented(field, "a reference to netallocConfig")
	case a.Zone() != "":
		c.fail(field, "%.64q has a zone; leave out %% and what follows", s)
	case a.Is4In6():
		c.fail(field, "%.64q is IPv4 in IPv6 form; write %s", s, a.Unmap())
	case strings.Count(text, ".") == 3 && paddedIPv4.MatchString(text):
		c.fail(field, "%.64q has a leading zero, which some programs read as octal; leave it out", s)
	default:
		c.fail(field, "%.64q is not %s", s, expected)
	}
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
	if a.Is4() {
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
	address, length, hasLength := strings.Cut(s, "/")
	a, addressErr := netip.ParseAddr(strings.TrimSpace(address))
	bits, lengthErr := strconv.ParseUint(strings.TrimSpace(length), 10, 8)
	switch {
	case s == "":
		c.fail(field, "an address with a prefix length is required")
	case addressErr != nil || a.Zone() != "" || a.Is4In6():
		c.notAnAddress(field, s, "an address with a prefix length")
	case !hasLength:
		c.fail(field, "%.64q has no prefix length; write it as address/length", s)
	case lengthErr != nil || int(bits) > a.BitLen():
		c.fail(field, "%.64q needs a prefix length from 0 to %d", s, a.BitLen())
	default:
		return netip.PrefixFrom(a, int(bits))
	}
	return netip.Prefix{}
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
