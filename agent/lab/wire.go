package lab

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// wireDepth is how many frames one direction of an impaired link holds.
const wireDepth = 1 << 14

// Impairment is what a link does to frames, in each direction.
type Impairment struct {
	Delay Duration `json:"delay,omitempty"`
	// Loss is the share of frames dropped, from 0 to 1.
	Loss float64 `json:"loss,omitempty"`
	// Seed fixes the sequence of choices to drop.
	Seed uint64 `json:"seed,omitempty"`
	// Mbps is the rate of the line. A frame that would wait for it longer than Queue,
	// by default 50ms, is dropped.
	Mbps  float64  `json:"mbps,omitempty"`
	Queue Duration `json:"queue,omitempty"`
}

// line is the queue in front of a link with a rate.
type line struct {
	Impairment
	idleAt time.Time
}

// send returns when a frame has left, or false if the queue is full.
func (l *line) send(bytes int, now time.Time) (time.Time, bool) {
	if l.Mbps == 0 {
		return now, true
	}
	wait := max(l.idleAt.Sub(now), 0)
	if wait > cmp.Or(time.Duration(l.Queue), 50*time.Millisecond) {
		return time.Time{}, false
	}
	l.idleAt = now.Add(wait + time.Duration(float64(8*bytes)/l.Mbps*float64(time.Microsecond)))
	return l.idleAt, true
}

func (i Impairment) check() error {
	switch {
	case i.Delay < 0:
		return errors.New("delay is negative")
	case i.Mbps != 0 && !(i.Mbps >= 0.001):
		return fmt.Errorf("mbps is %v; give at least 0.001", i.Mbps)
	case i.Queue < 0 || i.Queue > 0 && i.Mbps == 0:
		return errors.New("queue must be positive, and needs mbps")
	case !(i.Loss >= 0 && i.Loss <= 1):
		return fmt.Errorf("loss is %v; give a share from 0 to 1", i.Loss)
	}
	return nil
}

// Duration is a time.Duration that a file spells like 20ms.
type Duration time.Duration

// UnmarshalJSON implements json.Unmarshaler.
func (d *Duration) UnmarshalJSON(text []byte) error {
	var s string
	if json.Unmarshal(text, &s) != nil {
		s = string(text)
	}
	parsed, err := time.ParseDuration(s)
	*d = Duration(parsed)
	return err
}

// wire carries one direction of a link through this process.
type wire struct {
	in, out *Port
	done    sync.WaitGroup
}

type frameInFlight struct {
	due   time.Time
	bytes []byte
}

// startWire copies frames between two interfaces with their offload state, so
// that large TCP frames and unfinished checksums survive.
func startWire(ns *Namespace, from, to string, i Impairment, stream uint64) (*wire, error) {
	in, err := ns.openPort(from, vnetHeaderLen, allFrames)
	if err != nil {
		return nil, err
	}
	// A socket that receives would fill up unread, and fail its first write after a cut.
	out, err := ns.openPort(to, vnetHeaderLen, noFrames)
	if err != nil {
		return nil, errors.Join(err, in.Close())
	}
	w := &wire{in: in, out: out}
	queue := make(chan frameInFlight, wireDepth)
	w.done.Go(func() {
		defer close(queue)
		random, l := rand.New(rand.NewPCG(i.Seed, stream)), line{Impairment: i}
		for frame, err := in.Read(); err == nil; frame, err = in.Read() {
			if left, fits := l.send(len(frame)-vnetHeaderLen, time.Now()); fits && random.Float64() >= i.Loss {
				queue <- frameInFlight{left.Add(time.Duration(i.Delay)), frame}
			}
		}
	})
	w.done.Go(func() {
		for frame := range queue {
			time.Sleep(time.Until(frame.due))
			_ = out.Write(frame.bytes) // Without carrier the frame is lost.
		}
	})
	return w, nil
}

// stop takes no more frames and delivers those in flight.
func (w *wire) stop() {
	w.in.Close()
	w.done.Wait()
	w.out.Close()
}
