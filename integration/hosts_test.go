package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// What the kernels of two hosts can do to a path, with their default offloads.

// transfer sends data over TCP to an address of a host, which sends it back.
func transfer(t *testing.T, from, to *harness.Node, address string) {
	t.Helper()
	// VPP drops a packet while it resolves a neighbour, and a SYN waits a second.
	from.FlowTo(t, to, address)
	listener, err := to.Listen("tcp", net.JoinHostPort(address, "0"))
	harness.Must(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn) // The other end judges.
		}
	}()
	conn, err := from.DialContext(harness.Context(t), "tcp", listener.Addr().String())
	harness.Must(t, err)
	defer conn.Close()
	harness.Must(t, conn.SetDeadline(time.Now().Add(harness.Patience)))

	data := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
	go func() { _, _ = conn.Write(data) }()       // A failure shows in what comes back.
	echoed := make([]byte, len(data))
	if n, err := io.ReadFull(conn, echoed); err != nil {
		t.Fatalf("to %s: %d of %d bytes came back: %v", address, n, len(data), err)
	}
	if !bytes.Equal(data, echoed) {
		t.Fatalf("to %s: the data came back changed", address)
	}
}

// discoverMTU sends the largest datagram that the sender's kernel believes in,
// until one arrives, and returns the size of that packet.
func discoverMTU(t *testing.T, from, to *harness.Node, address string) (mtu int) {
	t.Helper()
	ip := netip.MustParseAddr(address)
	level, discover, option, headers := unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_MTU, 40+8
	if ip.Is4() {
		level, discover, option, headers = unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_MTU, 20+8
	}
	var receiver *net.UDPConn
	harness.Must(t, to.Do(func() (err error) {
		receiver, err = net.ListenUDP("udp", &net.UDPAddr{IP: ip.AsSlice()})
		return err
	}))
	defer receiver.Close()
	harness.Eventually(t, func() error {
		sender, err := from.DialContext(t.Context(), "udp", receiver.LocalAddr().String())
		harness.Must(t, err)
		defer sender.Close()
		raw, err := sender.(*net.UDPConn).SyscallConn()
		harness.Must(t, err)
		harness.Must(t, raw.Control(func(fd uintptr) {
			mtu, err = unix.GetsockoptInt(int(fd), level, option)
			err = errors.Join(err, unix.SetsockoptInt(int(fd), level, discover, unix.IP_PMTUDISC_DO))
		}))
		harness.Must(t, err)
		if _, err := sender.Write(make([]byte, mtu-headers)); err != nil {
			return err
		}
		harness.Must(t, receiver.SetDeadline(time.Now().Add(50*time.Millisecond)))
		n, err := receiver.Read(make([]byte, 1<<16))
		if err != nil {
			return fmt.Errorf("the sender believes in %d bytes, which do not reach %s", mtu, address)
		}
		mtu = n + headers
		return nil
	})
	return mtu
}
