package core

/*
#include "headend.h"

#cgo noescape admit
#cgo nocallback admit
static sxr_verdict admit(sxr_policy *policy, sxr_packet *p, sxr_time now, sxr_plan *plan) {
	sxr_verdict verdict = sxr_admit(policy, p, now, plan);
	if (!sxr_failed(verdict))
		sxr_number(policy, p, true);
	return verdict;
}

#cgo noescape encapsulate_usual
#cgo nocallback encapsulate_usual
static int encapsulate_usual(const sxr_policy *policy, sxr_packet *p) {
	int sole = sxr_sole_list(&policy->config);
	return sole >= 0 && sxr_encapsulate_usual(policy->lists + sole, policy->lists[sole].size, policy->fits, p) ? sole : -1;
}

#cgo noescape sxr_encapsulate
#cgo nocallback sxr_encapsulate
#cgo noescape sxr_policy_learn_mtu
#cgo nocallback sxr_policy_learn_mtu
*/
import "C"

import (
	"net/netip"
	"unsafe"
)

// Mode says which lists of a policy a packet takes; policy.h describes each.
type Mode uint8

// The modes.
const (
	Weighted  Mode = C.SXR_WEIGHTED
	Spray     Mode = C.SXR_SPRAY
	Redundant Mode = C.SXR_REDUNDANT
)

// PolicyConfig describes a policy; policy.h has the meaning of each field.
type PolicyConfig struct {
	Mode                     Mode
	Insert, Reduced, Carried bool
	MergingPrefixLength      uint8
	Field                    Field
	OFlagEvery               uint32
	Lists                    []List
}

// List is a segment list, in the order of travel.
type List struct {
	Weight   uint32
	Segments []netip.Addr
	// PathSegment may be unset.
	PathSegment netip.Addr
}

// Policy is an SR policy.
type Policy struct{ c *C.sxr_policy }

// NewPolicy makes a policy, which takes packets once Set has succeeded.
func NewPolicy() Policy { return Policy{allocate[C.sxr_policy]()} }

// Free releases the policy.
func (y Policy) Free() {
	C.sxr_policy_free(y.c)
	C.sxr_free(unsafe.Pointer(y.c))
}

// Set configures the policy and keeps its counter. Route must follow for every list.
func (y Policy) Set(config PolicyConfig) error {
	c := C.sxr_policy_config{
		mode: C.uint8_t(config.Mode), insert: C.bool(config.Insert), reduced: C.bool(config.Reduced),
		carried: C.bool(config.Carried), merging_prefix_length: C.uint8_t(config.MergingPrefixLength),
		field: config.Field.c(), o_flag_every: C.uint32_t(config.OFlagEvery), n_lists: count(len(config.Lists)),
	}
	lists := make([]C.sxr_list_config, len(config.Lists))
	for i, l := range config.Lists {
		lists[i].weight, lists[i].n_segments = C.uint32_t(l.Weight), count(len(l.Segments))
		lists[i].path_segment = address(l.PathSegment)
		for j := range min(len(l.Segments), len(lists[i].segments)) {
			lists[i].segments[j] = address(l.Segments[j])
		}
	}
	return refusal(C.sxr_policy_set(y.c, &c, unsafe.SliceData(lists)))
}

func (y Policy) list(i int) *C.sxr_list { return &unsafe.Slice(y.c.lists, y.c.config.n_lists)[i] }

// Route gives a list its outer source address, which may be unset, and the MTU
// of the link to its first segment, or 0 if unknown.
func (y Policy) Route(list int, source netip.Addr, mtu int) {
	_ = y.list(list)
	a := address(source)
	C.sxr_policy_route(y.c, C.unsigned(list), &a, C.uint32_t(mtu))
}

// LearnMTU takes a packet and its LearnMTU verdict, and reports whether the
// policy sent what the packet quotes.
func (y Policy) LearnMTU(quote *Packet, v Verdict, now Time) bool {
	return bool(C.sxr_policy_learn_mtu(y.c, &quote.c, C.uint32_t(v.Value), C.sxr_time(now)))
}

// Plan says which copies of an admitted packet to make.
type Plan struct{ c C.sxr_plan }

// Lists has a bit for each list that gets a copy.
func (plan Plan) Lists() uint32 { return uint32(plan.c.lists) }

// TooBig gives the error for the sender of a packet that fits only some of the
// lists. The host counts EventCopyTooBig and sends it before it encapsulates.
func (plan Plan) TooBig() (Verdict, bool) {
	return Verdict{Action: Error, Reason: DropTooBig, Value: uint32(plan.c.usable)}, plan.c.usable != 0
}

// Admit checks a packet, numbers it and plans its copies. The verdict is
// EnterPolicy, Error or Drop.
func (y Policy) Admit(p *Packet, now Time) (Plan, Verdict) {
	var plan Plan
	v := verdict(C.admit(y.c, &p.c, C.sxr_time(now), &plan.c))
	return plan, v
}

// Encapsulate turns one copy of an admitted packet into the IPv6 packet for a
// list. The host routes it in the policy's table and lowers its hop limit.
func (y Policy) Encapsulate(p *Packet, plan Plan, list int) {
	l := y.list(list)
	if uintptr(unsafe.Pointer(p.c.data))-uintptr(unsafe.Pointer(&p.memory[0])) < uintptr(l.size) {
		panic("core: a packet entered more than MaxNesting policies")
	}
	C.sxr_encapsulate(y.c, l, plan.c.first_word, &p.c)
}

// encapsulateUsual is the plugin's short cut, which tests compare with the long way.
func (y Policy) encapsulateUsual(p *Packet) (ok bool) { return C.encapsulate_usual(y.c, &p.c) >= 0 }
