package protection

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sixrail/sixrail/agent/internal/protection/psc"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The reasons why a command is not taken, beside those of the data plane.
var (
	ErrNoGroup   = errors.New("no such group is in force")
	ErrOutranked = errors.New("the command is outranked")
)

// outranking has what each request is called, and how to be rid of it.
var outranking = map[psc.Cause]struct{ name, remedy string }{
	psc.WorkingFailed:    {"a failure of the working path", "the traffic has left that path already"},
	psc.ProtectionFailed: {"a failure of the protection path", "repair that path first"},
	psc.Forced:           {"a forced switch", "clear it there first"},
	psc.LockedOut:        {"a lockout", "clear it there first"},
}

// Command gives a group an operator's command, and returns how the group then stands.
func (s *Service) Command(ctx context.Context, name string, command pb.ProtectionStatus_Command) (*pb.ProtectionStatus, error) {
	// A client that hangs up must not stop a step that serves other groups too.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), stepTimeout)
	defer cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	defer wake.Signal(s.wake)
	g := s.groups[name]
	if g != nil {
		if err := s.read(ctx); err != nil {
			return nil, err
		}
	}
	if g == nil || !g.started {
		return nil, fmt.Errorf("the group %.64q: %w; sixrail get groups lists them", name, ErrNoGroup)
	}
	if err := g.command(time.Now(), commands[command]); err != nil {
		return nil, fmt.Errorf("the group %q: %w", name, err)
	}
	s.env.Log.Info("command", "group", name, "command", command)
	s.dirty[g] = true
	err := s.step(ctx)
	if err == nil && s.behind {
		err = s.step(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("the group %q has the command, which takes effect once the data plane answers: %w", name, err)
	}
	return g.status(), nil
}

func (g *group) command(now time.Time, command psc.Cause) error {
	// The data plane may know of the far end's failure before PSC does.
	if command == psc.Manual && g.failed(true) && g.machine.State().Cause <= psc.Manual {
		return outranked(psc.State{Cause: psc.ProtectionFailed, Remote: true})
	}
	switch {
	case g.machine.Command(now, command):
		return nil
	case g.machine.Mismatched() && g.machine.State().Remote:
		return fmt.Errorf("%w by a type mismatch; give both ends the same type", ErrOutranked)
	}
	return outranked(g.machine.State())
}

func outranked(by psc.State) error {
	end := "this"
	if by.Remote {
		end = "the far"
	}
	return fmt.Errorf("%w by %s at %s end; %s", ErrOutranked, outranking[by.Cause].name, end, outranking[by.Cause].remedy)
}
