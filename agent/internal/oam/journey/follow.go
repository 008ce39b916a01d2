package journey

import (
	"context"
	"time"

	"github.com/sixrail/sixrail/agent/internal/oam"
)

// Source gives copies, each with the name of its node, until it has no more.
type Source func(ctx context.Context, take func(node string, c oam.Copy)) error

// Follow matches the sources' copies and shows each journey, until it has shown
// count of them, if that is not 0. When ctx ends, a source fails or all have
// ended, it shows those that it still holds.
func Follow(ctx context.Context, sources []Source, hold time.Duration, count int, show func(*Journey) error) (failure error) {
	// A source that reads a pipe cannot be stopped, so none is waited for.
	inner, stop := context.WithCancel(ctx)
	defer stop()
	sightings, ended := make(chan Sighting), make(chan error, len(sources))
	for _, source := range sources {
		go func() {
			ended <- source(inner, func(node string, c oam.Copy) {
				select {
				case sightings <- Sighting{Node: node, Copy: c}:
				case <-inner.Done():
				}
			})
		}()
	}
	matcher, ticker := Matcher{Hold: hold}, time.NewTicker(50*time.Millisecond)
	defer ticker.Stop()
	for running := len(sources); running > 0; {
		select {
		case s := <-sightings:
			matcher.Add(s.Node, s.Copy, time.Now())
		case failure = <-ended:
			running--
		case <-ticker.C:
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			running, failure = 0, nil
		}
		now := time.Now()
		if running == 0 || failure != nil {
			running, now = 0, now.Add(hold)
		}
		for _, j := range matcher.Due(now) {
			if err := show(j); err != nil {
				return err
			}
			if count--; count == 0 {
				return nil
			}
		}
	}
	return failure
}
