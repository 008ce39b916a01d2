package cli

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/oam/console"
)

const ach6Help = `

With --ach6 the probes are echo requests in the associated channel of a path, and TARGET is
the name of a path monitor, or a binding SID as for --policy. A protection group's two paths
are probed in turn.`

func (c *probeCommand) ach6Prober(args []string) (prober, error) {
	for _, flag := range []string{"via", "source", "vrf", "protocol", "traffic-class", "flow-label", "o-flag", "hop-limit"} {
		if c.Flags().Changed(flag) {
			return nil, fmt.Errorf("--%s: with --ach6 the packets have the headers of the path's data; leave it out", flag)
		}
	}
	r := ach6.PingDefaults()
	r.HopByHop, r.Count, r.Interval, r.Timeout = c.hopByHop, c.request.Count, c.request.Interval, c.request.Timeout
	if c.Flags().Changed("size") {
		r.Size = c.request.Size
	}
	switch {
	case (len(args) > 0) == c.Flags().Changed("policy"):
		return nil, errors.New("--ach6 takes either a monitor's name or --policy")
	case len(args) == 0:
		if err := c.complete(nil); err != nil {
			return nil, err
		}
		r.Policy = c.request.Policy
	default:
		if r.Policy, _ = netip.ParseAddr(strings.TrimSpace(args[0])); !r.Policy.Is6() {
			r.Policy, r.Monitor = netip.Addr{}, args[0]
		}
	}
	return func(client *console.Client, text io.Writer) (outcome, error) {
		results, err := client.Echo(c.Context(), r, text)
		if len(results) == 0 {
			return nil, err
		}
		return results, err
	}, nil
}
