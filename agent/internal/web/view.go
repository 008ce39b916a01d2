package web

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/version"
	"github.com/sixrail/sixrail/agent/internal/web/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// view is all that the page shows, ready to be drawn. assets/view.js has the same types.
type view struct {
	Title   string `json:"title"`
	Version string `json:"version"`
	// Scope says which figures are live, and Notes what is missing just now.
	Scope    string        `json:"scope"`
	Notes    []string      `json:"notes,omitempty"`
	Summary  []fact        `json:"summary,omitempty"`
	Nodes    []nodeView    `json:"nodes,omitempty"`
	Links    []linkView    `json:"links,omitempty"`
	Services []serviceView `json:"services,omitempty"`
	Tables   []*table      `json:"tables,omitempty"`
}

// tone is how something stands. The zero value is for what is neither good nor bad,
// or not known.
type tone string

const (
	good tone = "good"
	warn tone = "warn"
	bad  tone = "bad"
)

// state is a few words with their tone.
type state struct {
	Text string `json:"text"`
	Tone tone   `json:"tone,omitempty"`
}

var (
	up      = state{"up", good}
	down    = state{"down", bad}
	unknown = state{Text: "not known here"}
)

type fact struct {
	Label string `json:"label"`
	state
}

type nodeView struct {
	Name  string       `json:"name"`
	Kind  network.Kind `json:"kind"`
	X     int          `json:"x"`
	Y     int          `json:"y"`
	State state        `json:"state"`
}

type linkView struct {
	Name     string `json:"name"`
	A        string `json:"a"`
	B        string `json:"b"`
	Channels bool   `json:"channels,omitempty"`
	State    state  `json:"state"`
}

// painter makes one view, with the mirror locked.
type painter struct {
	*mirror
	readings map[string]reading
	// numbers gives each link's place in links.
	numbers map[*network.Link]int
	links   []linkView
}

func (m *mirror) view(readings map[string]reading) *view {
	v := &view{Title: "The lab " + m.Name, Version: version.Version, Scope: "Counters and links are read from every node of the lab."}
	if m.Lab == nil {
		v.Title = "Seen from " + m.Name
		v.Scope = fmt.Sprintf("Counters and links are those of %s. Of other nodes, this is what they have published in etcd.", m.Name)
	}
	_, away := m.Etcd()
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := cmp.Or(away, m.trouble); err != nil {
		v.Notes = append(v.Notes, fmt.Sprintf("Intents and their states are not up to date with etcd: %v.", err))
	}
	if m.narrowed != nil {
		v.Notes = append(v.Notes, fmt.Sprintf("Only this node is shown, since the others cannot be read from etcd: %v.", m.narrowed))
	}
	if m.unplanned != nil {
		v.Notes = append(v.Notes, fmt.Sprintf("Planned services are derived from their intents, as others are: %v.", m.unplanned))
	}
	if m.nodes == nil {
		return v
	}
	if m.network == nil {
		m.derive()
	}
	p := &painter{mirror: m, readings: readings, numbers: map[*network.Link]int{}}
	for i, l := range m.network.Links {
		p.numbers[l], p.links = i, append(p.links, linkView{l.Name, l.A.Node, l.B.Node, l.Channels, p.linkState(l)})
	}
	for _, n := range m.network.Nodes {
		v.Nodes = append(v.Nodes, nodeView{n.Name, n.Kind, n.At.X, n.At.Y, p.nodeState(n)})
	}
	v.Links, v.Services, v.Tables = p.links, p.services(), p.tables()
	v.Summary = p.summary(v)
	if len(v.Services) > maxServices {
		v.Notes = append(v.Notes, fmt.Sprintf("Of %d services, %d are shown, those in trouble first.", len(v.Services), maxServices))
		slices.SortStableFunc(v.Services, func(a, b serviceView) int { return b.State.Tone.weight() - a.State.Tone.weight() })
		v.Services = v.Services[:maxServices]
	}
	return v
}

func (t tone) weight() int { return slices.Index([]tone{good, "", warn, bad}, t) }

func (p *painter) nodeState(n *network.Node) state {
	switch known := p.nodes[n.Name]; {
	case n.Kind != network.Sixrail:
		return state{Text: string(n.Kind)}
	case known == nil || known.status == nil:
		return state{"no agent", bad}
	case !known.status.GetReady():
		return state{"not ready", bad}
	}
	if r, sampled := p.readings[n.Name]; sampled && r.now == nil {
		return state{"no answer", warn}
	}
	return state{"ready", good}
}

func (p *painter) linkState(l *network.Link) state {
	s := unknown
	for _, port := range []network.Port{l.A, l.B} {
		if isUp, known := p.portState(port); known && !isUp {
			return down
		} else if known {
			s = up
		}
	}
	if p.Lab == nil {
		return s
	} else if fault := p.Lab.Fault(l.Name); fault != "" {
		return state{fault, bad}
	}
	return up
}

// portState prefers a sample. Without one, only a port with channels tells.
func (p *painter) portState(port network.Port) (isUp, known bool) {
	if s := p.readings[port.Node].now; s != nil {
		isUp, known = s.Links[port.Interface]
		return isUp, known
	}
	if n := p.nodes[port.Node]; n != nil {
		for _, c := range n.status.GetCarriers() {
			if c.GetInterface() == port.Interface && len(c.GetChannels()) > 0 {
				return slices.ContainsFunc(c.GetChannels(), (*pb.ChannelStatus).GetUp), true
			}
		}
	}
	return false, false
}

// lookUp returns an intent and its status. Either may be nil.
func (p *painter) lookUp(m network.Member) (intent.Item, *pb.ValueStatus) {
	n, key := p.nodes[m.Node], cmp.Or(p.spelt[m], m.Key)
	if n == nil {
		return nil, nil
	}
	return n.values[key], n.statuses[key]
}

func (p *painter) summary(v *view) []fact {
	var nodes, links, services, intents tally
	for _, n := range v.Nodes {
		if n.Kind == network.Sixrail {
			nodes.add(n.State.Tone)
		}
	}
	for _, l := range v.Links {
		links.add(l.State.Tone)
	}
	for _, s := range v.Services {
		services.add(s.State.Tone)
	}
	for _, n := range p.nodes {
		for key := range n.values {
			intents.add(stateOf(n.statuses[key].GetState()).Tone)
		}
	}
	return []fact{nodes.fact("nodes ready"), links.fact("links up"), services.fact("services sound"), intents.fact("intents in force")}
}

// tally counts things by their tones.
type tally struct {
	good, all int
	worst     tone
}

func (t *tally) add(next tone) {
	if t.all++; next == good {
		t.good++
	}
	if t.all == 1 || next.weight() > t.worst.weight() {
		t.worst = next
	}
}

func (t *tally) fact(label string) fact {
	return fact{label, state{number(t.good) + " of " + number(t.all), t.worst}}
}
