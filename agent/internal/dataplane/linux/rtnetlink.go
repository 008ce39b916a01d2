package linux

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// protocol marks the routes, rules, addresses and neighbours that the driver
// owns. It is unassigned in the kernel's list of routing protocols.
const protocol = 166

// native is the byte order of netlink's headers and of a packet's mark.
var native = binary.NativeEndian

// rtnetlink is a routing socket. All but links goes through it, because
// vishvananda/netlink can neither mark addresses and neighbours nor tell its
// own changes from those of others.
type rtnetlink struct{ *netlink.Conn }

func dialRtnetlink() (rtnetlink, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return rtnetlink{}, fmt.Errorf("opening a routing socket: %w", err)
	}
	if err := conn.SetOption(netlink.ExtendedAcknowledge, true); err != nil {
		return rtnetlink{}, errors.Join(err, conn.Close())
	}
	return rtnetlink{conn}, nil
}

// port returns the number that notifications of this socket's changes carry.
func (r rtnetlink) port() (port uint32, err error) {
	raw, err := r.SyscallConn()
	if err != nil {
		return 0, err
	}
	var name unix.Sockaddr
	if failed := raw.Control(func(fd uintptr) { name, err = unix.Getsockname(int(fd)) }); failed != nil || err != nil {
		return 0, errors.Join(failed, err)
	}
	return name.(*unix.SockaddrNetlink).Pid, nil
}

// netlinkBuffer is the size of a socket's buffer where much may come at once.
const netlinkBuffer = 1 << 20

// discardWaiting empties a socket's queue.
func discardWaiting(socket *netlink.Conn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) {
		for one := make([]byte, 1); ignore(err, unix.ENOBUFS, unix.EINTR) == nil; {
			_, _, err = unix.Recvfrom(int(fd), one, unix.MSG_DONTWAIT)
		}
	})
}

func (r rtnetlink) request(kind netlink.HeaderType, flags netlink.HeaderFlags, data []byte) ([]netlink.Message, error) {
	replies, err := r.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: data})
	if failed, ok := errors.AsType[*netlink.OpError](err); ok {
		if failed.Message != "" {
			return nil, fmt.Errorf("%w: %s", failed.Err, failed.Message)
		}
		return nil, failed.Err
	}
	return replies, err
}

func (r rtnetlink) change(kind netlink.HeaderType, flags netlink.HeaderFlags, data []byte) error {
	_, err := r.request(kind, netlink.Acknowledge|flags, data)
	return err
}

// dump lists the objects of one kind that parse accepts.
func dump[T any](r rtnetlink, kind netlink.HeaderType, parse func([]byte) (T, bool)) ([]T, error) {
	interrupted := func(m netlink.Message) bool { return m.Header.Flags&netlink.DumpInterrupted != 0 }
	for range dumpAttempts {
		replies, err := r.request(kind, netlink.Dump, make([]byte, unix.SizeofRtMsg))
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(replies, interrupted) {
			continue
		}
		objects := make([]T, 0, len(replies))
		for _, m := range replies {
			if object, ok := parse(m.Data); ok {
				objects = append(objects, object)
			}
		}
		return objects, nil
	}
	return nil, errors.New("the kernel's tables kept changing while they were read")
}

const dumpAttempts = 10

// message is a netlink payload under construction.
type message []byte

func (m message) bytes(kind uint16, value []byte) message {
	m = native.AppendUint16(m, uint16(unix.SizeofRtAttr+len(value)))
	m = append(native.AppendUint16(m, kind), value...)
	return append(m, make([]byte, -len(m)&3)...)
}

func (m message) uint32(kind uint16, value uint32) message {
	return m.bytes(kind, native.AppendUint32(nil, value))
}

func (m message) text(kind uint16, value string) message { return m.bytes(kind, []byte(value+"\x00")) }

// attributes iterates over the attributes in b.
func attributes(b []byte) func(yield func(kind uint16, value []byte) bool) {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			n := int(native.Uint16(b))
			if n < unix.SizeofRtAttr || n > len(b) || !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[unix.SizeofRtAttr:n]) {
				return
			}
			b = b[min((n+3)&^3, len(b)):]
		}
	}
}

// number reads an attribute of 32 bits, and gives 0 for one that is too short.
func number(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return native.Uint32(value)
}

// isOurs reads an attribute that has a protocol.
func isOurs(value []byte) bool { return len(value) > 0 && value[0] == protocol }

func family(a netip.Addr) byte {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func isIP(family byte) bool { return family == unix.AF_INET || family == unix.AF_INET6 }

func address(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	return a
}

func hostPrefix(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

// ignore returns nil if err is one of the harmless errors.
func ignore(err error, harmless ...error) error {
	if slices.ContainsFunc(harmless, func(h error) bool { return errors.Is(err, h) }) {
		return nil
	}
	return err
}

// ignoreGone returns nil if err says that the object, or its link, is not there.
func ignoreGone(err error) error {
	return ignore(err, unix.ENOENT, unix.ESRCH, unix.ENODEV, unix.ENXIO, unix.EADDRNOTAVAIL)
}
