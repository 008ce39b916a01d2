package vpp

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"go.fd.io/govpp/adapter/socketclient"
	"go.fd.io/govpp/adapter/statsclient"
	"go.fd.io/govpp/api"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/memclnt"
	"go.fd.io/govpp/codec"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

const (
	// pingInterval paces the pings by which a closed socket is noticed.
	pingInterval = 250 * time.Millisecond
	// patience is how long VPP may say nothing at all before it counts as gone.
	patience = 5 * time.Second
	// callTimeout bounds a call to a VPP that keeps talking, and a CLI command,
	// during which it cannot.
	callTimeout = 2 * time.Minute

	// socketBuffer is less than Linux lets a Unix socket hold, by more than the pings
	// of one callTimeout, and writeOverhead is more than it adds to a small write.
	socketBuffer  = 128 << 10
	writeOverhead = 1 << 10
)

// GoVPP logs what it also returns as an error, some of it to standard output.
var silenceGoVPP = sync.OnceFunc(func() {
	discard := logrus.New()
	discard.SetOutput(io.Discard)
	socketclient.SetLogger(discard)
	statsclient.Log.SetOutput(io.Discard)
})

// conn is one connection to the binary API. Once it has failed it stays so.
//
// It uses GoVPP's socket client and codec but not its core, which drops the
// replies of a dump that is read slowly, reuses request numbers and reports a
// lost connection to no caller. Here every request has a number of its own, so a
// late reply finds nobody waiting.
type conn struct {
	client *socketclient.Client
	// alive ends, with the reason as its cause, when the connection fails.
	alive context.Context
	kill  context.CancelCauseFunc

	pingReplyID, eventID, queueID uint16
	onEvent                       func(*interfaces.SwInterfaceEvent)
	heard                         atomic.Bool
	// commands counts the CLI commands under way, which may keep VPP silent.
	commands atomic.Int32

	mu      sync.Mutex
	last    uint32
	waiting map[uint32]*exchange
	// unread estimates how much of the socket's buffer is taken by what was
	// written since VPP last spoke.
	unread int
	// room, if anyone waits for it, is closed when VPP next speaks.
	room chan struct{}
}

// exchange collects the answer to one request.
type exchange struct {
	// many says that the answer is a list, which a ping's reply ends.
	many    bool
	replies [][]byte
	done    chan struct{}
}

// dial connects. The caller must see to it that serve runs.
func dial(ctx context.Context, socket string, onEvent func(*interfaces.SwInterfaceEvent)) (*conn, error) {
	silenceGoVPP()
	c := &conn{client: socketclient.NewVppClient(socket), onEvent: onEvent, waiting: map[uint32]*exchange{}}
	c.client.SetClientName("sixrail")
	c.client.SetMsgCallback(c.receive)

	// The reader starts in Connect, and must wait for the message IDs.
	c.mu.Lock()
	if err := c.client.Connect(); err != nil {
		c.mu.Unlock()
		return nil, err
	}
	var pingErr, eventErr, queueErr error
	c.queueID, queueErr = c.id(&queue{})
	c.pingReplyID, pingErr = c.id(&memclnt.ControlPingReply{})
	c.eventID, eventErr = c.id(&interfaces.SwInterfaceEvent{})
	c.mu.Unlock()

	c.alive, c.kill = context.WithCancelCause(ctx)
	if err := errors.Join(pingErr, eventErr, queueErr); err != nil {
		c.kill(err)
	}
	return c, nil
}

// serve watches the connection until it fails, closes it and says why.
func (c *conn) serve() error {
	ticker := time.NewTicker(pingInterval)
	defer ticker.Stop()
	// Ticks are counted, not time, so that a stall of this process is not
	// blamed on VPP.
	for silence := time.Duration(0); c.alive.Err() == nil; {
		select {
		case <-c.alive.Done():
		case <-ticker.C:
			silence += pingInterval
			if c.heard.Swap(false) {
				silence = 0
			}
			switch {
			case silence >= patience && c.commands.Load() == 0:
				c.kill(fmt.Errorf("VPP has not answered for %s", patience))
			case silence < patience || silence%patience == 0:
				_ = c.send(0, &memclnt.ControlPing{}) // A failed write ends the connection.
			}
		}
	}
	_ = c.client.Disconnect() // The socket is closed whatever it reports.
	return context.Cause(c.alive)
}

func (c *conn) subscribe(ctx context.Context) error {
	return c.do(ctx, &interfaces.WantInterfaceEvents{EnableDisable: 1, PID: uint32(os.Getpid())})
}

// reserve takes room in the socket for a request, or returns what to wait for. GoVPP's
// writes have no deadline, so a silent VPP's socket must never fill.
func (c *conn) reserve(size int) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unread+size <= socketBuffer {
		c.unread += size
		return nil
	}
	if c.room == nil {
		c.room = make(chan struct{})
	}
	return c.room
}

// send writes a request for which there is room.
func (c *conn) send(number uint32, request api.Message) error {
	id, err := c.id(request)
	if err != nil {
		return err
	}
	data, err := codec.EncodeMsg(request, id)
	if err != nil {
		return err
	}
	if err := c.client.SendMsg(number, data); err != nil {
		c.kill(fmt.Errorf("VPP closed the connection: %w", err))
	}
	if c.alive.Err() != nil {
		return c.failure()
	}
	return nil
}

// awaitRoom waits while VPP is too busy to read, as it is during a command.
func (c *conn) awaitRoom(ctx context.Context, request api.Message) error {
	// A ping may follow the request.
	size := request.(codec.Marshaler).Size() + 2*writeOverhead
	if size > socketBuffer {
		return fmt.Errorf("the request %s is too large for VPP's socket", request.GetMessageName())
	}
	for room := c.reserve(size); room != nil; room = c.reserve(size) {
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		case <-c.alive.Done():
			return c.failure()
		}
	}
	return nil
}

// receive runs on GoVPP's reader, which reuses data.
func (c *conn) receive(id uint16, data []byte) {
	c.heard.Store(true)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unread = 0; c.room != nil {
		close(c.room)
		c.room = nil
	}
	if id == c.eventID {
		var event interfaces.SwInterfaceEvent
		if codec.DecodeMsg(data, &event) == nil {
			c.onEvent(&event)
		}
		return
	}
	number := binary.BigEndian.Uint32(data[2:])
	if id == c.queueID {
		// This reply is laid out like a request, with a client index first.
		number = binary.BigEndian.Uint32(data[6:])
	}
	x := c.waiting[number]
	if x == nil {
		return
	}
	last := !x.many || id == c.pingReplyID
	if !x.many || !last {
		x.replies = append(x.replies, append([]byte(nil), data...))
	}
	if last {
		delete(c.waiting, number)
		close(x.done)
	}
}

// exchange sends a request and waits for its reply, or with many for all of them.
func (c *conn) exchange(ctx context.Context, request api.Message, many bool) ([][]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	timeout := time.AfterFunc(callTimeout, func() {
		c.kill(fmt.Errorf("VPP did not answer %s within %s", request.GetMessageName(), callTimeout))
	})
	defer timeout.Stop()
	if err := c.awaitRoom(ctx, request); err != nil {
		return nil, err
	}
	x := &exchange{many: many, done: make(chan struct{})}
	c.mu.Lock()
	c.last = max(c.last+1, 1)
	number := c.last
	c.waiting[number] = x
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		delete(c.waiting, number)
		c.mu.Unlock()
	}()

	err := c.send(number, request)
	if err == nil && many {
		err = c.send(number, &memclnt.ControlPing{})
	}
	if err != nil {
		return nil, err
	}
	select {
	case <-x.done:
		return x.replies, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.alive.Done():
		return nil, c.failure()
	}
}

// failure is the error for a call on a failed connection.
func (c *conn) failure() error { return unavailable(context.Cause(c.alive)) }

func unavailable(cause error) error { return fmt.Errorf("%w: %w", dataplane.ErrUnavailable, cause) }
