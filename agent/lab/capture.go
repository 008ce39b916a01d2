package lab

import (
	"cmp"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Capture records a link as a tap at one of its ends would: what that node sends, before
// any delay, loss or muting, and what reaches it.
type Capture struct{ port *Port }

// Frame is a captured Ethernet frame.
type Frame struct {
	// Time is the kernel's, so it leaves out the wait for the reader.
	Time  time.Time
	Bytes []byte
	// Missed counts the frames that the reader has been too slow for since its last.
	Missed int
}

// Capture starts one at the named node's end, or with no name at A.
func (l *Link) Capture(at string) (*Capture, error) {
	port, err := l.Tap(cmp.Or(at, l.A.Node))
	if err != nil {
		return nil, err
	}
	failure := port.conn.Control(func(fd uintptr) {
		// The first question has the kernel stamp the frames from then on.
		_, _ = lastStamp(fd)
		err = unix.SetsockoptInt(int(fd), unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 0)
	})
	if err := errors.Join(err, failure); err != nil {
		return nil, errors.Join(err, port.Close())
	}
	return &Capture{port}, nil
}

func lastStamp(fd uintptr) (time.Time, error) {
	var stamp unix.Timespec
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.SIOCGSTAMPNS, uintptr(unsafe.Pointer(&stamp))); errno != 0 {
		return time.Time{}, fmt.Errorf("reading a frame's time: %w", errno)
	}
	return time.Unix(stamp.Unix()), nil
}

// Read waits for the next frame.
func (c *Capture) Read() (f Frame, err error) {
	if f.Bytes, err = c.port.Read(); err != nil {
		return f, err
	}
	failure := c.port.conn.Control(func(fd uintptr) {
		var counts *unix.TpacketStats
		if counts, err = unix.GetsockoptTpacketStats(int(fd), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			f.Missed = int(counts.Drops)
			f.Time, err = lastStamp(fd)
		}
	})
	return f, errors.Join(err, failure)
}

// Close ends a Read that is waiting.
func (c *Capture) Close() error { return c.port.Close() }
