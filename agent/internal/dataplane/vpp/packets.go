package vpp

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.fd.io/govpp/api"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

const (
	packetSocketName = "sixrail.sock"
	messageVersion   = 1
	// A message of this kind is a header alone, and signals PathsChanged.
	changeKind    = dataplane.PuntKinds
	injectKind    = 255
	largestPacket = 9216
	// puntQueue is short, since the socket holds the rest and the plugin counts
	// what does not fit there.
	puntQueue = 64
	// burstQueue is for ACH6, where every group of a failed link speaks at once.
	burstQueue    = 8 * intent.MaxProtectionGroups
	injectTimeout = time.Second
)

// packetHeader starts each message on the packet socket; sixrail_message in the
// plugin describes it.
type packetHeader struct {
	Version, Kind          uint8
	_                      uint16
	Table, Interface, Size uint32
	Time                   int64
	SID                    [16]byte
}

func (h packetHeader) with(packet []byte) []byte {
	h.Version = messageVersion
	message, _ := binary.Append(nil, binary.LittleEndian, h) // Its size is fixed.
	return append(message, packet...)
}

// packetSocket keeps a connection to the plugin for each kind of message.
type packetSocket struct {
	path         string
	punts        [dataplane.PuntKinds]chan dataplane.Punt
	pathsChanged chan struct{}
	conns        [changeKind + 1]atomic.Pointer[net.UnixConn]
	// turn is held for each injection, since a connection has one deadline for all its writers.
	turn chan struct{}
}

func newPacketSocket(apiSocket string) *packetSocket {
	p := &packetSocket{
		path:         filepath.Join(filepath.Dir(apiSocket), packetSocketName),
		pathsChanged: make(chan struct{}, 1), turn: make(chan struct{}, 1),
	}
	for kind := range p.punts {
		size := puntQueue
		if k := dataplane.PuntKind(kind); k == dataplane.PuntProtection || k == dataplane.PuntChannel {
			size = burstQueue
		}
		p.punts[kind] = make(chan dataplane.Punt, size)
	}
	return p
}

func (p *packetSocket) run(ctx context.Context) {
	var kinds sync.WaitGroup
	defer kinds.Wait()
	for kind := range changeKind + 1 {
		kinds.Go(func() {
			for ctx.Err() == nil {
				p.receive(ctx, kind)
				select {
				case <-ctx.Done():
				case <-time.After(redialInterval):
				}
			}
		})
	}
}

// receive lasts as long as one connection. Inject reports the lack of one.
func (p *packetSocket) receive(ctx context.Context, kind dataplane.PuntKind) {
	conn, err := net.DialUnix("unixpacket", nil, &net.UnixAddr{Name: p.path})
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if _, err := conn.Write(packetHeader{Kind: uint8(kind)}.with(nil)); err != nil {
		return
	}
	p.conns[kind].Store(conn)
	defer p.conns[kind].Store(nil)
	buffer := make([]byte, 2*largestPacket)
	if kind == changeKind {
		// The first signal is for what was missed without a connection.
		for ; err == nil; _, err = conn.Read(buffer) {
			wake.Signal(p.pathsChanged)
		}
		return
	}
	for {
		size, err := conn.Read(buffer)
		punt, ok := decodePunt(buffer[:max(size, 0)])
		if err != nil || !ok {
			return
		}
		select {
		case p.punts[kind] <- punt:
		case <-ctx.Done():
			return
		}
	}
}

// decodePunt keeps no part of the message.
func decodePunt(message []byte) (dataplane.Punt, bool) {
	var h packetHeader
	at, err := binary.Decode(message, binary.LittleEndian, &h)
	if err != nil || h.Version != messageVersion {
		return dataplane.Punt{}, false
	}
	return dataplane.Punt{Time: time.Unix(0, h.Time), SID: fromIP6(h.SID), Table: h.Table, Packet: bytes.Clone(message[at:]), Size: int(h.Size)}, true
}

// Punts implements dataplane.Packets.
func (d *Driver) Punts(kind dataplane.PuntKind) <-chan dataplane.Punt { return d.packets.punts[kind] }

// Inject implements dataplane.Packets. It uses the connection of the answers, so
// the plugin knows where to send those before it sees the first probe.
func (d *Driver) Inject(ctx context.Context, table uint32, packet []byte) error {
	if len(packet) > largestPacket {
		return fmt.Errorf("a packet of %d bytes is larger than the %d that can be sent", len(packet), largestPacket)
	}
	conn := d.packets.conns[dataplane.PuntAnswer].Load()
	if conn == nil {
		return unavailable(fmt.Errorf("the plugin's packet socket %s does not answer; VPP's `runtime-dir` must be the folder of its API socket", d.packets.path))
	}
	ctx, cancel := context.WithTimeout(ctx, injectTimeout)
	defer cancel()
	select {
	case d.packets.turn <- struct{}{}:
		defer func() { <-d.packets.turn }()
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	deadline, _ := ctx.Deadline()
	err := conn.SetWriteDeadline(deadline)
	if err == nil {
		_, err = conn.Write(packetHeader{Kind: injectKind, Table: table}.with(packet))
	}
	if err != nil {
		return unavailable(err)
	}
	return nil
}

// Way implements dataplane.Packets.
func (d *Driver) Way(ctx context.Context, table uint32, to netip.Addr) (dataplane.Way, error) {
	s, err := d.current()
	if err != nil {
		return dataplane.Way{}, err
	}
	var reply sixrail.SixrailWayGetReply
	if err := s.call(ctx, &sixrail.SixrailWayGet{TableID: table, Address: toIP6(to)}, &reply); refusedWith(err, api.NO_SUCH_ENTRY) {
		return dataplane.Way{}, dataplane.ErrNoRoute
	} else if err != nil {
		return dataplane.Way{}, err
	}
	link, _ := s.watch.get(reply.SwIfIndex)
	return dataplane.Way{Interface: link.name, NextHop: fromIP6(reply.NextHop), Source: fromIP6(reply.Source)}, nil
}
