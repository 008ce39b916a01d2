package etcd

import (
	"fmt"
	"log/slog"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// serverLogger passes the server's errors to log, and to fail those at which etcd
// would end the process. Calling mute leaves only the latter, because etcd reports
// each listener that it closes as an error.
func serverLogger(log *slog.Logger, fail func(error)) (logger *zap.Logger, mute func()) {
	level := zap.NewAtomicLevelAt(zap.ErrorLevel)
	logger = zap.New(&slogCore{LevelEnabler: level, log: log}, zap.WithFatalHook(halt(fail)), zap.WithPanicHook(halt(fail)))
	return logger, func() { level.SetLevel(zap.PanicLevel) }
}

// halt takes the place of an exit or a panic, so that the agent can still say what
// to do and leave its data plane in order.
type halt func(error)

// OnWrite never returns, since the code that logged cannot go on.
func (h halt) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	if cause := causeIn(fields); cause != nil {
		h(fmt.Errorf("%s: %w", entry.Message, cause))
	} else {
		h(fmt.Errorf("%.300s", entry.Message))
	}
	select {}
}

// causeIn finds the one field that is fit to show: others can hold whole requests.
func causeIn(fields []zapcore.Field) error {
	for _, f := range fields {
		if err, ok := f.Interface.(error); ok {
			return err
		}
	}
	return nil
}

type slogCore struct {
	zapcore.LevelEnabler
	log *slog.Logger
}

func (c *slogCore) With([]zapcore.Field) zapcore.Core { return c }

func (c *slogCore) Sync() error { return nil }

func (c *slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) && entry.Level < zap.PanicLevel {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c *slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	c.log.Error("embedded etcd: "+entry.Message, "error", causeIn(fields))
	return nil
}
