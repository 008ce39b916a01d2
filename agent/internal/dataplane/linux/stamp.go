package linux

import (
	"encoding/binary"
	"time"

	"github.com/google/nftables/expr"
)

// stamp is when the kernel queued a packet for the forwarder: the low 48 bits of
// the wall clock's nanoseconds, or 0 if that is not known. It makes a shaper and
// a punt independent of how long the forwarder was kept from running.
type stamp uint64

const (
	stampOffset, stampSize = 6, 6
	// maxAge tells a wait from a step of the wall clock.
	maxAge = 5 * time.Second
)

// stampRule writes the stamp over the source address of a frame that enters a TAP.
func stampRule() rule {
	const timeKey = 30 // NFT_META_TIME_NS
	return rule{&expr.Meta{Key: timeKey, Register: 1}, store(expr.PayloadBaseLLHeader, stampOffset, stampSize)}
}

// setEgress has the frames that enter a TAP stamped, and then pass further rules.
func (d *Driver) setEgress(t *tap, rules ...rule) error {
	if t.stamped {
		rules = append([]rule{stampRule()}, rules...)
	}
	if len(rules) == 0 {
		return nil
	}
	return d.filter.setChain(egressChain(t.link), rules...)
}

func (t *tap) stampOf(frame []byte) stamp {
	if !t.stamped {
		return 0
	}
	return stamp(binary.LittleEndian.Uint64(frame[stampOffset:]))
}

// times reads the clock, and dates the stamp by it.
func (s stamp) times() (now, arrived time.Time) {
	now = time.Now()
	if age := time.Duration((stamp(now.UnixNano()) - s) % (1 << (8 * stampSize))); s != 0 && age < maxAge {
		return now, now.Add(-age)
	}
	return now, now
}

// arrival dates a stamp by the steady time, without reading a clock.
func (c *clock) arrival(s stamp) time.Duration {
	const unused = 64 - 8*stampSize
	if age := time.Duration(int64(stamp(c.at.UnixNano())-s) << unused >> unused); s != 0 && age.Abs() < maxAge {
		return c.steady - age
	}
	return c.steady
}
