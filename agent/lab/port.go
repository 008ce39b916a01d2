package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// maxFrame holds the largest frame that segmentation offload leaves uncut.
	maxFrame      = 1<<16 + 256
	socketBuffer  = 16 << 20
	vnetHeaderLen = 10
	vlanTagLen    = 4
	macsLen       = 12
)

// Port sends and receives Ethernet frames on an interface. One goroutine may
// read while others write.
type Port struct {
	file *os.File
	conn syscall.RawConn
	// prefix is the length of the offload header before each frame.
	prefix          int
	buffer, control []byte
}

// OpenPort opens an interface of the namespace. The port sees what arrives from
// now on, and not what the namespace sends.
func (n *Namespace) OpenPort(name string) (*Port, error) { return n.openPort(name, 0, allFrames) }

// What a port receives, as the protocol of its socket.
const allFrames, noFrames = unix.ETH_P_ALL, 0

func (n *Namespace) openPort(name string, prefix int, receives uint16) (*Port, error) {
	p := &Port{prefix: prefix, buffer: make([]byte, maxFrame), control: make([]byte, 64)}
	err := n.withLink(name, func(link netlink.Link) error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("opening a packet socket: %w", err)
		}
		p.file = os.NewFile(uintptr(fd), name)
		protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, receives))
		p.conn, err = p.file.SyscallConn()
		return errors.Join(err, enlarge(fd),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, min(prefix, 1)),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: link.Attrs().Index}))
	})
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// enlarge gives a socket a large receive buffer: in a user namespace, as large
// as net.core.rmem_max allows.
func enlarge(fd int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
}

// Write sends one frame.
func (p *Port) Write(frame []byte) error {
	_, err := p.file.Write(frame)
	return err
}

// Read returns the next frame, as it was on the wire.
func (p *Port) Read() ([]byte, error) {
	var n, controlLen int
	var err error
	if err := p.conn.Read(func(fd uintptr) bool {
		// ENETDOWN is reported once each time that the interface goes down.
		for err = unix.ENETDOWN; errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.EINTR); {
			n, controlLen, _, _, err = unix.Recvmsg(int(fd), p.buffer, p.control, 0)
		}
		return !errors.Is(err, unix.EAGAIN)
	}); err != nil {
		return nil, err
	}
	if err != nil {
		return nil, err
	}
	frame := append(make([]byte, 0, n+vlanTagLen), p.buffer[:n]...)
	if controlLen < unix.CmsgLen(int(unsafe.Sizeof(unix.TpacketAuxdata{}))) {
		return frame, nil
	}
	if aux := (*unix.TpacketAuxdata)(unsafe.Pointer(&p.control[unix.CmsgLen(0)])); aux.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		frame = p.retag(frame, aux)
	}
	return frame, nil
}

// retag puts back the VLAN tag that the kernel took out of a frame.
func (p *Port) retag(frame []byte, aux *unix.TpacketAuxdata) []byte {
	at := p.prefix + macsLen
	frame = frame[:len(frame)+vlanTagLen]
	copy(frame[at+vlanTagLen:], frame[at:])
	binary.BigEndian.PutUint16(frame[at:], aux.Vlan_tpid)
	binary.BigEndian.PutUint16(frame[at+2:], aux.Vlan_tci)
	if p.prefix > 0 && frame[0]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		checksumStart := frame[6:]
		binary.NativeEndian.PutUint16(checksumStart, binary.NativeEndian.Uint16(checksumStart)+vlanTagLen)
	}
	return frame
}

// SetDeadline makes Read fail with os.ErrDeadlineExceeded from the given time on.
func (p *Port) SetDeadline(t time.Time) error { return p.file.SetReadDeadline(t) }

// Close ends a Read that is waiting.
func (p *Port) Close() error { return p.file.Close() }
