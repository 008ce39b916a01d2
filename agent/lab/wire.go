package lab

import (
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
}

func (i Impairment) check() error {
	switch {
	case i.Delay < 0:
		return errors.New("delay is negative")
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
	in, err := ns.openPort(from, vnetHeaderLen)
	if err != nil {
		return nil, err
	}
	out, err := ns.openPort(to, vnetHeaderLen)
	if err != nil {
		return nil, errors.Join(err, in.Close())
	}
	w := &wire{in: in, out: out}
	queue := make(chan frameInFlight, wireDepth)
	w.done.Go(func() {
		defer close(queue)
		random := rand.New(rand.NewPCG(i.Seed, stream))
		for frame, err := in.Read(); err == nil; frame, err = in.Read() {
			if random.Float64() >= i.Loss {
				queue <- frameInFlight{time.Now().Add(time.Duration(i.Delay)), frame}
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
