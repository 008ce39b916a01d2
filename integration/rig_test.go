package integration

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// A rig is one node, dut, whose four links end at a tester that plays all its
// neighbours:
//
//	west   the senders: 2001:db8:a::/48 and 192.0.2.1
//	east   the other SIDs, 5f00::/16, and the receivers: 2001:db8:c::/48 and 198.18.0.0/16
//	south  everything in table 4711
//	north  no address: for Ethernet payloads
//
// The node's locator is 5f00:0:2::/48.
const rigTopology = `
nodes:
  - {name: tester, kind: bare}
  - {name: dut, %s}
links:
  - {name: west, a: {node: tester, interface: west}, b: {node: dut, interface: west}, mtu: 9000}
  - {name: east, a: {node: tester, interface: east}, b: {node: dut, interface: east}, mtu: 9000}
  - {name: south, a: {node: tester, interface: south}, b: {node: dut, interface: south}, mtu: 9000}
  - {name: north, a: {node: tester, interface: north}, b: {node: dut, interface: north}, mtu: 9000}
`

const (
	westInterface = `name: west, type: AF_PACKET, afpacket: {hostIfName: west}, enabled: true,
       physAddress: "02:00:00:00:01:0b", ipAddresses: ["2001:db8:1::2/64", 192.0.2.2/24]`
	eastInterface = `name: east, type: AF_PACKET, afpacket: {hostIfName: east}, enabled: true,
       physAddress: "02:00:00:00:02:0b", ipAddresses: ["2001:db8:2::1/64", 198.51.100.1/24]`
	rigGlobal = `encapSourceAddress: "2001:db8:a:2::", locators: ["5f00:0:2::/48"], sidBlocks: ["5f00::/16"]`
)

const rigIntents = `
vppConfig:
  vrfs: [{id: 4711, protocol: IPV4}, {id: 4711, protocol: IPV6}]
  interfaces:
    - {` + westInterface + `}
    - {` + eastInterface + `}
    - {name: south, type: AF_PACKET, afpacket: {hostIfName: south}, enabled: true, vrf: 4711,
       physAddress: "02:00:00:00:03:0b", ipAddresses: ["2001:db8:3::1/64", 203.0.113.1/24]}
    - {name: north, type: AF_PACKET, afpacket: {hostIfName: north}, enabled: true, physAddress: "02:00:00:00:04:0b"}
  arps:
    - {interface: west, ipAddress: "2001:db8:1::1", physAddress: "02:00:00:00:01:0a", static: true}
    - {interface: west, ipAddress: 192.0.2.1, physAddress: "02:00:00:00:01:0a", static: true}
    - {interface: east, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:0a", static: true}
    - {interface: east, ipAddress: 198.51.100.2, physAddress: "02:00:00:00:02:0a", static: true}
    - {interface: east, ipAddress: "2001:db8:2::3", physAddress: "02:00:00:00:02:0c", static: true}
    - {interface: east, ipAddress: 198.51.100.3, physAddress: "02:00:00:00:02:0c", static: true}
    - {interface: south, ipAddress: "2001:db8:3::2", physAddress: "02:00:00:00:03:0a", static: true}
    - {interface: south, ipAddress: 203.0.113.2, physAddress: "02:00:00:00:03:0a", static: true}
  routes:
    - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:1::1", outgoingInterface: west}
    - {dstNetwork: "5f00::/16", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}
    - {dstNetwork: "2001:db8:c::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}
    - {dstNetwork: 198.18.0.0/16, nextHopAddr: 198.51.100.2, outgoingInterface: east}
    - {vrfId: 4711, dstNetwork: "::/0", nextHopAddr: "2001:db8:3::2", outgoingInterface: south}
    - {vrfId: 4711, dstNetwork: 0.0.0.0/0, nextHopAddr: 203.0.113.2, outgoingInterface: south}
  srv6Global: {` + rigGlobal + `}
  srv6Localsids: # for fence
    - {sid: "5f00:0:2:fff0::", endFunctionDt6: {}}
    - {sid: "5f00:0:2:fff1::", endFunctionDt6: {vrfId: 4711}}
    - {sid: "5f00:0:2:fff2::", endFunctionDx2: {outgoingInterface: north}}
`

// A neighbour is a station on one of the rig's links.
type neighbour struct{ link, mac, dutMAC string }

var (
	west  = neighbour{"west", "02:00:00:00:01:0a", "02:00:00:00:01:0b"}
	east  = neighbour{"east", "02:00:00:00:02:0a", "02:00:00:00:02:0b"}
	south = neighbour{"south", "02:00:00:00:03:0a", "02:00:00:00:03:0b"}
	// No route leads to adjacent: it is 2001:db8:2::3 and 198.51.100.3.
	adjacent = neighbour{"east", "02:00:00:00:02:0c", "02:00:00:00:02:0b"}
	// north sends and gets whole frames.
	north = neighbour{link: "north"}
)

// A frame is a packet on one of the rig's links.
type frame struct {
	link string
	packet.Packet
}

func (n neighbour) sends(p packet.Packet) frame { return n.frame(p, n.mac, n.dutMAC) }
func (n neighbour) gets(p packet.Packet) frame  { return n.frame(p, n.dutMAC, n.mac) }

func (n neighbour) frame(p packet.Packet, source, destination string) frame {
	if n.mac != "" {
		p = p.In(packet.Ethernet{Source: source, Destination: destination})
	}
	return frame{n.link, p}
}

const ethernetSize = 14

// An output is a frame that the node has sent.
type output struct {
	link  string
	bytes []byte
}

func (o output) String() string {
	return fmt.Sprintf("on %s, %d bytes:\n%s", o.link, len(o.bytes), hex.Dump(o.bytes[:min(len(o.bytes), 480)]))
}

type rig struct {
	*harness.Node
	network *harness.Network
	ports   map[string]*lab.Port
	outputs chan output
	// passed has the frames that were as expected, for tshark to judge.
	passed [][]byte
	// cut names a link that cannot be fenced.
	cut string
}

// onRig tells a story on each data plane, to a rig with some more intents.
func onRig(t *testing.T, intents string, story func(*testing.T, *rig)) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		r := newRig(t, dataplane, "kind: sixrail", intents)
		story(t, r)
		r.expectNothing(t)
		if len(r.passed) > 0 {
			t.Run("tshark", r.judge)
		}
	})
}

func newRig(t *testing.T, dataplane, dutSpec, intents string) *rig {
	r := wireRig(t, harness.Start(t, dataplane, fmt.Sprintf(rigTopology, dutSpec)))
	r.Apply(t, rigIntents)
	r.Apply(t, intents)
	return r
}

func wireRig(t *testing.T, network *harness.Network) *rig {
	r := &rig{Node: network.Node("dut"), network: network, ports: map[string]*lab.Port{}, outputs: make(chan output, 1<<16)}
	for link := range r.Ends {
		r.listen(link, network.Node("tester").Port(t, link))
	}
	return r
}

// listen adds what arrives at a port to the node's outputs.
func (r *rig) listen(link string, port *lab.Port) {
	r.ports[link] = port
	go func() {
		for bytes, err := port.Read(); err == nil; bytes, err = port.Read() {
			if !isLinkChatter(bytes) {
				r.outputs <- output{link, bytes}
			}
		}
	}()
}

// isLinkChatter recognises ARP, neighbour discovery and group membership reports.
func isLinkChatter(bytes []byte) bool {
	p := gopacket.NewPacket(bytes, layers.LayerTypeEthernet, gopacket.NoCopy)
	if icmp, ok := p.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		return icmp.TypeCode.Type() > layers.ICMPv6TypeEchoReply
	}
	return p.Layer(layers.LayerTypeARP) != nil || p.Layer(layers.LayerTypeIGMP) != nil
}

func (r *rig) send(t *testing.T, frames ...frame) {
	t.Helper()
	for _, f := range frames {
		harness.Must(t, r.ports[f.link].Write(f.Bytes()))
	}
}

// next returns the next frame that the node sends, on any link.
func (r *rig) next(t *testing.T) output {
	t.Helper()
	select {
	case o := <-r.outputs:
		return o
	case <-time.After(harness.Patience / 3):
		t.Fatal("the node sent nothing")
		return output{}
	}
}

// expect demands that the node's next frames are these, in any order.
func (r *rig) expect(t *testing.T, want ...frame) {
	t.Helper()
	got := make([]output, len(want))
	for i := range got {
		got[i] = r.next(t)
	}
	r.compare(t, got, want)
}

func (r *rig) compare(t *testing.T, got []output, want []frame) {
	t.Helper()
	want = slices.Clone(want)
	for _, o := range got {
		i := slices.IndexFunc(want, func(f frame) bool { return f.link == o.link && f.Matches(o.bytes) })
		if i < 0 {
			t.Fatalf("got %vwant %v", o, output{want[0].link, want[0].Bytes()})
		}
		want, r.passed = slices.Delete(want, i, i+1), append(r.passed, o.bytes)
	}
}

// exchange sends a frame and expects others in return.
func (r *rig) exchange(t *testing.T, in frame, want ...frame) {
	t.Helper()
	r.send(t, in)
	r.expect(t, want...)
}

// drain returns all that the node sends in answer to what it has been given. A
// fence can overtake the packets of its own batch, but a second fence cannot.
func (r *rig) drain(t *testing.T) []output {
	t.Helper()
	return append(r.fence(t), r.fence(t)...)
}

// fence has the node send a packet on each link, and returns what it sends before
// those. Only frames on the same link keep their order.
func (r *rig) fence(t *testing.T) (before []output) {
	t.Helper()
	marker := func(to string) packet.Packet { return packet.Packet{ipv6(to), udp, packet.Data("fence")} }
	onward, back := marker(receiver6), marker("2001:db8:a:f::1")
	// This one is not IP, which a channel that has the whole port would keep out.
	whole := packet.Packet{customerFrame(0)[0], packet.Data(strings.Repeat("fence", 10))}
	fences := map[string][]byte{}
	for _, f := range []struct {
		in  packet.Packet
		out frame
	}{
		{onward.In(ipv6("5f00:0:2:fff0::")), east.gets(onward.Forwarded())},
		{back.In(ipv6("5f00:0:2:fff0::")), west.gets(back.Forwarded())},
		{onward.In(ipv6("5f00:0:2:fff1::")), south.gets(onward.Forwarded())},
		{whole.In(ipv6("5f00:0:2:fff2::")), north.gets(whole)},
	} {
		if f.out.link != r.cut {
			r.send(t, west.sends(f.in))
			fences[f.out.link] = f.out.Bytes()
		}
	}
	for len(fences) > 0 {
		if o := r.next(t); slices.Equal(o.bytes, fences[o.link]) {
			delete(fences, o.link)
		} else {
			before = append(before, o)
		}
	}
	return before
}

// expectNothing shows that the node has nothing more to send, and still forwards.
func (r *rig) expectNothing(t *testing.T) {
	t.Helper()
	if stray := r.drain(t); len(stray) > 0 {
		t.Fatalf("%d stray frames, the first %v", len(stray), stray[0])
	}
}

// counts demands that a step adds one to a drop counter. A name with a capital is
// one of the kernel's.
func (r *rig) counts(t *testing.T, reason string, step func()) {
	t.Helper()
	read := r.Drops
	if reason != strings.ToLower(reason) {
		read = r.KernelCounter
	}
	want := read(t, reason) + 1
	step()
	harness.Eventually(t, func() error {
		if got := read(t, reason); got != want {
			return fmt.Errorf("the drop counter %s is %d, not %d", reason, got, want)
		}
		return nil
	})
}

// orKernel names the counter of a packet that Linux's own IP input and routing
// drop before the core can see it.
func (r *rig) orKernel(reason, kernelCounter string) string {
	if r.Dataplane == "linux" {
		return kernelCounter
	}
	return reason
}

// drops demands that a frame is dropped in silence, and counted.
func (r *rig) drops(t *testing.T, reason string, in frame) {
	t.Helper()
	r.counts(t, reason, func() { r.send(t, in) })
	r.expectNothing(t)
}

// refuses demands that a packet from the west is counted and answered with an
// error. The error quotes as much as it may of the packet as it arrived.
func (r *rig) refuses(t *testing.T, reason string, p packet.Packet, want packet.ICMP) {
	t.Helper()
	r.counts(t, reason, func() {
		r.send(t, west.sends(p))
		r.expectError(t, p, want)
	})
}

// expectError returns the error's source.
func (r *rig) expectError(t *testing.T, offender packet.Packet, want packet.ICMP) string {
	t.Helper()
	return r.checkError(t, r.next(t), offender, want)
}

func (r *rig) checkError(t *testing.T, o output, offender packet.Packet, want packet.ICMP) string {
	t.Helper()
	ip := gopacket.NewPacket(o.bytes, layers.LayerTypeEthernet, gopacket.NoCopy).NetworkLayer()
	if ip == nil {
		t.Fatalf("got %vwant an ICMP error", o)
	}
	source, destination := ip.NetworkFlow().Src().String(), ip.NetworkFlow().Dst().String()
	sender, room := sender6, 1280-40-8
	var header packet.Layer = packet.IPv6{Source: source, Destination: destination}
	if want.V4 {
		sender, room, header = sender4, 576-20-8, packet.IPv4{Source: source, Destination: destination}
	}
	quote := offender.Bytes()
	message := packet.Packet{header, want, packet.Data(quote[:min(room, len(quote))])}.Bytes()[len(ip.LayerContents()):]
	if o.link != "west" || destination != sender || !slices.Equal(ip.LayerPayload(), message) {
		t.Fatalf("got %vwant for %s the message\n%s", o, sender, hex.Dump(message[:min(len(message), 400)]))
	}
	own := []string{"2001:db8:1::2", "2001:db8:a:2::", "192.0.2.2"}
	if !slices.Contains(own, source) && !strings.HasPrefix(source, "5f00:") {
		t.Errorf("the error comes from %s, which the sender does not know as the node", source)
	}
	return source
}

// judge has tshark look for anything amiss in the frames that passed.
func (r *rig) judge(t *testing.T) {
	complaints := harness.Tshark(t, r.passed, "-Y", `_ws.malformed || _ws.expert.severity >= "Warning"`,
		"-T", "fields", "-e", "frame.number", "-e", "ipv6.dst", "-e", "_ws.expert.message")
	if len(complaints) > 0 {
		t.Errorf("tshark complains:\n%s", strings.Join(complaints, "\n"))
	}
}
