package etcd

import (
	"log/slog"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// serverLogger passes the server's errors to log. Calling mute leaves only the
// fatal ones, because etcd reports each listener that it closes as an error.
func serverLogger(log *slog.Logger) (logger *zap.Logger, mute func()) {
	level := zap.NewAtomicLevelAt(zap.ErrorLevel)
	return zap.New(&slogCore{LevelEnabler: level, log: log}), func() { level.SetLevel(zap.PanicLevel) }
}

type slogCore struct {
	zapcore.LevelEnabler
	log *slog.Logger
}

func (c *slogCore) With([]zapcore.Field) zapcore.Core { return c }

func (c *slogCore) Sync() error { return nil }

func (c *slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

// Write keeps only the cause: other fields can hold whole requests.
func (c *slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	var args []any
	for _, f := range fields {
		if f.Type == zapcore.ErrorType {
			args = append(args, f.Key, f.Interface)
		}
	}
	c.log.Error("embedded etcd: "+entry.Message, args...)
	return nil
}
