// Package console is the user's end of OAM: it calls an agent's routes and prints
// what they report.
package console

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/oam"
)

// Client calls one agent.
type Client struct {
	HTTP *http.Client
	// URL has no path. Token may be empty.
	URL, Token string
}

// Result is all that a tool has reported about one path.
type Result struct {
	oam.Path
	Probes  []*oam.Probe `json:"probes"`
	Summary oam.Summary  `json:"summary"`
}

// Results has one for each path, in order.
type Results []*Result

// Reached reports whether the target of every path has answered.
func (r Results) Reached() bool {
	return len(r) > 0 && len(r) == r[0].Of && !slices.ContainsFunc(r, func(p *Result) bool { return p.Summary.Reached == 0 })
}

// Probe runs a tool, and prints on out as it goes. After an error the results, and
// what is printed, are about the probes so far.
func (c *Client) Probe(ctx context.Context, tool oam.Tool, r oam.Request, out io.Writer) (results Results, err error) {
	show := &printer{out: out, tool: tool, request: r}
	err = follow(ctx, c, "/oam/"+string(tool), r, func(path *oam.Path) follower[oam.Probe, oam.Summary] {
		result := &Result{Path: *path, Probes: []*oam.Probe{}}
		results = append(results, result)
		show.begin(result)
		return follower[oam.Probe, oam.Summary]{
			paths: path.Of, summary: &result.Summary, end: func() { show.end(result) },
			probe: func(probe *oam.Probe) {
				result.Probes = append(result.Probes, probe)
				result.Summary.Add(probe)
				show.probe(probe)
			},
		}
	})
	return results, err
}

// follower takes the report on one of a run's paths.
type follower[Probe, Summary any] struct {
	paths   int
	probe   func(*Probe)
	summary *Summary
	// end is called also if the summary never comes.
	end func()
}

// follow starts a run, and gives the report on each path to a follower from begin.
func follow[Path, Probe, Summary any](ctx context.Context, c *Client, route string, request any, begin func(*Path) follower[Probe, Summary]) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	var current follower[Probe, Summary]
	open, ended := false, 0
	err = stream(ctx, c, http.MethodPost, route, body, func(e oam.Step[Path, Probe, Summary]) {
		switch {
		case e.Path != nil:
			current, open = begin(e.Path), true
		case open && e.Probe != nil:
			current.probe(e.Probe)
		case open && e.Summary != nil:
			*current.summary = *e.Summary
			current.end()
			open, ended = false, ended+1
		}
	})
	if open {
		current.end()
	}
	if err == nil && (open || ended < max(current.paths, 1)) {
		err = errors.New("the agent ended its reply early")
	}
	return err
}

// Watch reports the node and then its copies. It ends only with an error.
func (c *Client) Watch(ctx context.Context, report func(oam.WatchEvent)) error {
	if err := stream(ctx, c, http.MethodGet, "/oam/copies", nil, report); err != nil {
		return err
	}
	return fmt.Errorf("the agent at %s has stopped", c.URL)
}

func stream[E any](ctx context.Context, c *Client, method, path string, body []byte, report func(E)) error {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return fmt.Errorf("calling the agent: %w\nrun this on the node, or name its agent with --agent", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return c.refusal(response)
	}
	for events := json.NewDecoder(response.Body); ; {
		var event E
		if err := events.Decode(&event); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading from the agent at %s: %w", c.URL, err)
		}
		report(event)
	}
}

func (c *Client) refusal(response *http.Response) error {
	var reply struct{ Error string }
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("the agent at %s wants its token; name the file with --token-file", c.URL)
	case json.NewDecoder(io.LimitReader(response.Body, 64<<10)).Decode(&reply) != nil || reply.Error == "":
		return fmt.Errorf("%s answers %s", c.URL, response.Status)
	}
	return errors.New(reply.Error)
}
