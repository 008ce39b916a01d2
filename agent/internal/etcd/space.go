package etcd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/sys/unix"
)

const (
	// reserve is the room that the disk must have for writes to be taken: the log's
	// next file, and as much again for the database.
	reserve = 128 << 20
	// quota bounds the database. The server takes writes again at 7/8 of it.
	quota         = 8 << 30
	spaceInterval = time.Second
)

// guardSpace holds etcd's own alarm raised for as long as room is short. That
// refuses writes and leaves reads and deletions, whereas a write that meets a full
// disk ends the server. etcd would never lower the alarm by itself.
func (s *Server) guardSpace(ctx context.Context) {
	for tick := time.Tick(spaceInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			s.checkSpace(ctx)
		}
	}
}

func (s *Server) checkSpace(ctx context.Context) {
	server := s.etcd.Server
	alarmed := slices.ContainsFunc(server.Alarms(), func(a *etcdserverpb.AlarmMember) bool {
		return a.GetAlarm() == etcdserverpb.AlarmType_NOSPACE
	})
	var short error
	var disk unix.Statfs_t
	// A file system without a size reports no blocks.
	if unix.Statfs(s.dir, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < reserve {
		short = fmt.Errorf("the disk under %s has less than %d MiB free, so etcd takes no writes; free some space", s.dir, reserve>>20)
	} else if alarmed && server.Backend().Size() > quota/8*7 {
		short = fmt.Errorf("etcd has reached its quota of %d GiB and takes no writes; delete keys, then run: etcdctl defrag", quota>>30)
	}
	if (short != nil) != alarmed {
		request := &etcdserverpb.AlarmRequest{
			Action: etcdserverpb.AlarmRequest_ACTIVATE, MemberID: uint64(server.MemberID()), Alarm: etcdserverpb.AlarmType_NOSPACE,
		}
		if alarmed {
			request.Action = etcdserverpb.AlarmRequest_DEACTIVATE
		}
		// The next check tries again.
		_, _ = server.Alarm(ctx, request)
	}
	s.short.Store(&short)
}

// Health is nil while the server has room for writes.
func (s *Server) Health() error { return *s.short.Load() }

// Explain adds the remedy to an error of any etcd's, if it has one.
func Explain(err error) error {
	switch cause := rpctypes.Error(err); {
	case errors.Is(cause, rpctypes.ErrNoSpace):
		return fmt.Errorf("%w; for an agent's own etcd, free space on the disk of its --data-dir; "+
			"for a cluster, run etcdctl compact, defrag and alarm disarm", err)
	case errors.Is(cause, rpctypes.ErrPermissionDenied), errors.Is(cause, rpctypes.ErrUserEmpty):
		return fmt.Errorf("%w; the file that ETCD_CONFIG names must give a user with readwrite on %s<label>/", err, Root)
	}
	return err
}
