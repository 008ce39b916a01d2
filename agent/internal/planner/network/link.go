package network

import (
	"cmp"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const defaultMTU = 1500

// span is what links and channels have in common.
type span interface {
	GetA() *pb.Network_Port
	GetB() *pb.Network_Port
	GetDelay() *durationpb.Duration
	GetRisks() []string
	GetMtu() uint32
}

func (l *loader) link(path string, m *pb.Network_Link) {
	a, b := m.GetA().GetNode(), m.GetB().GetNode()
	link := &Link{Name: a + "-" + b, Kbps: l.rate(path+".bandwidth", m.GetBandwidth())}
	if m.GetName() != "" {
		link.Name = l.name(path+".name", m.GetName(), intent.MaxNameLength)
	}
	l.span(path, m, link, portUse{}, [2]string{b, a})
}

func (l *loader) channel(path string, m *pb.Network_Channel) {
	link := &Link{Name: l.name(path+".name", m.GetName(), intent.MaxNameLength), Channel: &pb.Channel{
		Name: m.GetName(), Type: m.GetType(), Odu: m.GetOdu(), Slots: m.GetSlots(), Vlan: m.GetVlan(),
		MaxQueueDelay: m.GetMaxQueueDelay(), Latency: m.GetDelay(),
	}}
	// The fields that are not the file's own get values that pass.
	trial := proto.CloneOf(link.Channel)
	trial.Name, trial.Carrier, trial.Latency = "channel", "carrier", nil
	if l.Parse(path, intent.ChannelKind, trial) == nil {
		return
	}
	transport := intent.TransportOf(m.GetType(), m.GetOdu())
	link.Kbps = transport.Rate(m.GetSlots())
	l.span(path, m, link, portUse{carrier: transport.Rides}, [2]string{link.Name, link.Name})
}

// span completes a link or a channel and adds it.
func (l *loader) span(path string, m span, link *Link, use portUse, interfaces [2]string) {
	l.mtu(path+".mtu", m.GetMtu())
	mtu := cmp.Or(m.GetMtu(), l.file.GetMtu())
	link.Place, link.MTU, link.SetsMTU = l.Place(path), cmp.Or(mtu, defaultMTU), mtu != 0
	link.Delay = l.duration(path+".delay", m.GetDelay(), 0, 0, graph.MaxDelay)
	l.within(path+".risks", len(m.GetRisks()), "risks", maxRisks)
	for i, risk := range m.GetRisks() {
		link.Risks = append(link.Risks, l.name(index(path+".risks", i), risk, intent.MaxNameLength))
	}
	link.Risks = slices.Compact(slices.Sorted(slices.Values(link.Risks)))
	for side, port := range []*pb.Network_Port{m.GetA(), m.GetB()} {
		link.Ends[side] = Port{l.find(sideOf(path, side), port.GetNode()), cmp.Or(port.GetInterface(), interfaces[side])}
	}
	switch a, b := link.Ends[0].Node, link.Ends[1].Node; {
	case a == nil || b == nil:
	case a == b:
		l.Fail(path+".b", "both ends are on %s; name another node", a.Name)
	case l.unique(path+".name", "the name", link.Name, "link", "give each link and channel its own"):
		for side, port := range link.Ends {
			l.takePort(sideOf(path, side), port, use)
		}
		l.Links = append(l.Links, link)
	}
}

func sideOf(path string, side int) string { return path + [2]string{".a", ".b"}[side] }

// portUse is what a port is for: a link, channels on one type of carrier, or the
// ends of services.
type portUse struct {
	carrier pb.ChannelType
	access  bool
	// path is that of its first user.
	path string
}

func (l *loader) takePort(path string, port Port, use portUse) {
	first, taken := l.ports[port]
	if !taken {
		use.path = path
		l.ports[port] = use
		if _, err := intent.InterfaceKind.Parse(port.Message()); err != nil {
			l.Fail(path+".interface", "%s; name the port in `interface`", intent.ProblemsOf(err)[0].Cause)
		}
		return
	}
	if use.carrier != first.carrier || use.access != first.access || use == (portUse{}) {
		l.Fail(path+".interface", "the interface %q of %s is taken by %s; name another in `interface`",
			port.Interface, port.Node.Name, l.where(first.path))
	}
}

// Message returns the port's intent, without addresses.
func (p Port) Message() *pb.Interface {
	m := &pb.Interface{Name: p.Interface, Type: p.Node.PortType, Enabled: true}
	if m.GetType() == pb.Interface_AF_PACKET {
		m.Link = &pb.Interface_Afpacket{Afpacket: &pb.AfpacketLink{HostIfName: p.Interface}}
	}
	return m
}

// sharePorts makes a risk of each port that several channels have, since they fail with it.
func (l *loader) sharePorts() {
	users := map[Port]int{}
	for _, link := range l.Links {
		users[link.Ends[0]]++
		users[link.Ends[1]]++
	}
	for _, link := range l.Links {
		for _, port := range link.Ends {
			if users[port] > 1 {
				link.Risks = append(link.Risks, fmt.Sprintf("%s/%s", port.Node.Name, port.Interface))
			}
		}
		slices.Sort(link.Risks)
	}
}
