package intent

import (
	"encoding/binary"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ChannelKind describes layer-1 channels.
var ChannelKind = &Kind{
	Name: "channels", Descriptor: "sixrail-channel", MessageName: "sixrail.v1.Channel",
	Prefix: "config/sixrail/v1/channel/", Section: "sixrail_config", Field: "channels",
	typed: parser(parseChannel),
}

// Channel is a layer-1 channel on a carrier.
type Channel struct {
	Name, Carrier string
	Type          pb.ChannelType
	ID            uint32
	// Slots is 0 for a container that has a size of its own.
	Slots uint32
	ODU   pb.Odu
	// VLAN is 0 for a channel that has the whole port.
	VLAN    uint16
	PeerMAC [6]byte
	// MTU is 0 for the port's.
	MTU                    uint16
	MaxQueueDelay, Latency time.Duration
	Disabled               bool
	// Placement is zero in an intent. Admission fills it in before a driver gets
	// the channel, and the driver keeps it with the channel.
	Placement Placement
}

// Placement is what a channel was given of its carrier.
type Placement struct {
	Kbps uint64
	// Overhead is the bytes that the line adds to each frame, its FCS included.
	Overhead uint8
	// SlotMap is printable ASCII, as in the channel's status.
	SlotMap string
}

const maxVLAN = 4094

var broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

func parseChannel(c *checker, m *pb.Channel) *Channel {
	ch := &Channel{
		Name: c.name("name", m.GetName()), Carrier: c.name("carrier", m.GetCarrier()),
		Type: m.GetType(), ID: m.GetId(), ODU: m.GetOdu(), PeerMAC: broadcast,
		VLAN:          uint16(c.between("vlan", m.GetVlan(), 0, maxVLAN)),
		MaxQueueDelay: c.duration("maxQueueDelay", m.GetMaxQueueDelay(), 5*time.Millisecond, 100*time.Microsecond, time.Second),
		Latency:       c.duration("latency", m.GetLatency(), 0, 0, 10*time.Second),
		Disabled:      m.GetDisabled(),
	}
	switch t := c.transport(ch.Type, ch.ODU, func(*Transport) bool { return true }); {
	case t == nil:
	case t.Takes == nil:
		ch.Slots = c.slots(t, m.GetSlots())
	case m.GetSlots() != 0:
		c.fail("slots", "an %s has a size of its own; leave it out, or use ODUFLEX", t)
	}
	if strings.TrimSpace(m.GetPeerMac()) != "" {
		copy(ch.PeerMAC[:], c.mac("peerMac", m.GetPeerMac()))
	}
	if m.GetMtu() != 0 {
		ch.MTU = uint16(c.between("mtu", m.GetMtu(), 1280, MaxMTU))
	}
	return ch
}

// Key implements Item.
func (ch *Channel) Key() string { return ChannelKind.Prefix + ch.Name }

// Message implements Item.
func (ch *Channel) Message() proto.Message {
	m := &pb.Channel{
		Name: ch.Name, Carrier: ch.Carrier, Type: ch.Type, Id: ch.ID, Slots: ch.Slots, Odu: ch.ODU,
		Vlan: uint32(ch.VLAN), Mtu: uint32(ch.MTU), MaxQueueDelay: durationpb.New(ch.MaxQueueDelay), Disabled: ch.Disabled,
	}
	if ch.PeerMAC != broadcast {
		m.PeerMac = net.HardwareAddr(ch.PeerMAC[:]).String()
	}
	if ch.Latency != 0 {
		m.Latency = durationpb.New(ch.Latency)
	}
	return m
}

// Relations implements Item.
func (ch *Channel) Relations() (r Relations) {
	r.need(carrierResource(ch.Carrier))
	r.claimNumber(ch.ID, math.MaxUint32, func(id uint32) Resource {
		return Resource{Class: fmt.Sprintf("%s ID %d", ch.Type, id)}
	})
	r.Claims = append(r.Claims, Claim{Resource: Resource{Class: portClass, Name: ch.Carrier}, Shared: ch.VLAN != 0})
	if ch.VLAN != 0 {
		r.claimNumber(uint32(ch.VLAN), maxVLAN, func(vlan uint32) Resource {
			return Resource{Class: fmt.Sprintf("VLAN %d on the carrier", vlan), Name: ch.Carrier}
		})
	}
	return r
}

const portClass = "the port of the carrier"

func (ch *Channel) satisfiedBy(item Item) bool {
	have := *item.(*Channel)
	have.Placement = ch.Placement
	return have == *ch
}

// AddressIn is the address by which an End.BXC SID that lists the channel selects it.
func (ch *Channel) AddressIn(sid netip.Prefix) netip.Addr {
	if sid.Bits() > ArgumentPrefix {
		return sid.Addr()
	}
	b := sid.Addr().As16()
	binary.BigEndian.PutUint16(b[10:], uint16(ch.Type))
	binary.BigEndian.PutUint32(b[12:], ch.ID)
	return netip.AddrFrom16(b)
}

// ArgumentPrefix is the longest prefix with which End.BXC has an argument.
const ArgumentPrefix = 80

func parseSIDChannels(c *checker, names []string, prefixLength uint32) (channels []string) {
	const field = "endFunctionBxc.channels"
	if len(names) == 0 || len(names) > 1 && prefixLength > ArgumentPrefix {
		c.fail(field, "exactly one is required, or one or more with a prefixLength of %d or less", ArgumentPrefix)
	}
	if c.within(field, len(names), "sidChannels", MaxSIDChannels) {
		for i, name := range names {
			if slices.Contains(channels, name) {
				c.fail(index(field, i), "%.64q is listed twice", name)
			}
			channels = append(channels, c.name(index(field, i), name))
		}
	}
	return channels
}
