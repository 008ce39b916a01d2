package core

/*
#include "labels.h"
*/
import "C"

import (
	"iter"
	"net/netip"
	"unsafe"
)

// MaxLabels is the most labels of a node, over all its tables.
const MaxLabels = C.SXR_MAX_LABELS

// Labels is the switching table of an End.XCopd SID, for one thread.
type Labels struct{ c *C.sxr_labels }

// Label is an entry; labels.h has the meaning of each field.
type Label struct {
	Out     netip.Addr
	Hop     uint32
	KeepSRH bool
	Tag     uint64
}

// NewLabels makes an empty table.
func NewLabels() Labels {
	table := C.sxr_labels_new(1)
	if table == nil {
		panic("core: out of memory")
	}
	return Labels{table}
}

// Free releases the table with its entries.
func (t Labels) Free() {
	for label := range t.All() {
		t.Remove(label)
	}
	C.sxr_free(unsafe.Pointer(t.c))
}

// Set adds an entry, or replaces one and keeps its counters.
func (t Labels) Set(label uint32, l Label) error {
	entry := C.sxr_label{out: address(l.Out), hop: C.uint32_t(l.Hop), keep_srh: C.bool(l.KeepSRH), tag: C.uint64_t(l.Tag)}
	return refusal(C.sxr_labels_set(t.c, C.uint32_t(label), &entry))
}

// Remove takes an entry out, if there is one.
func (t Labels) Remove(label uint32) { C.sxr_labels_remove(t.c, C.uint32_t(label)) }

// Get returns the entry of a label.
func (t Labels) Get(label uint32) (Label, bool) {
	if label >= 1<<C.SXR_LABEL_BITS {
		return Label{}, false
	}
	e := C.sxr_labels_get(t.c, C.uint32_t(label))
	if e == nil {
		return Label{}, false
	}
	return Label{netip.AddrFrom16(*(*[16]byte)(unsafe.Pointer(&e.out))), uint32(e.hop), bool(e.keep_srh), uint64(e.tag)}, true
}

// Traffic counts what a label has switched.
func (t Labels) Traffic(label uint32) (packets, bytes uint64) {
	if _, used := t.Get(label); !used {
		return 0, 0
	}
	sum := C.sxr_label_traffic(t.c, C.uint32_t(label))
	return uint64(sum.packets), uint64(sum.bytes)
}

// All yields the labels in use, in ascending order. They may be removed meanwhile.
func (t Labels) All() iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		for label := C.sxr_labels_next(t.c, 0); label != 0 && yield(uint32(label)); {
			label = C.sxr_labels_next(t.c, label+1)
		}
	}
}
