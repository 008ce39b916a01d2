package soak

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// fault is one way to break the network for a while.
type fault struct {
	kind, name string
	// link or node is set to what stops forwarding, if anything does.
	link, node string
	// play returns when the fault has been taken back.
	play func()
}

// mayCost reports whether a service may lose packets to the fault. A hitless one may
// only at its two ends, and another only on its own paths.
func (f fault) mayCost(s *pb.Plan_Service) bool {
	if s.GetType() == pb.ServiceType_HITLESS {
		return f.node == s.GetA().GetNode() || f.node == s.GetB().GetNode()
	}
	return slices.ContainsFunc(s.GetPaths(), func(p *pb.Plan_Path) bool {
		return slices.Contains(p.GetLinks(), f.link) || slices.Contains(p.GetNodes(), f.node)
	})
}

func (f fault) stopsHitless(s *pb.Plan_Service) bool {
	return s.GetType() == pb.ServiceType_HITLESS && f.mayCost(s)
}

// breakNetwork plays one fault after another until ctx ends.
func (s *soak) breakNetwork(ctx context.Context, random *rand.Rand) (rounds []round) {
	// A process that is killed takes its leaks with it, so three nodes are only paused.
	mortal := slices.Clone(s.routers)
	random.Shuffle(len(mortal), func(i, j int) { mortal[i], mortal[j] = mortal[j], mortal[i] })
	s.say("%s, %s and %s are never killed", mortal[0].Name, mortal[1].Name, mortal[2].Name)
	mortal = mortal[3:]
	for ctx.Err() == nil {
		link, lasts := s.Link(pick(random, s.Lab.Network.Plan.GetLinks()).GetName()), between(random, time.Second/2, 4*time.Second)
		faults := append(s.linkFaults(link, lasts), s.pauseAgent(pick(random, s.routers), lasts), s.killAgent(pick(random, mortal), lasts))
		if s.Dataplane == "vpp" {
			faults = append(faults, s.killVPP(pick(random, mortal), lasts))
		}
		f := pick(random, faults)
		rounds = append(rounds, s.begin(f))
		s.say("%s, for %.1fs", f.name, lasts.Seconds())
		s.count(f.kind)
		began := time.Now()
		// A sender that starts again may be dropped at any time within the reset timeout,
		// which leaves out the time that the merging node waits for a processor.
		if f.play(); slices.ContainsFunc(s.Lab.Network.Plan.GetServices(), f.stopsHitless) {
			time.Sleep(time.Until(began.Add(2 * resetTimeout)))
		}
	}
	return rounds
}

func (s *soak) linkFaults(l *lab.Link, lasts time.Duration) []fault {
	breaking := func(kind string, times int, cut func() error) fault {
		return fault{kind: kind, name: kind + ": " + l.Name, link: l.Name, play: func() {
			for i := range times {
				if i > 0 {
					time.Sleep(lasts / time.Duration(2*times-1))
				}
				harness.Must(s, cut())
				time.Sleep(lasts / time.Duration(2*times-1))
				harness.Must(s, l.Heal())
			}
		}}
	}
	return []fault{
		breaking("link cut", 1, l.Cut),
		breaking("link flapping", 10, l.Cut),
		breaking("link silent", 1, func() error { return l.Mute("") }),
		breaking("link silent one way", 1, func() error { return l.Mute(l.A.Node) }),
	}
}

// agentFault stops forwarding only on Linux, where the agent is the data plane.
func (s *soak) agentFault(kind string, n *harness.Node, play func()) fault {
	f := fault{kind: kind, name: kind + ": " + n.Name, play: play}
	if n.VPP == nil {
		f.node = n.Name
	}
	return f
}

func (s *soak) pauseAgent(n *harness.Node, lasts time.Duration) fault {
	return s.agentFault("agent paused", n, func() {
		harness.Must(s, n.Agent.Pause())
		time.Sleep(lasts)
		harness.Must(s, n.Agent.Resume())
	})
}

func (s *soak) killAgent(n *harness.Node, lasts time.Duration) fault {
	return s.agentFault("agent killed", n, func() { s.revive(n.Agent, lasts) })
}

func (s *soak) killVPP(n *harness.Node, lasts time.Duration) fault {
	return fault{kind: "VPP killed", name: "VPP killed: " + n.Name, node: n.Name, play: func() { s.revive(n.VPP.Process, lasts) }}
}

func (s *soak) revive(p *lab.Process, after time.Duration) {
	p.Kill()
	time.Sleep(after)
	harness.Must(s, p.Start(s.Context()))
}

// breakEtcd plays etcd's faults, which may cost no packet, until ctx ends.
func (s *soak) breakEtcd(ctx context.Context, random *rand.Rand) {
	for sleep(ctx, between(random, 5*time.Second, 25*time.Second)) {
		var leader *lab.Process
		if err := s.persist(func(ctx context.Context) (err error) {
			leader, err = s.EtcdLeader(ctx)
			return err
		}); err != nil {
			s.Error(err)
			return
		}
		follower := s.Members[(slices.Index(s.Members, leader)+1+random.IntN(2))%len(s.Members)]
		// The longest outlast the lease of the statuses.
		lasts := between(random, 2*time.Second, 18*time.Second)
		f := pick(random, []struct {
			kind string
			play func() error
		}{
			{"etcd's leader killed", func() error { return s.without(lasts, leader) }},
			{"etcd's quorum lost", func() error { return s.without(lasts, leader, follower) }},
			{"etcd's leader paused", func() error {
				err := leader.Pause()
				if time.Sleep(lasts); err == nil {
					err = leader.Resume()
				}
				return err
			}},
			// Compaction matters to the watches that are behind, so some are made to be.
			{"etcd's history compacted", func() error {
				follower.Kill()
				if err := s.persist(s.compact); err != nil {
					return err
				}
				return follower.Start(s.Context())
			}},
		})
		s.say("    %s", f.kind)
		s.count(f.kind)
		if err := f.play(); err != nil {
			s.Errorf("%s: %v", f.kind, err)
			return
		}
	}
}

func (s *soak) without(lasts time.Duration, members ...*lab.Process) error {
	for _, member := range members {
		member.Kill()
	}
	time.Sleep(lasts)
	for _, member := range members {
		if err := member.Start(s.Context()); err != nil {
			return err
		}
	}
	return nil
}

func (s *soak) compact(ctx context.Context) error {
	reply, err := s.Client.Put(ctx, "/soak/compacted", "")
	if err == nil {
		_, err = s.Client.Compact(ctx, reply.Header.GetRevision(), clientv3.WithCompactPhysical())
	}
	if err != nil {
		return fmt.Errorf("compacting: %w", err)
	}
	return nil
}
