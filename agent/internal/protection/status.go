package protection

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sixrail/sixrail/agent/internal/protection/psc"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// loggedAtOnce bounds the lines that one report adds to the log.
const loggedAtOnce = 20

var (
	states = map[psc.Cause]pb.ProtectionStatus_State{
		psc.Normal:           pb.ProtectionStatus_NORMAL,
		psc.NotReverting:     pb.ProtectionStatus_DO_NOT_REVERT,
		psc.Waiting:          pb.ProtectionStatus_WAIT_TO_RESTORE,
		psc.Manual:           pb.ProtectionStatus_PROTECTING_ADMINISTRATIVE,
		psc.WorkingFailed:    pb.ProtectionStatus_PROTECTING_FAILURE,
		psc.ProtectionFailed: pb.ProtectionStatus_UNAVAILABLE,
		psc.Forced:           pb.ProtectionStatus_PROTECTING_ADMINISTRATIVE,
		psc.LockedOut:        pb.ProtectionStatus_UNAVAILABLE,
	}
	// commands is indexed by pb.ProtectionStatus_Command.
	commands = []psc.Cause{psc.Normal, psc.LockedOut, psc.Forced, psc.Manual}
)

// view is what was last reported, for those who cannot wait for a step.
type view struct {
	authenticated bool
	sent, unsent  atomic.Uint64
	received      [rejections]atomic.Uint64
	subscribers   []chan struct{}

	mu       sync.Mutex
	statuses map[string]*pb.ValueStatus
}

func (v *view) get(name string) *pb.ValueStatus {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.statuses[name]
}

func (v *view) set(name string, status *pb.ValueStatus) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if status == nil {
		delete(v.statuses, name)
	} else {
		v.statuses[name] = status
	}
}

// OnProtection says where a group's traffic is, as last reported. It does not block.
func (s *Service) OnProtection(name string) bool {
	return s.view.get(name).GetProtection().GetActive() == pb.ProtectionStatus_PROTECTION
}

// Moves returns a new channel that signals a group's first report and each of a switch.
// Signals are merged. It is for the time before Run.
func (s *Service) Moves() <-chan struct{} {
	moves := make(chan struct{}, 1)
	s.view.subscribers = append(s.view.subscribers, moves)
	return moves
}

func (s *Service) report(now time.Time) {
	lines, moved := loggedAtOnce, false
	for g := range s.unreported {
		if g.unread {
			continue
		}
		old, next := s.view.get(g.Name), &pb.ValueStatus{Protection: g.status(), Alarms: s.alarms(now, g)}
		if proto.Equal(old, next) {
			continue
		}
		s.view.set(g.Name, next)
		s.env.Report(g.Key(), next)
		moved = moved || old == nil || old.GetProtection().GetActive() != next.GetProtection().GetActive()
		if lines > 0 {
			lines -= s.log(g.Name, old, next)
		}
	}
	clear(s.unreported)
	if moved {
		for _, moves := range s.view.subscribers {
			wake.Signal(moves)
		}
	}
}

func (s *Service) log(name string, old, next *pb.ValueStatus) (lines int) {
	if was, is := old.GetProtection(), next.GetProtection(); was.GetActive() != is.GetActive() || was.GetState() != is.GetState() {
		s.env.Log.Info("protection", "group", name, "active", is.GetActive(), "state", is.GetState(), "sent", is.GetSent(), "received", is.GetReceived())
		lines++
	}
	switch alarms := next.GetAlarms(); {
	case slices.Equal(alarms, old.GetAlarms()):
		return lines
	case len(alarms) > 0:
		s.env.Log.Warn("alarm", "group", name, "alarms", alarms)
	default:
		s.env.Log.Info("alarms cleared", "group", name)
	}
	return lines + 1
}

func (g *group) status() *pb.ProtectionStatus {
	state := g.machine.State()
	status := &pb.ProtectionStatus{
		State: states[state.Cause], Remote: state.Remote, Sent: g.sent.String(),
		Command:  pb.ProtectionStatus_Command(slices.Index(commands, state.Command())),
		Switches: g.plane.Switches, SwitchedAt: timestamp(g.plane.SwitchedAt), DetectedAt: timestamp(g.plane.DetectedAt),
	}
	if g.plane.OnProtection {
		status.Active = pb.ProtectionStatus_PROTECTION
	}
	if received, heard := g.machine.Received(); heard {
		status.Received = received.String()
	}
	return status
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}
