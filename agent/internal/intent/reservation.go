package intent

import (
	"fmt"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ReservationKind describes the bandwidth that this node asks for along its policies.
var ReservationKind = &Kind{
	Name: "reservations", Descriptor: "sixrail-reservation", MessageName: "sixrail.v1.Reservation",
	Prefix: "config/sixrail/v1/reservation/", Section: "sixrail_config", Field: "reservations",
	typed: parser(parseReservation),
}

// The range of a rate in kbit/s, and the highest priority.
const (
	MinKBPS     = 1000
	MaxKBPS     = 1000 * maxPortMbps
	MaxPriority = 7
)

// Reservation is bandwidth along a policy. It lives in the agent and never reaches
// a driver.
type Reservation struct {
	Name string
	// Policy is the binding SID of a policy with a Path Segment, or of a group.
	Policy   netip.Addr
	KBPS     uint64
	Priority uint8
	Refresh  time.Duration
}

func parseReservation(c *checker, m *pb.Reservation) *Reservation {
	return &Reservation{
		Name: c.name("name", m.GetName()), Policy: c.sid("policyBsid", m.GetPolicyBsid()),
		KBPS: c.kbps(m.GetKbps()), Priority: c.priority(m.GetPriority()), Refresh: c.refresh(m.GetRefreshInterval()),
	}
}

func (c *checker) kbps(n uint64) uint64 {
	if n < MinKBPS || n > MaxKBPS {
		c.fail("kbps", "%d is outside %d to %d", n, MinKBPS, MaxKBPS)
	}
	return n
}

func (c *checker) priority(n uint32) uint8 { return uint8(c.between("priority", n, 0, MaxPriority)) }

func (c *checker) refresh(d *durationpb.Duration) time.Duration {
	return c.duration("refreshInterval", d, 10*time.Second, MinRefresh, MaxRefresh)
}

// Key implements Item.
func (v *Reservation) Key() string { return ReservationKind.Prefix + v.Name }

// Message implements Item.
func (v *Reservation) Message() proto.Message {
	return &pb.Reservation{
		Name: v.Name, PolicyBsid: text(v.Policy), Kbps: v.KBPS, Priority: uint32(v.Priority), RefreshInterval: durationpb.New(v.Refresh),
	}
}

// Relations implements Item.
func (v *Reservation) Relations() (r Relations) {
	r.Needs = []Need{{
		Label:    fmt.Sprintf("policy %s with a pathSegment, or a protection group with that binding SID", v.Policy),
		Resource: policyResource(v.Policy),
		Accepts: func(provider Item) bool {
			_, group := provider.(*ProtectionGroup)
			return group || asPolicy(provider).named()
		},
	}}
	r.claim(Resource{Class: "the reservation on the policy", Prefix: host(v.Policy)})
	return r
}
