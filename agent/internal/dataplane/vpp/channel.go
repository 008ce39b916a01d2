package vpp

import (
	"context"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func (s *session) putCarrier(ctx context.Context, c *intent.Carrier) error {
	index, err := s.indexOf(ctx, c.Interface)
	if err != nil {
		return err
	}
	return s.do(ctx, &sixrail.SixrailCarrierSet{Carrier: sixrail.SixrailCarrier{
		Owner: owner, Name: c.Name, SwIfIndex: index, PortKbps: c.PortKbps, Type: uint16(c.Type), Odu: uint8(c.ODU), Slots: c.Slots,
	}})
}

func (s *session) deleteCarrier(ctx context.Context, c *intent.Carrier) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailCarrierDel{Owner: owner, Name: c.Name}))
}

func (s *session) dumpCarriers(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailCarrierDetails](ctx, s.conn, &sixrail.SixrailCarrierDump{})
	for _, d := range details {
		if m := &d.Carrier; m.Owner == owner {
			r.add(&intent.Carrier{
				Name: m.Name, Interface: s.usedName(m.SwIfIndex), PortKbps: m.PortKbps,
				Type: pb.ChannelType(m.Type), ODU: pb.Odu(m.Odu), Slots: m.Slots,
			})
		}
	}
	return err
}

func (s *session) putChannel(ctx context.Context, c *intent.Channel) error {
	return s.do(ctx, &sixrail.SixrailChannelSet{Channel: sixrail.SixrailChannel{
		Owner: owner, Name: c.Name, Carrier: c.Carrier, Type: uint16(c.Type), ID: c.ID, Odu: uint8(c.ODU), Slots: c.Slots,
		Vlan: c.VLAN, PeerMac: c.PeerMAC[:], Mtu: c.MTU, Enabled: !c.Disabled,
		MaxDelayUs: toMicroseconds(c.MaxQueueDelay), LatencyUs: toMicroseconds(c.Latency),
		Kbps: c.Placement.Kbps, Overhead: c.Placement.Overhead, SlotMap: []byte(c.Placement.SlotMap),
	}})
}

func (s *session) deleteChannel(ctx context.Context, c *intent.Channel) error {
	return forgiveAbsence(s.do(ctx, &sixrail.SixrailChannelDel{Owner: owner, Name: c.Name}))
}

func (s *session) dumpChannels(ctx context.Context, r *reading) error {
	details, err := dump[sixrail.SixrailChannelDetails](ctx, s.conn, &sixrail.SixrailChannelDump{})
	for _, d := range details {
		if m := &d.Channel; m.Owner == owner {
			r.add(&intent.Channel{
				Name: m.Name, Carrier: m.Carrier, Type: pb.ChannelType(m.Type), ID: m.ID, ODU: pb.Odu(m.Odu), Slots: m.Slots,
				VLAN: m.Vlan, PeerMAC: [6]byte(m.PeerMac), MTU: m.Mtu, Disabled: !m.Enabled,
				MaxQueueDelay: fromMicroseconds(m.MaxDelayUs), Latency: fromMicroseconds(m.LatencyUs),
				Placement: intent.Placement{Kbps: m.Kbps, Overhead: m.Overhead, SlotMap: string(m.SlotMap)},
			})
		}
	}
	return err
}

// ChannelStates implements dataplane.Channels.
func (d *Driver) ChannelStates(ctx context.Context) (map[string]dataplane.ChannelState, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	details, err := dump[sixrail.SixrailChannelDetails](ctx, s.conn, &sixrail.SixrailChannelDump{})
	states := make(map[string]dataplane.ChannelState, len(details))
	for _, d := range details {
		if d.Channel.Owner == owner {
			states[d.Channel.Name] = dataplane.ChannelState{
				Up: d.Up, Excess: d.Excess,
				Sent:     dataplane.Traffic{Packets: d.SentPackets, Bytes: d.SentBytes},
				Received: dataplane.Traffic{Packets: d.ReceivedPackets, Bytes: d.ReceivedBytes},
			}
		}
	}
	return states, err
}
