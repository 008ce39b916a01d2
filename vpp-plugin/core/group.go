package core

/*
#include "group.h"
*/
import "C"

import (
	"time"
	"unsafe"
)

// GroupType says how a group bridges and selects.
type GroupType uint8

// The types.
const (
	OneToOne                 GroupType = C.SXR_ONE_TO_ONE
	OnePlusOne               GroupType = C.SXR_ONE_PLUS_ONE
	OnePlusOneUnidirectional GroupType = C.SXR_ONE_PLUS_ONE_UNIDIRECTIONAL
)

// GroupConfig describes a protection group.
type GroupConfig struct {
	Working, Protection Monitor
	Type                GroupType
	HoldOff             time.Duration
}

// Group is a protection group.
type Group struct {
	node Node
	c    *C.sxr_group
}

// NewGroup makes a group, which works once Set has succeeded.
func (n Node) NewGroup() Group { return Group{n, allocate[C.sxr_group]()} }

// Set configures the group, keeps its selection, and makes a policy send by it on
// the monitors' two lists. The policy's Route must follow for both. It is called
// again after a monitor's Set.
func (g Group) Set(config GroupConfig, y Policy, clock Clock) error {
	c := C.sxr_group_config{
		paths: [2]*C.sxr_monitor{config.Working.c, config.Protection.c},
		_type: C.uint8_t(config.Type), hold_off: C.sxr_time(config.HoldOff),
	}
	if err := refusal(C.sxr_group_check(g.c, &c)); err != nil {
		return err
	}
	if err := refusal(C.sxr_group_policy(g.c, &c, y.c)); err != nil {
		return err
	}
	C.sxr_node_set_group(g.node.c, g.c, &c, clock.c())
	return nil
}

// Free releases a group whose policy takes no more packets.
func (g Group) Free() {
	C.sxr_group_release(g.c)
	C.sxr_free(unsafe.Pointer(g.c))
}

// Selection is what the agent asks of a group; group.h describes it.
type Selection struct {
	OnProtection, Pinned bool
	Memo                 uint64
}

// Select moves or pins the group.
func (g Group) Select(s Selection, clock Clock) {
	C.sxr_group_select(g.node.c, g.c, C.sxr_selection{C.bool(s.OnProtection), C.bool(s.Pinned), C.uint64_t(s.Memo)}, clock.c())
}

// GroupState is how a group stands. The conditions have the numbers of group.h.
type GroupState struct {
	Selection
	Working, Protection    uint8
	Serial, Switches       uint64
	DetectedAt, SwitchedAt time.Time
}

// State reads the group.
func (g Group) State() GroupState {
	s := C.sxr_group_read(g.node.c, g.c)
	return GroupState{
		Selection{bool(s.selection.on_protection), bool(s.selection.pinned), uint64(s.selection.memo)},
		uint8(s.conditions[0]), uint8(s.conditions[1]), uint64(s.serial), uint64(s.switches),
		wallTime(s.detected_at), wallTime(s.switched_at),
	}
}
