package oam

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// Tool is ping or traceroute.
type Tool string

// The tools.
const (
	Ping       Tool = "ping"
	Traceroute Tool = "traceroute"
)

// Request says what a tool is to do. Start from the tool's Defaults.
type Request struct {
	// Target may be left out with Via or Policy, whose last segment then answers.
	Target netip.Addr   `json:"target,omitzero"`
	Via    []netip.Addr `json:"via,omitempty"`
	// Policy is a binding SID. Each of its lists is probed in turn, in its table.
	Policy netip.Addr `json:"policy,omitzero"`
	Source netip.Addr `json:"source,omitzero"`
	VRF    uint32     `json:"vrf,omitempty"`
	// Protocol is "icmp" or "udp".
	Protocol string `json:"protocol"`
	// Count is the number of probes for each path, or for each hop of a trace.
	Count    int      `json:"count"`
	Interval Duration `json:"interval"`
	Timeout  Duration `json:"timeout"`
	// Size counts the bytes after the ICMPv6 or UDP header.
	Size         int  `json:"size"`
	TrafficClass int  `json:"trafficClass,omitempty"`
	FlowLabel    int  `json:"flowLabel,omitempty"`
	OFlag        bool `json:"oFlag,omitempty"`
	// HopLimit is that of a ping, and the highest of a trace.
	HopLimit int `json:"hopLimit"`
	// SilentHops ends a trace after so many hops in a row without an answer.
	SilentHops int `json:"silentHops,omitempty"`
}

// Duration is written as text, such as 200ms.
type Duration time.Duration

// String implements fmt.Stringer.
func (d Duration) String() string { return time.Duration(d).String() }

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

const (
	defaultPayload  = 56
	defaultHopLimit = 64
)

var protocols = map[string]wire.Protocol{"icmp": wire.ICMP, "udp": wire.UDP}

// Defaults returns a request that lacks only where to go.
func (t Tool) Defaults() Request {
	r := Request{
		Protocol: "icmp", Count: 5, Interval: Duration(200 * time.Millisecond), Timeout: Duration(2 * time.Second),
		Size: defaultPayload, HopLimit: defaultHopLimit,
	}
	if t == Traceroute {
		r.Protocol, r.Count, r.Interval, r.HopLimit, r.SilentHops = "udp", 3, Duration(20*time.Millisecond), 30, 3
	}
	return r
}

// ErrInvalid is wrapped by the error of a request that is at fault.
var ErrInvalid = errors.New("invalid request")

// Invalid returns the error of a request that is at fault.
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

func (r *Request) check(tool Tool) error {
	switch _, known := protocols[r.Protocol]; {
	case !known:
		return Invalid("protocol: %.32q is neither icmp nor udp", r.Protocol)
	case !r.Target.IsValid() && len(r.Via) == 0 && !r.Policy.IsValid():
		return Invalid("give a target, via or policy")
	case r.Policy.IsValid() && (len(r.Via) > 0 || r.VRF != 0):
		return Invalid("policy: it has its own segments and table; leave out via and vrf")
	}
	mostProbes, silentHops := 100_000, between("silentHops", r.SilentHops, 0, 0)
	if tool == Traceroute {
		mostProbes, silentHops = 10, between("silentHops", r.SilentHops, 1, 255)
	}
	faults := []error{
		between("the length of via", len(r.Via), 0, intent.MaxSegments),
		between("count", r.Count, 1, mostProbes), silentHops,
		between("interval", r.Interval, Duration(shortestInterval), Duration(time.Minute)),
		between("timeout", r.Timeout, Duration(time.Millisecond), Duration(time.Minute)),
		between("size", r.Size, wire.MinPayload, 9000),
		between("trafficClass", r.TrafficClass, 0, 255),
		between("flowLabel", r.FlowLabel, 0, 1<<20-1),
		between("hopLimit", r.HopLimit, 1, 255),
	}
	for field, a := range map[string]netip.Addr{"target": r.Target, "policy": r.Policy, "source": r.Source} {
		if a.IsValid() {
			faults = append(faults, routable(field, a))
		}
	}
	for _, a := range r.Via[:min(len(r.Via), intent.MaxSegments)] {
		faults = append(faults, routable("via", a))
	}
	return errors.Join(faults...)
}

func between[T int | Duration](field string, value, least, most T) error {
	if value < least || value > most {
		return Invalid("%s: %v is not within %v to %v", field, value, least, most)
	}
	return nil
}

func routable(field string, a netip.Addr) error {
	if !intent.Routable(a) {
		return Invalid("%s: %.64q is not a routable IPv6 unicast address", field, a)
	}
	return nil
}
