package vpp

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// claim keeps a second agent from a VPP, where each would remove what the other made.
// It is a lock on the folder of VPP's sockets, which needs no right to write there,
// outlasts VPP's restarts and ends with the process.
type claim struct {
	socket string
	folder *os.File
}

// renew takes the lock, again if the folder has been made anew. A folder that cannot be
// opened is left for connecting to report.
func (c *claim) renew() error {
	folder, err := os.Open(filepath.Dir(c.socket))
	if err != nil {
		return nil //nolint:nilerr // See above.
	}
	if c.folder != nil && sameFile(c.folder, folder) {
		return folder.Close()
	}
	c.release()
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		folder.Close()
		return fmt.Errorf("another agent programs the VPP at %s (it has locked that folder); stop it first, or give another --vpp-socket", c.socket)
	}
	c.folder = folder
	return nil
}

func (c *claim) release() {
	if c.folder != nil {
		// A child that is being started may share the descriptor for a moment.
		_ = unix.Flock(int(c.folder.Fd()), unix.LOCK_UN)
		c.folder.Close()
		c.folder = nil
	}
}

func sameFile(a, b *os.File) bool {
	one, errA := a.Stat()
	other, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(one, other)
}
