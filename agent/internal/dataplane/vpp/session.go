package vpp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/vpe"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// session is one connection and what is known of the VPP at its other end.
type session struct {
	*conn
	log     *slog.Logger
	changed func()
	version string
	watch   watch
	stats   statsSegment

	// The rest belongs to the goroutine that calls Put, Delete and Dump. Dump
	// fills it in, and it holds while dumped is set.
	dumped bool
	links  map[string]*link
	names  map[ifIndex]string
	vrfs   map[string]vrfNote
	routes map[destination][]*intent.Route
	// source is the agent's FIB source, or 0 before the first route.
	source uint8
	// segmenting says that every link can send large frames.
	segmenting bool
	// instance has the next number to try, by the prefix of VPP's names.
	instance map[string]uint32
}

func connect(ctx context.Context, options Options, changed func()) (s *session, err error) {
	s = &session{
		log: options.Log, changed: changed, instance: map[string]uint32{},
		watch: watch{links: map[ifIndex]expectation{}}, stats: statsSegment{socket: options.StatsSocket},
	}
	s.conn, err = dial(ctx, options.Socket, s.onEvent)
	return s, err
}

// greet checks that this VPP is one that the agent can program.
func (s *session) greet(ctx context.Context) error {
	var version vpe.ShowVersionReply
	if err := s.call(ctx, &vpe.ShowVersion{}, &version); err != nil {
		return err
	}
	s.version = version.Version
	if !s.knowsAny(sixrail.AllMessages()) {
		return missingPlugin("sixrail")
	}
	for _, m := range sixrail.AllMessages() {
		if _, err := s.id(m); err != nil {
			return fmt.Errorf("sixrail_plugin.so lacks the message %s_%s; install the plugin that was built with this agent",
				m.GetMessageName(), m.GetCrcString())
		}
	}
	return s.subscribe(ctx)
}

// knowsAny tells a plugin that is loaded, in whatever version, by its messages.
func (s *session) knowsAny(messages []api.Message) bool {
	return slices.ContainsFunc(messages, func(m api.Message) bool {
		_, err := s.id(m)
		return !errors.Is(err, dataplane.ErrUnimplemented)
	})
}

// needPlugin checks for a plugin that an intent needs.
func (s *session) needPlugin(plugin string, messages []api.Message) error {
	if s.knowsAny(messages) {
		return nil
	}
	return fmt.Errorf("%w: %w", dataplane.ErrUnimplemented, missingPlugin(plugin))
}

func missingPlugin(plugin string) error {
	return fmt.Errorf("VPP has not loaded %s_plugin.so; install it and enable it under `plugins` in VPP's start-up file", plugin)
}

var errNotDumped = unavailable(errors.New("VPP has not been read back since it was last out of reach"))

func (s *session) put(ctx context.Context, old, item intent.Item) error {
	if !s.dumped {
		s.changed()
		return errNotDumped
	}
	switch item := item.(type) {
	case *intent.VRF:
		return s.putVRF(ctx, item)
	case *intent.Interface:
		return s.putInterface(ctx, item)
	case *intent.Neighbour:
		return s.putNeighbour(ctx, old, item)
	case *intent.Route:
		return s.putRoute(ctx, item)
	case *intent.Global:
		return s.putGlobal(ctx, item)
	case *intent.Policy:
		return s.putPolicy(ctx, item)
	case *intent.LocalSID:
		return s.putSID(ctx, item)
	case *intent.Steering:
		return s.putSteering(ctx, item)
	case *intent.MergeFlow:
		return s.putFlow(ctx, item)
	case *intent.OAM:
		return s.setCopyRate(ctx, item.CopyRate)
	case *intent.LabelSwap:
		return s.putLabel(ctx, item)
	case *intent.Carrier:
		return s.putCarrier(ctx, item)
	case *intent.Channel:
		return s.putChannel(ctx, item)
	case *intent.ACH6:
		return s.setOptions(ctx, *item)
	case *intent.PathMonitor:
		return s.putMonitor(ctx, item)
	case *intent.ProtectionGroup:
		return s.putGroup(ctx, item)
	case *intent.LinkCapacity:
		return s.putCapacity(ctx, item)
	default:
		return fmt.Errorf("%w: %s on VPP", dataplane.ErrUnimplemented, intent.KindOf(item).Name)
	}
}

func (s *session) delete(ctx context.Context, item intent.Item) error {
	if !s.dumped {
		s.changed()
		return errNotDumped
	}
	switch item := item.(type) {
	case *intent.VRF:
		return s.deleteVRF(ctx, item)
	case *intent.Interface:
		return s.deleteInterface(ctx, item)
	case *intent.Neighbour:
		return s.deleteNeighbour(ctx, item)
	case *intent.Route:
		return s.deleteRoute(ctx, item)
	case *intent.Global:
		return s.deleteGlobal(ctx)
	case *intent.Policy:
		return s.deletePolicy(ctx, item)
	case *intent.LocalSID:
		return s.deleteSID(ctx, item)
	case *intent.Steering:
		return s.deleteSteering(ctx, item)
	case *intent.MergeFlow:
		return s.deleteFlow(ctx, item)
	case *intent.OAM:
		return s.setCopyRate(ctx, 0)
	case *intent.LabelSwap:
		return s.deleteLabel(ctx, item)
	case *intent.Carrier:
		return s.deleteCarrier(ctx, item)
	case *intent.Channel:
		return s.deleteChannel(ctx, item)
	case *intent.ACH6:
		return s.setOptions(ctx, intent.ACH6{})
	case *intent.PathMonitor:
		return s.deleteMonitor(ctx, item)
	case *intent.ProtectionGroup:
		return s.deleteGroup(ctx, item)
	case *intent.LinkCapacity:
		return s.deleteCapacity(ctx, item)
	default:
		return nil
	}
}

// reading is a Dump under way.
type reading struct {
	notes []note
	items []intent.Item
	// void lists the items whose notes describe nothing.
	void []intent.Item
}

func (r *reading) add(item intent.Item) { r.items = append(r.items, item) }

func (r *reading) discard(item intent.Item) { r.void = append(r.void, item) }

func (s *session) dump(ctx context.Context) ([]intent.Item, error) {
	s.dumped = false
	var r reading
	for _, step := range []func(context.Context, *reading) error{
		s.readNotes, s.dumpVRFs, s.dumpInterfaces, s.dumpNeighbours, s.dumpRoutes,
		s.dumpGlobal, s.dumpPolicies, s.dumpSIDs, s.dumpSteerings, s.dumpFlows,
		s.dumpOAM, s.dumpLabels, s.dumpCarriers, s.dumpChannels,
		s.dumpOptions, s.dumpMonitors, s.dumpGroups, s.dumpCapacities,
	} {
		if err := step(ctx, &r); err != nil {
			return nil, err
		}
	}
	for _, item := range r.void {
		if err := s.deleteNote(ctx, item); err != nil {
			return nil, err
		}
	}
	s.dumped = true
	return r.items, nil
}
