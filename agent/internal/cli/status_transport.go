package cli

import (
	"encoding/json"
	"fmt"
	"io"

	"github.com/sixrail/sixrail/agent/internal/document"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// pathReport is how a connection, a probe, a monitor, a group or a reservation stands.
type pathReport struct {
	Name  string `json:"name"`
	State string `json:"state"`
	// Status is the message of its kind, such as ConnectionStatus.
	Status json.RawMessage `json:"status"`
}

func (n *nodeReport) addPath(name string, s *pb.ValueStatus) {
	if c := s.GetConnection(); c != nil {
		n.Connections = append(n.Connections, pathReport{name, c.GetState().String(), document.EncodeValue(c)})
	}
	if p := s.GetProbe(); p != nil {
		n.Probes = append(n.Probes, pathReport{name, p.GetState().String(), document.EncodeValue(p)})
	}
	if p := s.GetPath(); p != nil {
		n.Monitors = append(n.Monitors, pathReport{name, p.GetState().String(), document.EncodeValue(p)})
	}
	if p := s.GetProtection(); p != nil {
		n.Groups = append(n.Groups, pathReport{name, p.GetState().String(), document.EncodeValue(p)})
	}
	if r := s.GetReservation(); r != nil {
		n.Reservations = append(n.Reservations, pathReport{name, r.GetState().String(), document.EncodeValue(r)})
	}
}

// transport shows the nodes' signalling, paths of every kind, carriers and links, if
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
		add("monitors", describePaths(n.Monitors))
		add("groups", describePaths(n.Groups))
		add("reservations", describePaths(n.Reservations))
		for _, c := range n.agent.GetCarriers() {
			add("carrier "+c.GetName(), describeCarrier(c))
		}
		for _, l := range n.agent.GetLinks() {
			part := "link " + l.GetInterface()
			if l.GetChannel() != "" {
				part = "channel " + l.GetChannel()
			}
			add(part, fmt.Sprintf("%s of %s Mbit/s free; %s",
				mbps(l.GetFreeKbps()), mbps(l.GetCapacityKbps()), count(int(l.GetReservations()), "reservation")))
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
