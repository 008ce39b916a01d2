package vpp

import (
	"context"
	"fmt"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/af_packet"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// The rings of an AF_PACKET interface.
//
// Both must take the 64 KB frames that segmentation offload makes. Version 2 of
// the ring has a slot of that size for every packet, which would cost 256 MB to
// outlast a stall of 200 ms at 20,000 packets/s. Version 3 packs packets into 160
// blocks, a number that VPP fixes, and hands a block over after a millisecond.
const (
	rxFrameSize      = 2048
	rxFramesPerBlock = 34
	// VPP copies a packet into its slot unchecked, so a slot is larger than
	// anything that a block can hold.
	txFrameSize = 72 << 10
	// txFrames exceeds a full vector, and just fits the power of two to which
	// Linux rounds the ring.
	txFrames = 448
)

func (s *session) planAFPacket(ctx context.Context, l *link, kind intent.AFPacket) (func() error, error) {
	if err := s.needPlugin("af_packet", af_packet.AllMessages()); err != nil {
		return nil, err
	}
	host, err := s.hostLink(ctx, kind)
	if err != nil {
		return nil, err
	}
	l.VPPName, l.HostIndex, l.OwnMTU = "host-"+kind.HostName, host.Ifindex, host.Mtu
	return func() error {
		// With the host's MAC the link need not be promiscuous. A second transmit
		// queue would be a second socket, whose packets the first would receive.
		err := s.do(ctx, &af_packet.AfPacketCreateV3{
			Mode: af_packet.AF_PACKET_API_MODE_ETHERNET, HostIfName: kind.HostName, HwAddr: host.Mac,
			RxFrameSize: rxFrameSize, RxFramesPerBlock: rxFramesPerBlock, TxFrameSize: txFrameSize, TxFramesPerBlock: txFrames,
			NumRxQueues: 1, NumTxQueues: 1,
			// On a link without offloads, VPP would leave out the header that this
			// flag promises the kernel.
			Flags: flag(host.Offloads, af_packet.AF_PACKET_API_FLAG_CKSUM_GSO),
		})
		return explain(err, "VPP needs CAP_NET_RAW, CAP_NET_ADMIN and 44 MB of lockable memory for each AF_PACKET interface; see `vppctl show log`",
			api.SYSCALL_ERROR_1)
	}, nil
}

// hostLink describes a Linux interface in VPP's network namespace, which need
// not be the agent's.
func (s *session) hostLink(ctx context.Context, kind intent.AFPacket) (*sixrail.SixrailHostLinkGetReply, error) {
	var host sixrail.SixrailHostLinkGetReply
	if err := s.call(ctx, &sixrail.SixrailHostLinkGet{Name: kind.HostName}, &host); err != nil {
		return &host, fmt.Errorf("afpacket.hostIfName: %w", err)
	}
	return &host, nil
}

// followHost makes VPP's link state follow the host's, and the host's MTU at
// least mtu: a frame that the kernel finds too large blocks the ring for good.
func (s *session) followHost(ctx context.Context, l *link, mtu uint32) error {
	err := s.do(ctx, &sixrail.SixrailHostLinkFollow{SwIfIndex: l.Index, Ifindex: l.HostIndex, MinMtu: mtu})
	if refusedWith(err, api.NO_MATCHING_INTERFACE) {
		return s.vanished(l.item.Name)
	}
	return err
}
