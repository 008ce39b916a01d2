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

var errCutShort = errors.New("the agent ended its reply early")

// Probe runs a tool, and prints on out as it goes. After an error the results, and
// what is printed, are about the probes so far.
func (c *Client) Probe(ctx context.Context, tool oam.Tool, r oam.Request, out io.Writer) (results Results, err error) {
	body, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	show := &printer{out: out, tool: tool, request: r}
	var current *Result
	err = stream(ctx, c, http.MethodPost, "/oam/"+string(tool), body, func(e oam.Event) {
		switch {
		case e.Path != nil:
			current = &Result{Path: *e.Path, Probes: []*oam.Probe{}}
			results = append(results, current)
			show.begin(current)
		case current != nil && e.Probe != nil:
			current.Probes = append(current.Probes, e.Probe)
			current.Summary.Add(e.Probe)
			show.probe(e.Probe)
		case current != nil && e.Summary != nil:
			current.Summary = *e.Summary
			show.end(current)
			current = nil
		}
	})
	if current != nil {
		show.end(current)
	}
	if err == nil && (current != nil || len(results) == 0 || len(results) < results[0].Of) {
		err = errCutShort
	}
	return results, err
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
