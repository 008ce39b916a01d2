package core

/*
#include "policer.h"
*/
import "C"

import (
	"net/netip"
	"unsafe"
)

// Policer holds a reserved path to its rate.
type Policer struct {
	node Node
	c    *C.sxr_policer
}

// NewPolicer makes a policer, which takes packets once Set has succeeded.
func (n Node) NewPolicer() Policer { return Policer{n, allocate[C.sxr_policer]()} }

// Set gives the policer its rate, and the address that it matches for good.
func (r Policer) Set(match netip.Addr, kbps uint64) error {
	a := address(match)
	return refusal(C.sxr_node_set_policer(r.node.c, r.c, &a, C.uint64_t(kbps)))
}

// Counts gives the packets within the rate and beyond it.
func (r Policer) Counts() (passed, excess uint64) { return uint64(r.c.passed), uint64(r.c.excess) }

// Free takes the policer out of its node and releases it.
func (r Policer) Free() {
	C.sxr_node_remove_policer(r.node.c, r.c)
	C.sxr_free(unsafe.Pointer(r.c))
}
