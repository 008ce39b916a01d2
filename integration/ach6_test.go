package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

const (
	channelEnd = "5f00:0:2:10::"
	channelDT4 = "5f00:0:2:104::"
	// peerMonitor takes further fields.
	peerMonitor = `sixrailConfig: {pathMonitors: [{name: peer, policyBsid: "5f00:0:2:b::1", reversePathSegment: "5f00:0:2:f::1", trafficClass: 0xb8%s}]}`
)

var peerIntents = `
vppConfig:
  srv6Localsids:
    - {sid: "` + channelEnd + `", baseEndFunction: {}}
    - {sid: "` + channelDT4 + `", endFunctionDt4: {}}
  srv6Policies:
    - {bsid: "5f00:0:2:b::1", srhEncapsulation: true, pathSegment: "5f00:0:4:f::1", ` + segmentLists(outward.segments) + `}
  srv6Steerings: [{name: peer, policyBsid: "5f00:0:2:b::1", l3Traffic: {prefixAddress: "2001:db8:d::/48"}}]
` + fmt.Sprintf(peerMonitor, "")

var (
	// The node's monitor sends on outward and listens on homeward. It is a mid-point of transit.
	outward  = namedPath{packet.IPv6{Source: "2001:db8:a:2::", Class: 0xb8, HopLimit: 64}, "5f00:0:4:f::1", []string{nextSID, lastSID}}
	homeward = namedPath{ipv6(""), "5f00:0:2:f::1", []string{nextSID, channelDT4}}
	transit  = namedPath{ipv6(""), "5f00:0:4:f::7", []string{channelEnd, lastSID}}
	// The node has no monitor for this one.
	unmonitored = namedPath{ipv6(""), "5f00:0:2:f::2", homeward.segments}

	echoNumbers = []byte{0xca, 0xfe, 0, 1, 0, 0, 0, 9}
)

// A peer is the far end of the node's monitor, made by hand.
type peer struct{ *rig }

func TestACH6WithAHandMadePeer(t *testing.T) {
	onRig(t, peerIntents, func(t *testing.T, r *rig) {
		p := peer{r}
		for _, c := range []struct {
			name string
			test func(*testing.T)
		}{
			{"data", p.data}, {"egress", p.egress}, {"mid-point", p.midPoint}, {"what is unknown", p.unknown}, {"ingress", p.ingress},
			{"option types", p.optionTypes}, {"delay", p.delay}, {"loss", p.loss}, {"continuity", p.continuity}, {"intervals", p.intervals},
		} {
			if !t.Run(c.name, c.test) {
				t.FailNow()
			}
		}
	})
}

// says has the node's monitor get a message.
func (p peer) says(t *testing.T, m channelMessage) {
	t.Helper()
	p.send(t, west.sends(homeward.says(1, m)))
}

// hears demands that the node's next frame is a message of a size on its monitor's path,
// and returns the body.
func (p peer) hears(t *testing.T, form byte, channel uint16, size int) []byte {
	t.Helper()
	return p.bodyOf(t, p.next(t), channelMessage{form, channel, make([]byte, size)})
}

func (p peer) bodyOf(t *testing.T, o output, like channelMessage) []byte {
	t.Helper()
	const headers, srh = ethernetSize + 40, 8 + 3*16
	at := headers + srh + 6
	if like.form == asPayload {
		at -= 4
	} else if like.form&0x20 != 0 {
		at -= srh
	}
	like.body = slices.Clone(like.body)
	copy(like.body, o.bytes[min(at, len(o.bytes)):])
	p.compare(t, []output{o}, []frame{east.gets(outward.says(0, like))})
	return like.body
}

func asks(path namedPath, form byte, subTLVs ...byte) channelMessage {
	return channelMessage{form, echoChannel, append(echoBody(echoRequest, 0, 0, echoNumbers, path.pathSegment, "::"), subTLVs...)}
}

func egressReply(form byte) frame {
	return east.gets(outward.says(0, channelMessage{form, echoChannel, echoBody(echoReply, byEgress, 0, echoNumbers, homeward.pathSegment, channelDT4)}))
}

// routedReply goes to the request's source, without an SRH.
func routedReply(path namedPath, code, left byte, sid string) frame {
	return west.gets(packet.Packet{
		packet.IPv6{Source: sid, Destination: sender6, Class: trafficClass, HopLimit: 64},
		channelMessage{asPayload, echoChannel, echoBody(echoReply, code, left, echoNumbers, path.pathSegment, sid)}.layer(0),
	})
}

func (p peer) data(t *testing.T) {
	data := outward
	data.header = outerHeader("")
	in := datagram(steered6)
	p.exchange(t, west.sends(in), east.gets(data.carries(0, in.Forwarded())))
	p.exchange(t, west.sends(homeward.carries(1, datagram(receiver4))), east.gets(datagram(receiver4).Forwarded()))
	p.exchange(t, west.sends(transit.carries(0, in)), east.gets(transit.carries(1, in).Forwarded()))
	p.exchange(t, west.sends(unmonitored.carries(1, datagram(receiver4))), east.gets(datagram(receiver4).Forwarded()))
	for _, direction := range []string{`"sent"`, `"received"`} {
		if n := p.Metric(t, "sixrail_path_packets_total", `monitor="peer"`, "direction="+direction); n != 1 {
			t.Errorf("the monitor has %s %v data packets", direction, n)
		}
	}
}

func (p peer) egress(t *testing.T) {
	subTLVs := []byte{0, 1, 0, 3, 0, 0, 0, 0x7f, 0xff, 0, 0}
	for _, forms := range [][2]byte{{endToEndOption, endToEndOption}, {hopByHopOption, endToEndOption}, {asPayload, asPayload}} {
		p.exchange(t, west.sends(homeward.says(1, asks(homeward, forms[0]))), egressReply(forms[1]))
		p.exchange(t, west.sends(homeward.says(1, asks(homeward, forms[0], subTLVs...))), egressReply(forms[1]))
	}
	t.Log("data behind a message goes on")
	both := homeward.carries(1, datagram(receiver4).In(asks(homeward, endToEndOption).layer(packet.ProtocolIPv4)))
	p.exchange(t, west.sends(both), egressReply(endToEndOption), east.gets(datagram(receiver4).Forwarded()))
}

// passesOn demands that the node, as a mid-point, forwards a message as it is.
func (p peer) passesOn(t *testing.T, m channelMessage, also ...frame) {
	t.Helper()
	p.exchange(t, west.sends(transit.says(0, m)), append(also, east.gets(transit.says(1, m).Forwarded()))...)
	p.expectNothing(t)
}

func (p peer) midPoint(t *testing.T) {
	p.passesOn(t, asks(transit, hopByHopOption, 0, 1, 0, 1, 0), routedReply(transit, byMidPoint, 1, channelEnd))
	p.passesOn(t, asks(transit, endToEndOption))
	p.passesOn(t, asks(transit, asPayload))
	p.refuses(t, "hop_limit", withHopLimit(transit.says(0, asks(transit, hopByHopOption)), 1), timeExceeded6)
}

func (p peer) unknown(t *testing.T) {
	for _, form := range []byte{endToEndOption, hopByHopOption, asPayload} {
		p.drops(t, "ach6_unknown_type", west.sends(homeward.says(1, channelMessage{form, unknownChannel, []byte{1}})))
		p.drops(t, "ach6_unknown_path", west.sends(unmonitored.says(1, channelMessage{form, continuityChannel, bfd{state: bfdDown, multiplier: 3, mine: 1}.body()})))
		p.drops(t, "ach6_malformed", west.sends(homeward.says(1, channelMessage{form, echoChannel, []byte{1, 1}})))
	}
	p.counts(t, "ach6_unknown_path", func() {
		p.exchange(t, west.sends(unmonitored.says(1, asks(unmonitored, endToEndOption))), routedReply(unmonitored, byUnknownEgress, 0, channelDT4))
	})
	before := p.Events(t, "ach6_passed")
	p.passesOn(t, channelMessage{hopByHopOption, unknownChannel, []byte{1}})
	if n := p.Events(t, "ach6_passed") - before; n != 1 {
		t.Errorf("%d messages are counted as passed on", n)
	}
}

// pinged runs one ACH6 ping, has `answer` deal with its request, and demands an output.
func (p peer) pinged(t *testing.T, flags, want string, answer func()) {
	t.Helper()
	printed := make(chan string, 1)
	go func() {
		out, _ := p.Try(t, "sixrail", strings.Fields("ping --ach6 peer -c 1 -W 20s "+flags)...)
		printed <- out
	}()
	answer()
	if out := <-printed; !strings.Contains(out, want) {
		t.Errorf("with %q it printed:\n%s", flags, out)
	}
}

// answersPing takes a request in a form, and answers as the egress.
func (p peer) answersPing(t *testing.T, form, replyForm byte, padding int) (numbers []byte) {
	t.Helper()
	var subTLV []byte
	if padding > 0 {
		subTLV = bigEndian(uint16(1), uint16(padding), make([]byte, padding))
	}
	request := p.hears(t, form, echoChannel, 44+len(subTLV))
	numbers = bigEndian(request[4:8], uint32(1))
	if want := append(echoBody(echoRequest, 0, 0, numbers, outward.pathSegment, "::"), subTLV...); !slices.Equal(request, want) {
		t.Fatalf("the request is %x, not %x", request, want)
	}
	p.says(t, channelMessage{replyForm, echoChannel, echoBody(echoReply, byEgress, 0, numbers, outward.pathSegment, lastSID)})
	return numbers
}

func (p peer) ingress(t *testing.T) {
	const reached = "Success rate is 100 percent (1/1)"
	p.pinged(t, "", reached, func() { p.answersPing(t, endToEndOption, endToEndOption, 0) })
	p.pinged(t, "-s 51", reached, func() { p.answersPing(t, endToEndOption, endToEndOption, 3) })
	p.pinged(t, "-s 1400", reached, func() { p.answersPing(t, asPayload, asPayload, 1352) })
	p.pinged(t, "--hop-by-hop", " 1  "+nextSID+"  mid-point  1/1", func() {
		reply := echoBody(echoReply, byMidPoint, 1, p.answersPing(t, hopByHopOption, endToEndOption, 0), outward.pathSegment, nextSID)
		p.send(t, east.sends(packet.Packet{
			packet.IPv6{Source: nextSID, Destination: outward.header.Source, HopLimit: 63}, channelMessage{asPayload, echoChannel, reply}.layer(0),
		}))
	})

	p.Apply(t, fmt.Sprintf(peerMonitor, ", payloadForm: true"))
	p.pinged(t, "", reached, func() { p.answersPing(t, asPayload, asPayload, 0) })
	p.exchange(t, west.sends(homeward.says(1, asks(homeward, endToEndOption))), egressReply(asPayload))
	p.Apply(t, fmt.Sprintf(peerMonitor, ""))
}

func (p peer) optionTypes(t *testing.T) {
	const options = `sixrailConfig: {ach6: {endToEndOption: 0x1d, hopByHopOption: 0x3d}}`
	p.Apply(t, options)
	p.exchange(t, west.sends(homeward.says(1, asks(homeward, 0x1d))), egressReply(0x1d))
	p.passesOn(t, asks(transit, 0x3d), routedReply(transit, byMidPoint, 1, channelEnd))
	p.passesOn(t, asks(transit, hopByHopOption))
	p.pinged(t, "", "(1/1)", func() { p.answersPing(t, 0x1d, 0x1d, 0) })
	p.Remove(t, options)
	p.exchange(t, west.sends(homeward.says(1, asks(homeward, endToEndOption))), egressReply(endToEndOption))
}

// decodes demands that tshark finds nothing amiss in a frame, and these values of fields,
// each written as name=value.
func decodes(t *testing.T, frames [][]byte, flags []string, want ...string) {
	t.Helper()
	args, values := slices.Concat(flags, []string{"-T", "fields", "-E", "occurrence=f", "-e", "_ws.expert.message"}), make([]string, len(frames))
	for _, w := range want {
		name, each, _ := strings.Cut(w, "=")
		args = append(args, "-e", name)
		for i, value := range strings.Split(each, ",") {
			values[i] += "\t" + value
		}
	}
	if got := harness.Tshark(t, frames, args...); !slices.Equal(got, values) {
		t.Errorf("tshark reads %q, and not %q", got, values)
	}
}
