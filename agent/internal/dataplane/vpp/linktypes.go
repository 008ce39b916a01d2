package vpp

import (
	"context"
	"fmt"
	"slices"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/af_packet"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/memif"
	"go.fd.io/govpp/binapi/tapv2"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// instances is how many loopbacks, and how many TAP devices, the agent can name.
const instances = 8192

// tapMTU is what Linux gives the other end of a TAP device.
const tapMTU = 1500

// nextInstance returns a number that makes an unused name with every prefix.
// It goes round, so that a search seldom takes more than one step.
func (s *session) nextInstance(ctx context.Context, prefixes ...string) (uint32, error) {
search:
	for range instances {
		n := s.instance[prefixes[0]] % instances
		s.instance[prefixes[0]]++
		for _, prefix := range prefixes {
			if d, err := s.lookUp(ctx, fmt.Sprint(prefix, n)); err != nil {
				return 0, err
			} else if d != nil {
				continue search
			}
		}
		return n, nil
	}
	return 0, fmt.Errorf("%w: VPP has %d interfaces of this type already", dataplane.ErrRefused, instances)
}

func (s *session) planLoopback(ctx context.Context, l *link) (create func() error, err error) {
	l.Instance, err = s.nextInstance(ctx, "loop")
	l.VPPName = fmt.Sprint("loop", l.Instance)
	return func() error {
		return s.do(ctx, &interfaces.CreateLoopbackInstance{IsSpecified: true, UserInstance: l.Instance})
	}, err
}

func (s *session) planSubInterface(ctx context.Context, l *link, sub intent.SubInterface) (func() error, error) {
	parent := s.links[sub.Parent]
	if parent == nil {
		return nil, fmt.Errorf("sub.parentName: the interface %q is not in VPP", sub.Parent)
	}
	if _, nested := parent.item.Link.(intent.SubInterface); nested {
		return nil, fmt.Errorf("%w: sub.parentName: a VLAN inside a VLAN", dataplane.ErrUnimplemented)
	}
	if !intent.IsEthernet(parent.item.Link) {
		return nil, fmt.Errorf("%w: sub.parentName: %q does not carry Ethernet", dataplane.ErrRefused, sub.Parent)
	}
	d, err := s.details(ctx, parent)
	if err != nil {
		return nil, err
	}
	l.VPPName = fmt.Sprintf("%s.%d", d.InterfaceName, sub.VLAN)
	return func() error {
		return s.do(ctx, &interfaces.CreateVlanSubif{SwIfIndex: parent.Index, VlanID: uint32(sub.VLAN)})
	}, nil
}

func (s *session) planTap(ctx context.Context, l *link, tap intent.Tap) (create func() error, err error) {
	if err := s.needPlugin("tap", tapv2.AllMessages()); err != nil {
		return nil, err
	}
	l.Instance, err = s.nextInstance(ctx, "tap", "tun")
	l.VPPName, l.OwnMTU = fmt.Sprint("tap", l.Instance), tapMTU
	if tap.TUN {
		l.VPPName = fmt.Sprint("tun", l.Instance)
	}
	return func() error {
		err := s.do(ctx, &tapv2.TapCreateV3{
			ID: l.Instance, UseRandomMac: true, NumRxQueues: 1, NumTxQueues: 1,
			RxRingSz: uint16(tap.RxRingSize), TxRingSz: uint16(tap.TxRingSize),
			HostIfNameSet: tap.HostName != "", HostIfName: tap.HostName,
			TapFlags: flag(tap.GSO, tapv2.TAP_API_FLAG_GSO) | flag(tap.TUN, tapv2.TAP_API_FLAG_TUN),
		})
		return explain(err, "VPP needs /dev/net/tun and /dev/vhost-net for a TAP device; load the modules tun and vhost_net, or use AF_PACKET",
			api.SYSCALL_ERROR_1, api.SYSCALL_ERROR_2)
	}, err
}

// The agent numbers the memif sockets that it registers from here up. It shares
// those that others have registered, and leaves them.
const firstMemifSocket = 1 << 20

func (s *session) planMemif(ctx context.Context, l *link, m intent.Memif) (func() error, error) {
	if err := s.needPlugin("memif", memif.AllMessages()); err != nil {
		return nil, err
	}
	registered := true
	if m.Socket != "" {
		sockets, err := dump[memif.MemifSocketFilenameDetails](ctx, s.conn, &memif.MemifSocketFilenameDump{})
		if err != nil {
			return nil, err
		}
		l.Instance, registered = firstMemifSocket, false
		for slices.ContainsFunc(sockets, func(d *memif.MemifSocketFilenameDetails) bool { return d.SocketID == l.Instance }) {
			l.Instance++
		}
		for _, d := range sockets {
			if d.SocketFilename == m.Socket {
				l.Instance, registered = d.SocketID, true
			}
		}
	}
	l.VPPName = fmt.Sprintf("memif%d/%d", l.Instance, m.ID)
	return func() error {
		if !registered {
			if err := s.do(ctx, &memif.MemifSocketFilenameAddDelV2{IsAdd: true, SocketID: l.Instance, SocketFilename: m.Socket}); err != nil {
				return err
			}
		}
		err := s.do(ctx, &memif.MemifCreateV2{
			Role: flag(!m.Master, memif.MEMIF_ROLE_API_SLAVE), Mode: memif.MemifMode(m.Mode), ID: m.ID, SocketID: l.Instance,
			RxQueues: uint8(m.RxQueues), TxQueues: uint8(m.TxQueues), RingSize: m.RingSize, BufferSize: uint16(m.BufferSize),
			// Zero copy would map all of VPP's buffers into the peer.
			NoZeroCopy: true, Secret: m.Secret,
		})
		return explain(err, "memif: one socket serves only masters or only clients, and its folder must exist",
			api.SUBIF_ALREADY_EXISTS, api.INVALID_VALUE, api.SYSCALL_ERROR_1, api.SYSCALL_ERROR_4)
	}, nil
}

// releaseMemifSocket unregisters a socket of the agent's, unless it is in use.
func (s *session) releaseMemifSocket(ctx context.Context, id uint32) error {
	if id < firstMemifSocket {
		return nil
	}
	err := s.do(ctx, &memif.MemifSocketFilenameAddDelV2{SocketID: id})
	return except(err, api.UNEXPECTED_INTF_STATE, api.INVALID_ARGUMENT)
}

// removal is the request that deletes an interface, or for a port gives it back.
func (l *link) removal() api.Message {
	switch kind := l.item.Link.(type) {
	case intent.Loopback:
		return &interfaces.DeleteLoopback{SwIfIndex: l.Index}
	case intent.SubInterface:
		return &interfaces.DeleteSubif{SwIfIndex: l.Index}
	case intent.AFPacket:
		return &af_packet.AfPacketDelete{HostIfName: kind.HostName}
	case intent.Memif:
		return &memif.MemifDelete{SwIfIndex: l.Index}
	case intent.Tap:
		return &tapv2.TapDeleteV2{SwIfIndex: l.Index}
	default:
		return &interfaces.SwInterfaceTagAddDel{SwIfIndex: l.Index}
	}
}
