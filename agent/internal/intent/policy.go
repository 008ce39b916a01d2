package intent

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// PolicyKind describes SR policies.
var PolicyKind = &Kind{
	Name: "policies", Descriptor: "vpp-sr-policy", MessageName: "ligato.vpp.srv6.Policy",
	Prefix: "config/vpp/srv6/v2/policy/", Section: "vpp_config", Field: "srv6_policies",
	typed: parser(parsePolicy),
}

// Policy is a set of segment lists with a binding SID.
type Policy struct {
	BSID netip.Addr
	// Table holds the binding SID and resolves the first segments.
	Table uint32
	// Insert adds an SRH to the packet instead of encapsulating it.
	Insert, Reduced, Spray bool
	Redundancy             *Redundancy
	Lists                  []SegmentList
	// OFlagEvery is 0 if no packet gets the O-flag.
	OFlagEvery uint32
	// PathSegment may be unset. A policy with one encapsulates and has a single list.
	PathSegment netip.Addr
}

// SegmentList is one path of a policy.
type SegmentList struct {
	// Weight is at least 1.
	Weight   uint32
	Segments []netip.Addr
}

// Redundancy makes a policy send a numbered copy along each list.
type Redundancy struct {
	Carried bool
	Field   SequenceField
	// MergingPrefixLength is 0 unless Carried.
	MergingPrefixLength uint8
}

func parsePolicy(c *checker, m *pb.Policy) *Policy {
	p := &Policy{
		BSID: c.sid("bsid", m.GetBsid()), Table: noneAsZero(m.GetInstallationVrfId()),
		Insert: !m.GetSrhEncapsulation(), Reduced: m.GetReduced(), Spray: m.GetSprayBehaviour(), OFlagEvery: m.GetOFlagEvery(),
	}
	if m.GetRedundancy() != nil {
		p.Redundancy = parseRedundancy(c, m.GetRedundancy())
		if p.Insert {
			c.fail("srhEncapsulation", "redundancy needs encapsulation; set it to true")
		}
		if p.Spray {
			c.fail("sprayBehaviour", "redundancy already sends a copy along each list; leave it out")
		}
	}
	lists := m.GetSegmentLists()
	limit, most := "segmentLists", MaxSegmentLists
	if p.Spray || p.Redundancy != nil {
		limit, most = "copies", MaxCopies
	}
	if len(lists) == 0 {
		c.fail("segmentLists", "at least one list is required")
	}
	if c.within("segmentLists", len(lists), limit, most) {
		for i, l := range lists {
			p.Lists = append(p.Lists, parseSegmentList(c, index("segmentLists", i), l, p))
		}
	}
	if strings.TrimSpace(m.GetPathSegment()) != "" {
		p.PathSegment = c.sid("pathSegment", m.GetPathSegment())
		checkPathSegment(c, p)
	}
	return p
}

func checkPathSegment(c *checker, p *Policy) {
	const field = "pathSegment"
	switch {
	case p.Insert:
		c.fail("srhEncapsulation", "pathSegment needs encapsulation; set it to true")
	case p.Spray || p.Redundancy != nil:
		c.fail(field, "it names one path, and a policy with sprayBehaviour or redundancy sends on several; leave one of the two out")
	case len(p.Lists) > 1:
		c.fail(field, "it names one path, and the policy has %d segment lists; give each list a policy of its own", len(p.Lists))
	case p.PathSegment == p.BSID || len(p.Lists) == 1 && slices.Contains(p.Lists[0].Segments, p.PathSegment):
		c.fail(field, "%s is also the binding SID or a segment, and a Path Segment is never a destination; use another address", p.PathSegment)
	}
}

func parseSegmentList(c *checker, field string, m *pb.Policy_SegmentList, p *Policy) SegmentList {
	l := SegmentList{Weight: max(m.GetWeight(), 1)}
	field += ".segments"
	if len(m.GetSegments()) == 0 {
		c.fail(field, "at least one segment is required")
	}
	if len(m.GetSegments()) == 0 || !c.within(field, len(m.GetSegments()), "segments", MaxSegments) {
		return l
	}
	for i, s := range m.GetSegments() {
		sid := c.sid(index(field, i), s)
		if sid.IsValid() && sid == p.BSID {
			c.fail(index(field, i), "the policy's own binding SID would make a loop")
		}
		l.Segments = append(l.Segments, sid)
	}
	if last := len(l.Segments) - 1; p.Redundancy != nil && !p.Redundancy.Field.clearIn(l.Segments[last]) {
		c.fail(index(field, last), "%s has bits set where sequenceField puts the number", l.Segments[last])
	}
	return l
}

func parseRedundancy(c *checker, m *pb.Redundancy) *Redundancy {
	r := &Redundancy{
		Carried: c.between("redundancy.sequence", uint32(m.GetSequence()), 0, 1) == uint32(pb.Redundancy_CARRIED),
		Field:   parseSequenceField(c, "redundancy.sequenceField", m.GetSequenceField()),
	}
	const field = "redundancy.mergingPrefixLength"
	if r.Carried {
		r.MergingPrefixLength = uint8(c.between(field, cmp.Or(m.GetMergingPrefixLength(), 80), 16, 128))
	} else if m.GetMergingPrefixLength() != 0 {
		c.fail(field, "only sequence CARRIED uses it")
	}
	return r
}

// Key implements Item.
func (p *Policy) Key() string { return PolicyKind.Prefix + p.BSID.String() }

// Message implements Item.
func (p *Policy) Message() proto.Message {
	m := &pb.Policy{
		Bsid: text(p.BSID), InstallationVrfId: p.Table,
		SrhEncapsulation: !p.Insert, Reduced: p.Reduced, SprayBehaviour: p.Spray, OFlagEvery: p.OFlagEvery,
		PathSegment: text(p.PathSegment),
	}
	if r := p.Redundancy; r != nil {
		m.Redundancy = &pb.Redundancy{SequenceField: r.Field.message(), MergingPrefixLength: uint32(r.MergingPrefixLength)}
		if r.Carried {
			m.Redundancy.Sequence = pb.Redundancy_CARRIED
		}
	}
	for _, l := range p.Lists {
		list := &pb.Policy_SegmentList{Segments: texts(l.Segments)}
		if l.Weight != 1 {
			list.Weight = l.Weight
		}
		m.SegmentLists = append(m.SegmentLists, list)
	}
	return m
}

// Relations implements Item.
func (p *Policy) Relations() (r Relations) {
	r.offerPolicy(p.Table, p.BSID)
	r.needTable(p.Table, true)
	if p.named() {
		r.claim(Resource{Class: "Path Segment", Prefix: host(p.PathSegment)})
	}
	for _, sid := range p.MustKeepSRH() {
		r.Claims = append(r.Claims, Claim{Resource: penultimateResource(sid), Shared: true})
	}
	return r
}

// MustKeepSRH lists the segments at which PSP would take the Path Segment, or
// the Tag with the sequence number.
func (p *Policy) MustKeepSRH() (segments []netip.Addr) {
	if tagged := p.Redundancy != nil && p.Redundancy.Field == (SequenceField{}); !tagged && !p.named() {
		return nil
	}
	for _, l := range p.Lists {
		if n := len(l.Segments); n > 1 && !slices.Contains(segments, l.Segments[n-2]) {
			segments = append(segments, l.Segments[n-2])
		}
	}
	return segments
}

// penultimateResource is claimed by a PSP SID, and shared by the policies that
// need the SRH to outlive that segment.
func penultimateResource(sid netip.Addr) Resource {
	return Resource{Class: penultimateClass, Prefix: host(sid)}
}

const penultimateClass = "penultimate segment"

func (p *Policy) encapsulates() bool { return !p.Insert }

func (p *Policy) named() bool { return p.PathSegment.IsValid() }
