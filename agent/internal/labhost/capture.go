package labhost

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

// Recording is the frames of a link of a running lab.
type Recording struct {
	conn   net.Conn
	frames *json.Decoder
}

// Record starts one at the named node's end of a link, or with no name at its first.
func (d *Description) Record(ctx context.Context, link, at string) (*Recording, error) {
	conn, _, err := dial(ctx, d.name)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	r := &Recording{conn, json.NewDecoder(conn)}
	var outcome reply
	if err = errors.Join(json.NewEncoder(conn).Encode(Request{Action: Capture, Link: link, From: at}), r.frames.Decode(&outcome)); err != nil {
		err = fmt.Errorf("the lab %s does not answer: %w", d.name, err)
	} else if outcome.Error != "" {
		err = errors.New(outcome.Error)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return r, nil
}

// Read waits for the next frame. It fails once the lab or Record's context has ended.
func (r *Recording) Read() (f lab.Frame, err error) {
	err = r.frames.Decode(&f)
	return f, err
}

// Close ends the recording.
func (r *Recording) Close() error { return r.conn.Close() }

// record is the other half of Record. It sends frames until the client hangs up.
func (l *hosted) record(conn net.Conn, r Request) {
	defer conn.Close()
	var capture *lab.Capture
	link, err := l.find(r.Link)
	if err == nil {
		capture, err = link.Capture(r.From)
	}
	out := json.NewEncoder(conn)
	if err != nil {
		_ = out.Encode(failure(err)) // The client reports a missing reply.
		return
	}
	defer capture.Close()
	err = errors.Join(conn.SetDeadline(time.Time{}), out.Encode(reply{}))
	go func() {
		_, _ = io.Copy(io.Discard, conn) // It returns when the client is gone.
		capture.Close()
	}()
	for err == nil {
		var frame lab.Frame
		if frame, err = capture.Read(); err == nil {
			err = out.Encode(frame)
		}
	}
}
