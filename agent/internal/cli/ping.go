package cli

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/oam/console"
	"github.com/sixrail/sixrail/agent/internal/rest"
)

// exitTrouble is ping's code for any error but the lack of an answer.
const exitTrouble = 2

const probingHelp = `

The node's agent sends the probes, with an SRH for --via or for each list of --policy in turn.
Without a TARGET, the last segment answers. The exit code is 0 if the target answered on every
path, 1 if it did not, and 2 after any other error.`

func newPing() *cobra.Command {
	c := newProbeCommand(oam.Ping, &cobra.Command{
		Short: "Ping an address or a SID, along segments if you like",
		Example: "  sixrail ping 2001:db8:a:5:: --via 2001:db8:b:2:c31::,2001:db8:b:4:c52::\n  sixrail ping --policy 2001:db8:b:1:b::1\n" +
			"  sixrail ping --ach6 working --hop-by-hop",
	})
	c.Long += ach6Help
	flags := c.Flags()
	flags.BoolVar(&c.ach6, "ach6", false, "send ACH6 echo requests on a path that has a Path Segment")
	flags.BoolVar(&c.hopByHop, "hop-by-hop", false, "with --ach6, have every mid-point answer too")
	flags.IntVarP(&c.request.Count, "count", "c", c.request.Count, "the `number` of probes for each path")
	flags.IntVarP(&c.request.HopLimit, "hop-limit", "t", c.request.HopLimit, "the probes' hop `limit`")
	return c.Command
}

func newTraceroute() *cobra.Command {
	c := newProbeCommand(oam.Traceroute, &cobra.Command{
		Short:   "Show each hop on the way to an address or a SID, and where the way breaks",
		Example: "  sixrail traceroute 2001:db8:b:4:1:: --via 2001:db8:b:2:c31::\n  sixrail traceroute --policy 2001:db8:b:1:b::1",
	})
	flags := c.Flags()
	flags.IntVarP(&c.request.Count, "count", "c", c.request.Count, "the `number` of probes for each hop")
	flags.IntVarP(&c.request.HopLimit, "max-hops", "m", c.request.HopLimit, "the highest hop `limit`")
	flags.IntVar(&c.request.SilentHops, "silent-hops", c.request.SilentHops, "give up after this `number` of hops in a row without an answer")
	return c.Command
}

// probeCommand is what ping and traceroute share.
type probeCommand struct {
	*cobra.Command
	tool                  oam.Tool
	request               oam.Request
	via                   []string
	policy, source, agent string
	ach6, hopByHop        bool
	access                *agentAccess
	output                *format
}

func newProbeCommand(tool oam.Tool, cmd *cobra.Command) *probeCommand {
	c := &probeCommand{Command: cmd, tool: tool, request: tool.Defaults()}
	cmd.Use, cmd.Long = string(tool)+" [TARGET]", cmd.Short+"."+probingHelp
	cmd.Args, cmd.ValidArgsFunction = cobra.MaximumNArgs(1), cobra.NoFileCompletions
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		reached, err := c.run(args)
		if _, usage := errors.AsType[usageError](err); usage {
			return err
		} else if err != nil {
			return codedError{err, exitTrouble}
		}
		if !reached {
			return exitCode(exitFailure)
		}
		return nil
	}
	r, flags := &c.request, cmd.Flags()
	flags.StringSliceVar(&c.via, "via", nil, "the `SIDs` to visit on the way, in order")
	flags.StringVar(&c.policy, "policy", "", "the binding `SID` of a policy or a connection")
	flags.StringVarP(&c.source, "source", "I", "", "an `address` or SID of the node (default the source of outer headers)")
	flags.Uint32Var(&r.VRF, "vrf", 0, "the `table` to route in")
	flags.StringVarP(&r.Protocol, "protocol", "P", r.Protocol, "icmp or udp")
	flags.DurationVarP((*time.Duration)(&r.Interval), "interval", "i", time.Duration(r.Interval), "the time between probes")
	flags.DurationVarP((*time.Duration)(&r.Timeout), "timeout", "W", time.Duration(r.Timeout), "how long to wait for an answer")
	flags.IntVarP(&r.Size, "size", "s", r.Size, "the `bytes` after the ICMPv6 or UDP header")
	flags.IntVarP(&r.TrafficClass, "traffic-class", "Q", 0, "the probes' traffic `class`, 0 to 255")
	flags.IntVarP(&r.FlowLabel, "flow-label", "F", 0, "the probes' flow `label`, which picks among equal routes")
	flags.BoolVar(&r.OFlag, "o-flag", false, "set the O-flag, so that the SIDs on the way take copies")
	flags.StringVar(&c.agent, "agent", rest.DefaultAddress, "the `address` of the agent that is to send")
	c.access, c.output = addAgentAccessFlags(cmd), addOutputFlag(cmd)
	offerChoices(cmd, "protocol", "icmp", "udp")
	return c
}

// complete reads the addresses into the request. The agent checks the rest.
func (c *probeCommand) complete(args []string) (err error) {
	read := func(what, text string) netip.Addr {
		a, fault := netip.ParseAddr(strings.TrimSpace(text))
		if fault != nil {
			err = errors.Join(err, fmt.Errorf("%s: %q is not an IPv6 address", what, text))
		}
		return a
	}
	if len(args) > 0 {
		c.request.Target = read("TARGET", args[0])
	} else if len(c.via) == 0 && c.policy == "" {
		return errors.New("give a TARGET, --via or --policy")
	}
	for _, sid := range c.via {
		c.request.Via = append(c.request.Via, read("--via", sid))
	}
	if c.Flags().Changed("policy") {
		c.request.Policy = read("--policy", c.policy)
	}
	if c.Flags().Changed("source") {
		c.request.Source = read("--source", c.source)
	}
	return err
}

// prober calls an agent. It returns the paths' results, or nil if there are none.
type prober func(client *console.Client, text io.Writer) (outcome, error)

type outcome interface{ Reached() bool }

func (c *probeCommand) plainProber(args []string) (prober, error) {
	if c.hopByHop {
		return nil, errors.New("--hop-by-hop needs --ach6; without it, use sixrail traceroute")
	}
	return func(client *console.Client, text io.Writer) (outcome, error) {
		results, err := client.Probe(c.Context(), c.tool, c.request, text)
		if len(results) == 0 {
			return nil, err
		}
		return results, err
	}, c.complete(args)
}

func (c *probeCommand) run(args []string) (reached bool, err error) {
	prepare := c.plainProber
	if c.ach6 {
		prepare = c.ach6Prober
	}
	probe, err := prepare(args)
	if err != nil {
		return false, usageError{err}
	}
	client, err := c.access.client(c.agent)
	if err != nil {
		return false, err
	}
	text := io.Discard
	if *c.output == formatTable {
		text = terminal{c.OutOrStdout()}
	}
	results, err := probe(client, text)
	// Like ping, an interrupted run reports what it has.
	if err != nil && (c.Context().Err() == nil || results == nil) {
		return false, err
	}
	if *c.output == formatTable {
		return results.Reached(), nil
	}
	return results.Reached(), c.output.print(c.OutOrStdout(), struct {
		Reached bool    `json:"reached"`
		Paths   outcome `json:"paths"`
	}{results.Reached(), results}, nil)
}

// terminal makes what passes through it printable, but for the ends of lines.
type terminal struct{ io.Writer }

func (t terminal) Write(text []byte) (int, error) {
	lines := strings.Split(string(text), "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	_, err := io.WriteString(t.Writer, strings.Join(lines, "\n"))
	return len(text), err
}
