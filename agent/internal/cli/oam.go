package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/oam/journey"
	"github.com/sixrail/sixrail/agent/internal/rest"
)

func newOAM() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "oam",
		Short: "Look at the packets that have the O-flag",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newOAMWatch())
	return cmd
}

// watchCommand is `sixrail oam watch`.
type watchCommand struct {
	*cobra.Command
	agents, files []string
	pcap          string
	count         int
	hold          time.Duration
	access        *agentAccess
	output        *format
}

func newOAMWatch() *cobra.Command {
	c := &watchCommand{Command: &cobra.Command{
		Use:   "watch",
		Short: "Show the O-flag's copies as they are taken",
		Long: `Show the copies that SIDs take of packets with the O-flag, until interrupted.

Given several nodes, it matches the copies of each packet and shows the delay of each segment.
That needs synchronised clocks: a delay includes the difference between two nodes' clocks.`,
		Example: "  sixrail oam watch --pcap copies.pcap\n" +
			"  sixrail oam watch --agent n2:9191,n4:9191 --ca-file ca.pem --token-file token\n" +
			"  sixrail oam watch --read <(ssh n2 sixrail oam watch -o json) --read <(ssh n4 sixrail oam watch -o json)",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}}
	flags := c.Flags()
	flags.StringSliceVar(&c.agents, "agent", nil, "the `addresses` of the agents to watch (default "+rest.DefaultAddress+", unless --read is given)")
	flags.StringArrayVar(&c.files, "read", nil, "a `file` or pipe with another watch's -o json; may be repeated")
	flags.StringVarP(&c.pcap, "pcap", "w", "", "also write the copies to this `file`")
	flags.IntVarP(&c.count, "count", "c", 0, "end after this `number` of packets")
	flags.DurationVar(&c.hold, "hold", time.Second, "how long to wait for a packet's other copies (with one node, only if given)")
	c.access, c.output = addAgentAccessFlags(c.Command), addOutputFlag(c.Command)
	c.RunE = func(*cobra.Command, []string) error { return c.run() }
	return c.Command
}

func (c *watchCommand) run() (err error) {
	if c.count < 0 || c.hold < 0 {
		return usageError{errors.New("--count and --hold cannot be negative")}
	}
	if len(c.agents)+len(c.files) == 0 {
		c.agents = []string{rest.DefaultAddress}
	}
	if len(c.agents) == 1 && len(c.files) == 0 && !c.Flags().Changed("hold") {
		c.hold = 0
	}
	sources, err := c.sources()
	if err != nil {
		return err
	}
	show := c.show
	if c.pcap != "" {
		var capture *journey.Pcap
		if capture, err = journey.CreatePcap(c.pcap); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, capture.Close()) }()
		show = func(j *journey.Journey) error { return errors.Join(capture.Write(j), c.show(j)) }
	}
	if len(sources) > 1 {
		note(c.Command, "delays are true only if the nodes' clocks are synchronised, as by PTP")
	}
	return journey.Follow(c.Context(), sources, c.hold, c.count, show)
}

func (c *watchCommand) sources() (sources []journey.Source, err error) {
	var telling sync.Mutex
	tell := func(format string, args ...any) {
		telling.Lock()
		defer telling.Unlock()
		note(c.Command, format, args...)
	}
	for _, address := range c.agents {
		client, err := c.access.client(address)
		if err != nil {
			return nil, err
		}
		sources = append(sources, func(ctx context.Context, take func(string, oam.Copy)) error {
			var node string
			return client.Watch(ctx, func(e oam.WatchEvent) {
				switch {
				case e.Copy != nil:
					take(node, *e.Copy)
				case e.Node != nil && e.Node.CopyRate == 0:
					node = e.Node.Label
					tell("watching %s, which takes no copies until sixrailConfig.oam.oFlag.enabled is set", node)
				case e.Node != nil:
					node = e.Node.Label
					tell("watching %s, which takes up to %d copies a second", node, e.Node.CopyRate)
				}
			})
		})
	}
	for _, path := range c.files {
		sources = append(sources, func(_ context.Context, take func(string, oam.Copy)) error { return readJourneys(path, take) })
	}
	return sources, nil
}

func readJourneys(path string, take func(string, oam.Copy)) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	for lines := json.NewDecoder(file); ; {
		var j journey.Journey
		if err := lines.Decode(&j); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil || len(j.Sightings) == 0 {
			return errors.Join(fmt.Errorf("%s is not the output of sixrail oam watch -o json", path), err)
		}
		for _, s := range j.Sightings {
			if s != nil {
				take(s.Node, s.Copy)
			}
		}
	}
}

func (c *watchCommand) show(j *journey.Journey) error {
	out := c.OutOrStdout()
	switch *c.output {
	case formatJSON:
		line, err := json.Marshal(j)
		if err != nil {
			return err
		}
		return writeEscaped(out, string(line)+"\n")
	case formatYAML:
		fmt.Fprintln(out, "---")
	}
	return c.output.print(out, j, func(w io.Writer) {
		for _, s := range j.Sightings {
			if s.Missed > 0 {
				note(c.Command, "too slow for %s: missed %d", s.Node, s.Missed)
			}
			cells := []any{s.Time.Local().Format("15:04:05.000000"), s.Node, fmt.Sprintf("%s > %s", s.Source, s.Destination), count(s.Size, "byte")}
			if s.SRH != nil {
				cells = append(cells, "SRH: "+s.SRH.String())
			}
			if s.Segment != nil {
				cells = append(cells, fmt.Sprintf("%+.3f ms from %s", s.Segment.Delay, s.Segment.Node))
			}
			row(w, cells...)
		}
		if c.hold > 0 {
			row(w)
		}
	})
}
