package vpp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"go.fd.io/govpp/binapi/vlib"
	"golang.org/x/sys/unix"
)

// Inspection is what Inspect has found. Each error is nil if all is well.
type Inspection struct {
	Version, PluginVersion string
	// Release says that VPP is not the one whose messages the agent has.
	Release error
	// Plugin says that the plugin is missing, or has other messages.
	Plugin error
	// Stats and Packets are about the other two sockets.
	Stats, Packets error
}

// Inspect looks at a VPP as the driver would, beside any agent, and changes nothing.
// It fails if VPP does not answer. Both sockets must be named.
func Inspect(ctx context.Context, options Options) (*Inspection, error) {
	options.Log = slog.New(slog.DiscardHandler)
	ctx, cancel := context.WithCancel(ctx)
	var serving sync.WaitGroup
	defer serving.Wait()
	defer cancel()
	s, err := connect(ctx, options, func() {})
	if err != nil {
		return nil, err
	}
	defer s.stats.close()
	serving.Go(func() { _ = s.serve() }) // The calls fail with its reason.

	found := &Inspection{Plugin: s.greet(ctx)}
	if found.Version = s.version; s.version == "" {
		return nil, errors.Join(found.Plugin, errors.New("VPP has not told its version"))
	}
	if !strings.HasPrefix(s.version, supportedVersion) {
		found.Release = fmt.Errorf("this is VPP %s, and the agent is made for %s", s.version, supportedVersion)
	}
	_, found.Stats = s.stats.read(ctx, `^/if/drops$`)
	packets := newPacketSocket(options.Socket).path
	if err := unix.Access(packets, unix.W_OK); err != nil {
		found.Packets = fmt.Errorf("%s: %w", packets, err)
	}
	var plugins vlib.CliInbandReply
	if err := s.call(ctx, &vlib.CliInband{Cmd: "show plugins"}, &plugins); err != nil {
		return nil, err
	}
	for line := range strings.Lines(plugins.Reply) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[1] == "sixrail_plugin.so" {
			found.PluginVersion = fields[2]
		}
	}
	return found, nil
}
