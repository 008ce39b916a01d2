package cli

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/sixrail/sixrail/agent/internal/document"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// pathReport is how a connection or a probe stands.
type pathReport struct {
	Name  string `json:"name"`
	State string `json:"state"`
	// Status is the ConnectionStatus or the ProbeStatus.
	Status json.RawMessage `json:"status"`
}

func (n *nodeReport) addPath(name string, s *pb.ValueStatus) {
	if c := s.GetConnection(); c != nil {
		n.Connections = append(n.Connections, pathReport{name, c.GetState().String(), document.EncodeValue(c)})
	}
	if p := s.GetProbe(); p != nil {
		n.Probes = append(n.Probes, pathReport{name, p.GetState().String(), document.EncodeValue(p)})
	}
}

// transport shows the nodes' signalling, connections, probes and carriers, if
// there are any.
func (r statusReport) transport(w io.Writer) {
	var rows [][]any
	for _, n := range r.Nodes {
		add := func(part, text string) {
			if text != "" {
				rows = append(rows, []any{n.Label, part, text})
			}
		}
		add("signalling", describeSignalling(n.agent.GetSignalling()))
		add("connections", describePaths(n.Connections))
		add("probes", describePaths(n.Probes))
		for _, c := range n.agent.GetCarriers() {
			add("carrier "+c.GetName(), describeCarrier(c))
		}
	}
	if len(rows) > 0 {
		row(w)
		row(w, "NODE", "PART", "STANDING")
	}
	for _, cells := range rows {
		row(w, cells...)
	}
}

func describeSignalling(s *pb.SignallingStatus) string {
	switch labels := count(int(s.GetLabels()), "label"); {
	case s == nil:
		return ""
	case s.GetAuthenticated():
		return labels + "; authenticated"
	default:
		return labels + "; no key: any sender is believed (see --signalling-key-file)"
	}
}

func describePaths(paths []pathReport) string {
	states := make([]string, len(paths))
	for i, p := range paths {
		states[i] = p.State
	}
	return breakdown(states)
}

func describeCarrier(c *pb.CarrierStatus) string {
	up := 0
	for _, channel := range c.GetChannels() {
		if channel.GetUp() {
			up++
		}
	}
	return fmt.Sprintf("%s on %s; %d of %s free; %d of %s up", c.GetType(), c.GetInterface(),
		c.GetFreeSlots(), count(int(c.GetSlots()), "slot"), up, count(len(c.GetChannels()), "channel"))
}
