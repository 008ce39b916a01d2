package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

// progress shows how a command is getting on, once it has taken a second: on a
// terminal in one line that it rewrites, elsewhere in a line for each change.
type progress struct {
	mu   sync.Mutex
	text string
	// stop ends the display and wipes its line. It may be called again.
	stop func()
}

func startProgress(w io.Writer) *progress {
	interval, terminal := time.Second, false
	if f, ok := w.(*os.File); ok {
		info, err := f.Stat()
		terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	if terminal {
		interval = 100 * time.Millisecond
	}
	p := &progress{}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	p.stop = sync.OnceFunc(func() { close(stopping); <-stopped })
	go func() {
		defer close(stopped)
		for shown, wait := "", time.Second; ; wait = interval {
			select {
			case <-stopping:
				if terminal && shown != "" {
					fmt.Fprint(w, "\r\x1b[K")
				}
				return
			case <-time.After(wait):
			}
			switch text := p.current(); {
			case text == shown || text == "":
			case terminal:
				shown = text
				fmt.Fprint(w, "\r\x1b[K", text)
			default:
				shown = text
				fmt.Fprintln(w, text)
			}
		}
	}()
	return p
}

// set replaces the text. An empty one leaves the display as it is.
func (p *progress) set(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.text = fmt.Sprintf(format, args...)
}

func (p *progress) current() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.text
}
