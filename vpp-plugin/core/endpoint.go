package core

/*
#include "endpoint.h"

#cgo noescape endpoint
#cgo nocallback endpoint
static sxr_verdict endpoint(const sxr_node *node, const sxr_sid *sid, sxr_packet *p, sxr_time now, bool usual) {
	sxr_headers h;
	if (usual && sxr_parse_usual(sid, sid->behaviour, p, &h))
		return sxr_behave(node, sid, sid->behaviour, p, &h, now);
	return sxr_endpoint(node, sid, p, now);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"net/netip"
	"unsafe"
)

// The names of the addresses that a node answers for without their being SIDs.
const (
	// Locator takes what no SID under its prefix does.
	Locator = "locator"
	// Source is the source address of outer headers, which gets their ICMP errors.
	Source = "source address"
)

// Field is the place of a sequence number in a SID. Zero means the SRH's Tag.
type Field struct{ Offset, Bits uint8 }

func (f Field) c() C.sxr_field { return C.sxr_field{C.uint8_t(f.Offset), C.uint8_t(f.Bits)} }

// SIDConfig describes a SID; sid.h has the meaning of each field.
type SIDConfig struct {
	Prefix netip.Prefix
	// Behaviour is a name such as "End.X", or Locator or Source. A policy's
	// binding SID is an "End.B6.Encaps".
	Behaviour                       string
	PSP, USP, USD, Silent, Fallback bool
	// Labels is for End.XCopd and Channels for End.BXC. They must outlive the SID.
	Labels    Labels
	Channels  ChannelList
	CSIDBlock uint8
	Field     Field
	VLAN      uint16
}

// SID is a checked SID. It is a plain value and needs no freeing.
type SID struct{ c C.sxr_sid }

var behaviours = func() map[string]C.uint8_t {
	byName := map[string]C.uint8_t{}
	for number := range 256 {
		if name := C.sxr_behaviour_name(C.unsigned(number)); name != nil {
			byName[C.GoString(name)] = C.uint8_t(number)
		}
	}
	return byName
}()

// MakeSID checks a SID.
func MakeSID(config SIDConfig) (SID, error) {
	behaviour, known := behaviours[config.Behaviour]
	if !known {
		return SID{}, fmt.Errorf("the behaviour %q is unknown", config.Behaviour)
	}
	sid := C.sxr_sid{
		address: address(config.Prefix.Addr()), prefix_length: C.uint8_t(config.Prefix.Bits()), behaviour: behaviour,
		csid_block: C.uint8_t(config.CSIDBlock), field: config.Field.c(), vlan: C.uint16_t(config.VLAN),
		flavours: bit(config.PSP, C.SXR_PSP) | bit(config.USP, C.SXR_USP) | bit(config.USD, C.SXR_USD) | bit(config.Silent, C.SXR_SILENT) | bit(config.Fallback, C.SXR_FALLBACK),
		labels:   config.Labels.c, channels: config.Channels.c, n_channels: count(config.Channels.n),
	}
	if behaviour == C.SXR_END_XCOPD && sid.labels == nil {
		return SID{}, errors.New("the SID has no switching table")
	}
	return SID{sid}, refusal(C.sxr_sid_check(&sid))
}

func bit(set bool, value C.uint8_t) C.uint8_t {
	if set {
		return value
	}
	return 0
}

// Node holds the merge flows, paths, channels and settings of one node.
type Node struct{ c *C.sxr_node }

// NewNode makes an empty node.
func NewNode() Node { return Node{allocate[C.sxr_node]()} }

// Free releases a node whose flows, monitors and policers have been freed.
func (n Node) Free() { C.sxr_free(unsafe.Pointer(n.c)) }

// SetShared lets several threads call Endpoint, Flow.Counters and Flow.Review at once.
func (n Node) SetShared() { n.c.shared = true }

// Endpoint runs a SID's behaviour on an IPv6 packet that is addressed to it.
func (n Node) Endpoint(sid *SID, p *Packet, now Time) Verdict {
	return n.endpoint(sid, p, now, true)
}

// endpoint can leave out the short cut for usual packets, which tests compare with the long way.
func (n Node) endpoint(sid *SID, p *Packet, now Time, shortCut bool) Verdict {
	return verdict(C.endpoint(n.c, &sid.c, &p.c, C.sxr_time(now), C.bool(shortCut)))
}
