package vpp

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/codec"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// id returns the number by which this VPP knows a message.
func (c *conn) id(m api.Message) (uint16, error) {
	id, err := c.client.GetMsgID(m.GetMessageName(), m.GetCrcString())
	switch {
	case err == nil:
		return id, nil
	case c.alive != nil && c.alive.Err() != nil:
		// Disconnecting empties the table.
		return 0, c.failure()
	}
	return 0, fmt.Errorf("%w: VPP lacks the message %s_%s; it or a plugin is of another version than this agent expects, which is VPP %s",
		dataplane.ErrUnimplemented, m.GetMessageName(), m.GetCrcString(), supportedVersion)
}

// do makes a request whose reply says only whether it worked.
func (c *conn) do(ctx context.Context, request api.Message) error { return c.call(ctx, request, nil) }

// call makes a request. A refusal by VPP wraps an api.VPPApiError.
func (c *conn) call(ctx context.Context, request, reply api.Message) error {
	replies, err := c.exchange(ctx, request, false)
	if err != nil {
		return err
	}
	// A reply starts with its ID, the request's number and the result.
	data := replies[0]
	if len(data) < 10 {
		return fmt.Errorf("the reply to %s is cut short", request.GetMessageName())
	}
	if result := int32(binary.BigEndian.Uint32(data[6:])); result != 0 {
		return refusal(request.GetMessageName(), api.VPPApiError(result), data[10:])
	}
	if reply == nil {
		return nil
	}
	return c.decode(data, reply)
}

// dump makes a request that is answered with any number of messages of type T.
func dump[T any, P interface {
	*T
	api.Message
}](ctx context.Context, c *conn, request api.Message) ([]P, error) {
	replies, err := c.exchange(ctx, request, true)
	if err != nil {
		return nil, err
	}
	details := make([]P, len(replies))
	for i, data := range replies {
		details[i] = new(T)
		if err := c.decode(data, details[i]); err != nil {
			return nil, err
		}
		replies[i] = nil
	}
	return details, nil
}

func (c *conn) decode(data []byte, m api.Message) error {
	id, err := c.id(m)
	if err != nil {
		return err
	}
	if got := binary.BigEndian.Uint16(data); got != id {
		return fmt.Errorf("VPP sent message %d where %s was due", got, m.GetMessageName())
	}
	return codec.DecodeMsg(data, m)
}

// callError is VPP's refusal of a request.
type callError struct {
	text string
	code api.VPPApiError
}

func (e *callError) Error() string { return e.text }

func (e *callError) Unwrap() error { return e.code }

// refusal describes a reply with a result other than 0. The plugin's replies go
// on with the cause in words, and its codes say whether to try again.
func refusal(request string, code api.VPPApiError, rest []byte) error {
	if !strings.HasPrefix(request, "sixrail_") {
		return &callError{fmt.Sprintf("VPP refused %s: %s", request, strings.TrimPrefix(code.Error(), "VPPApiError: ")), code}
	}
	cause, _, _ := bytes.Cut(rest, []byte{0})
	err := &callError{string(cause), code}
	switch code {
	case api.INVALID_VALUE, api.LIMIT_EXCEEDED:
		return fmt.Errorf("%w: %w", dataplane.ErrRefused, err)
	case api.UNIMPLEMENTED:
		return fmt.Errorf("%w: %w", dataplane.ErrUnimplemented, err)
	default:
		return err
	}
}

// refusedWith reports whether err is a refusal with one of the codes.
func refusedWith(err error, codes ...api.VPPApiError) bool {
	code, ok := errors.AsType[api.VPPApiError](err)
	return ok && slices.Contains(codes, code)
}

// except forgives the refusals that mean that there was nothing to do.
func except(err error, codes ...api.VPPApiError) error {
	if refusedWith(err, codes...) {
		return nil
	}
	return err
}

// explain adds the cause and the remedy to a refusal with one of the codes.
func explain(err error, advice string, codes ...api.VPPApiError) error {
	if refusedWith(err, codes...) {
		return fmt.Errorf("%s (%w)", advice, err)
	}
	return err
}

func forgiveAbsence(err error) error { return except(err, api.NO_SUCH_ENTRY) }
