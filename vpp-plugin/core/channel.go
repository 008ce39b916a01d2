package core

/*
#include "channel.h"

#cgo nocallback sxr_shape
#cgo noescape sxr_channel_unframe
#cgo nocallback sxr_channel_unframe
*/
import "C"

import (
	"time"
	"unsafe"
)

// ShaperSlack is how early a frame may leave.
const ShaperSlack Time = C.SXR_SHAPER_SLACK

// ChannelConfig describes a channel; channel.h and shaper.h have the details.
type ChannelConfig struct {
	Type             uint16
	ID               uint32
	PeerMAC, PortMAC [6]byte
	VLAN, MTU        uint16
	Kbps             uint64
	// Overhead is the bytes that the line adds to each frame.
	Overhead uint8
	MaxDelay time.Duration
}

// Channel stands for a name that is configured or that a SID lists.
type Channel struct{ c *C.sxr_channel }

// NewChannel makes a channel that is not configured. A ToChannel verdict gives its ID back.
func NewChannel(id uint32) Channel {
	ch := Channel{allocate[C.sxr_channel]()}
	ch.c.host = C.uint32_t(id)
	return ch
}

// Free releases a channel that is in no list.
func (ch Channel) Free() { C.sxr_free(unsafe.Pointer(ch.c)) }

// Set configures the channel and keeps its backlog.
func (ch Channel) Set(config ChannelConfig) error {
	if err := refusal(C.sxr_shaper_configure(&ch.c.shaper, C.uint64_t(config.Kbps), C.uint32_t(config.Overhead), C.sxr_time(config.MaxDelay))); err != nil {
		return err
	}
	C.sxr_channel_address(ch.c, bytePointer(config.PeerMAC[:]), bytePointer(config.PortMAC[:]), C.uint16_t(config.VLAN))
	ch.c.key = C.sxr_channel_key(C.uint16_t(config.Type), C.uint32_t(config.ID))
	ch.c.mtu, ch.c.configured = C.uint16_t(config.MTU), true
	return nil
}

// Unset leaves the channel as one that has been deleted.
func (ch Channel) Unset() { ch.c.configured, ch.c.up = false, false }

// SetUp says whether the channel can send.
func (ch Channel) SetUp(up bool) { ch.c.up = C.bool(up) }

// Shape gives the time at which a frame may leave, or Never if the host is to
// drop it and count DropChannelExcess. Any thread may call it.
func (ch Channel) Shape(bytes int, now Time) Time {
	return Time(min(C.sxr_shape(&ch.c.shaper, C.uint32_t(bytes), C.sxr_time(now), true), C.sxr_time(Never)))
}

// ChannelList is the channels of a SID or of a node. The zero value is empty.
type ChannelList struct {
	c **C.sxr_channel
	n int
}

// NewChannelList makes a list of channels, which must outlive it.
func NewChannelList(channels []Channel) ChannelList {
	list := unsafe.Slice((**C.sxr_channel)(allocateBytes(max(len(channels), 1)*int(unsafe.Sizeof(Channel{})))), len(channels))
	for i, ch := range channels {
		list[i] = ch.c
	}
	return ChannelList{unsafe.SliceData(list), len(list)}
}

// Free releases the list, but not its channels.
func (l ChannelList) Free() { C.sxr_free(unsafe.Pointer(l.c)) }

// SetChannels gives the node all its channels, by which it tells an unlisted
// one from an unknown one. The list stays the caller's.
func (n Node) SetChannels(l ChannelList) { n.c.channels, n.c.n_channels = l.c, C.uint32_t(l.n) }

// Unframe takes the Ethernet header off a frame that carries IP, and gives its VLAN ID or 0.
func (p *Packet) Unframe() (vlan uint16, ok bool) {
	id := C.sxr_channel_unframe(&p.c)
	return uint16(id), id >= 0
}
