package network

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The limits of a network.
const (
	// MaxLinks counts the channels too.
	MaxLinks    = 4096
	MaxServices = 16000
	// MaxID is the highest ID of a node or a link.
	MaxID = 0xffff

	maxRisks = 16
	// maxServiceName leaves room for what the names of its intents add.
	maxServiceName = 40
	blockBits      = 48
	// MinMTU is what IPv6 needs.
	MinMTU = 1280
)

// defaultBlock is in the range that RFC 9602 sets aside for SIDs.
var defaultBlock = netip.MustParsePrefix("5f00:0:1::/48")

// Is reports whether a file is meant as a network file, and not as one of intents.
func Is(data []byte) bool { return document.HasKey(data, "network", "links", "services") }

// Load reads and checks a network file, which errors call by name. The error is a
// *document.Error.
func Load(name string, data []byte) (*Network, error) {
	file := new(pb.Network)
	source, err := document.Decode(name, data, file, (*pb.Network_Node)(nil), (*pb.Network_Port)(nil))
	if err != nil {
		return nil, err
	}
	l := &loader{
		Source: source, file: file, Network: &Network{Summary: file.GetSummary(), Block: defaultBlock},
		nodes: map[string]*Node{}, names: map[[2]string]string{}, ports: map[Port]portUse{}, prefixes: map[nodePrefix]prefixUse{},
	}
	if l.top(); l.Err() == nil {
		l.items()
	}
	if l.Err() == nil {
		l.checkConnected()
	}
	if err := l.Err(); err != nil {
		return nil, err
	}
	return l.Network, nil
}

type loader struct {
	*document.Source
	*Network
	file  *pb.Network
	nodes map[string]*Node
	// names has the path of the item that took each name, by its class.
	names    map[[2]string]string
	ports    map[Port]portUse
	prefixes map[nodePrefix]prefixUse
}

func index(path string, i int) string { return fmt.Sprintf("%s[%d]", path, i) }

// where names another place in a problem.
func (l *loader) where(path string) string {
	return fmt.Sprintf("%s on line %d", path, l.Place(path).Line)
}

func (l *loader) top() {
	l.Name = l.name("network", l.file.GetNetwork(), intent.MaxNameLength)
	if text := strings.TrimSpace(l.file.GetBlock()); text != "" {
		p, err := netip.ParsePrefix(text)
		if a := p.Addr(); err != nil || p.Bits() != blockBits || p != p.Masked() || !a.IsGlobalUnicast() || a.As16()[0] == 0 {
			l.Fail("block", "%.64q is not a unicast IPv6 prefix of length %d; write one like %s", text, blockBits, defaultBlock)
		}
		l.Block = p
	}
	l.mtu("mtu", l.file.GetMtu())
	if len(l.file.GetNodes()) == 0 {
		l.Fail("nodes", "at least one node is required; list their names")
	}
	l.within("nodes", len(l.file.GetNodes()), "nodes", graph.MaxNodes)
	l.within("links", len(l.file.GetLinks())+len(l.file.GetChannels()), "links", MaxLinks)
	l.within("services", len(l.file.GetServices()), "services", MaxServices)
}

func (l *loader) items() {
	for i, m := range l.file.GetNodes() {
		l.node(index("nodes", i), m)
	}
	for i, m := range l.file.GetLinks() {
		l.link(index("links", i), m)
	}
	for i, m := range l.file.GetChannels() {
		l.channel(index("channels", i), m)
	}
	for i, m := range l.file.GetServices() {
		l.service(index("services", i), m)
	}
	l.sharePorts()
}

func (l *loader) node(path string, m *pb.Network_Node) {
	n := &Node{
		Place: l.Place(path), Name: l.name(path+".name", m.GetName(), intent.MaxNameLength), ID: m.GetId(),
		MergeFlows: intent.MaxMergeFlows, PortType: cmp.Or(m.GetInterfaceType(), pb.Interface_AF_PACKET),
	}
	l.unique(path+".name", "the name", n.Name, "node", "give each node its own")
	if n.ID > MaxID {
		l.Fail(path+".id", "%d is outside 1 to %d", n.ID, MaxID)
	} else if n.ID != 0 {
		l.unique(path+".id", "the ID", fmt.Sprint(n.ID), "node ID", "change one, or leave it out")
	}
	if m.MergeFlows != nil {
		n.MergeFlows = min(int(m.GetMergeFlows()), n.MergeFlows)
	}
	if n.PortType != pb.Interface_AF_PACKET && n.PortType != pb.Interface_DPDK {
		l.Fail(path+".interfaceType", "only AF_PACKET and DPDK can be planned; write the interfaces of another type under intents")
		n.PortType = pb.Interface_AF_PACKET
	}
	if m.GetIntents().GetLabel() != "" {
		l.Fail(path+".intents.label", "the node's name is its label; remove this")
	}
	for entry := range intent.Entries(m.GetIntents()) {
		at := path + ".intents." + entry.Path
		if item := l.Parse(at, entry.Kind, entry.Message); item != nil {
			n.Intents = append(n.Intents, document.Intent{Item: item, Place: l.Place(at)})
		}
	}
	l.Nodes, l.nodes[n.Name] = append(l.Nodes, n), n
}

// find returns the node of a name, or nil after a problem.
func (l *loader) find(path, name string) *Node {
	if n := l.nodes[name]; n != nil {
		return n
	}
	var names []string
	for _, n := range l.Nodes {
		names = append(names, n.Name)
	}
	switch hint := document.Suggest(name, names); {
	case name == "":
		l.Fail(path, "the name of a node is required")
	case strings.HasSuffix(hint, "?"):
		l.Fail(path, "there is no node %.64q; %s", name, hint)
	default:
		l.Fail(path, "there is no node %.64q; add it to nodes", name)
	}
	return nil
}

func (l *loader) checkConnected() {
	neighbours := map[*Node][]*Node{}
	for _, link := range l.Links {
		if a, b := link.Ends[0].Node, link.Ends[1].Node; link.Channel == nil {
			neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
		}
	}
	reached := map[*Node]bool{l.Nodes[0]: true}
	for queue := []*Node{l.Nodes[0]}; len(queue) > 0; queue = queue[1:] {
		for _, n := range neighbours[queue[0]] {
			if !reached[n] {
				reached[n], queue = true, append(queue, n)
			}
		}
	}
	if i := slices.IndexFunc(l.Nodes, func(n *Node) bool { return !reached[n] }); i >= 0 {
		l.Fail(index("nodes", i), "no links lead from %s to %s, and routes do not use channels; add a link, or remove the node",
			l.Nodes[0].Name, l.Nodes[i].Name)
	}
}

// name checks a word that goes into keys and reports.
func (l *loader) name(path, text string, length int) string {
	if text == "" {
		l.Fail(path, "a name is required")
	} else if len(text) > length || etcd.CheckLabel(text) != nil {
		l.Fail(path, "%.64q cannot be a name; use up to %d bytes of printable text without a slash or space", text, length)
	}
	return text
}

// unique reports whether a value is the first of its class.
func (l *loader) unique(path, what, value, class, remedy string) bool {
	first, taken := l.names[[2]string{class, value}]
	if !taken {
		l.names[[2]string{class, value}] = path
	} else if value != "" {
		l.Fail(path, "%s %.64s is also that of %s; %s", what, value, l.where(first[:strings.LastIndex(first, ".")]), remedy)
	}
	return !taken
}

func (l *loader) within(path string, n int, limit string, most int) {
	if n > most {
		l.Fail(path, "%d is past the limit %q of %d", n, limit, most)
	}
}

func (l *loader) mtu(path string, n uint32) {
	if n != 0 && (n < MinMTU || n > intent.MaxMTU) {
		l.Fail(path, "%d is outside %d to %d", n, MinMTU, intent.MaxMTU)
	}
}

func (l *loader) rate(path, text string) uint64 {
	kbps, err := parseRate(text)
	if err != nil {
		l.Fail(path, "%v", err)
	}
	return kbps
}

// duration returns a field in whole microseconds, or else its default.
func (l *loader) duration(path string, d *durationpb.Duration, unset, least, most time.Duration) time.Duration {
	if d == nil {
		return unset
	}
	if v := d.AsDuration(); v < least || v > most {
		l.Fail(path, "%s is outside %s to %s", v, least, most)
	}
	return d.AsDuration().Round(time.Microsecond)
}
