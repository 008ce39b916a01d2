package integration

import (
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/packet"
)

const (
	rigBSID  = "5f00:0:2:b::1"
	steered6 = "2001:db8:d::1"
	steered4 = "198.19.0.1"
)

var listLengths = []int{1, 2, 3, 6, 16}

// steer sets the policy that takes steered6, steered4 and all from the north.
func (r *rig) steer(t *testing.T, policy string) {
	t.Helper()
	r.Apply(t, steered(rigBSID, "srhEncapsulation: true, "+policy, "2001:db8:d::/48", "198.19.0.0/16", "north"))
}

// A payloadKind is a packet for the head end, and what is left of it inside.
type payloadKind struct {
	from    neighbour
	payload packet.Packet
}

var payloadKinds = map[string]payloadKind{
	"IPv6": {west, datagram(steered6)}, "IPv4": {west, datagram(steered4)},
	"Ethernet": {north, customerFrame(0)}, "tagged Ethernet": {north, customerFrame(33)},
}

func (k payloadKind) frame() frame         { return k.from.sends(k.payload) }
func (k payloadKind) inner() packet.Packet { return k.payload.Forwarded() }

// TestHeadEndBehaviours follows RFC 8986, section 5.
func TestHeadEndBehaviours(t *testing.T) {
	onRig(t, "{}", func(t *testing.T, r *rig) {
		for _, n := range listLengths {
			list := farSegments(n)
			t.Run(fmt.Sprint("H.Encaps of ", n), func(t *testing.T) {
				r.steer(t, segmentLists(list))
				for _, kind := range payloadKinds {
					r.exchange(t, kind.frame(), east.gets(encapsulated(kind.inner(), list...)))
				}
			})
			t.Run(fmt.Sprint("H.Encaps.Red of ", n), func(t *testing.T) {
				r.steer(t, "reduced: true, "+segmentLists(list))
				for _, kind := range payloadKinds {
					r.exchange(t, kind.frame(), east.gets(reduced(encapsulated(kind.inner(), list...))))
				}
			})
			t.Run(fmt.Sprint("insertion of ", n), func(t *testing.T) { insertion(t, r, list) })
		}
		t.Run("the last hop is used up", func(t *testing.T) {
			r.steer(t, segmentLists(farSegments(2)))
			r.refuses(t, "hop_limit", withHopLimit(datagram(steered6), 1), timeExceeded6)
			r.refuses(t, r.orKernel("hop_limit", "IpInHdrErrors"), withHopLimit(datagram(steered4), 1), timeExceeded4)
		})
		t.Run("a frame's padding stays outside", func(t *testing.T) {
			r.steer(t, segmentLists(farSegments(2)))
			short := packet.Packet{ipv4(steered4), udp}
			padded := packet.Packet{packet.Raw{Protocol: packet.ProtocolIPv4, Bytes: short.Bytes()}, make(packet.Data, 18)}
			r.exchange(t, west.sends(padded), east.gets(encapsulated(short.Forwarded(), farSegments(2)...)))
		})
		t.Run("the first segment is the node's own", func(t *testing.T) {
			r.Apply(t, `vppConfig: {srv6Localsids: [{sid: "5f00:0:2:20::", endFunctionX: {outgoingInterface: east, nextHop: "2001:db8:2::3"}}]}`)
			r.steer(t, segmentLists([]string{"5f00:0:2:20::", lastSID}))
			p := datagram(steered4)
			want := p.Forwarded().In(outerHeader(lastSID), packet.SRH{Segments: []string{"5f00:0:2:20::", lastSID}})
			r.exchange(t, west.sends(p), adjacent.gets(want))
		})
		t.Run("from a VRF", func(t *testing.T) {
			r.steer(t, segmentLists(farSegments(2)))
			r.Apply(t, `vppConfig: {srv6Steerings: [{name: vrf, policyBsid: "`+rigBSID+`", l3Traffic: {installationVrfId: 4711, prefixAddress: 198.18.0.0/16}}]}`)
			p := datagram(receiver4)
			r.exchange(t, south.sends(p), east.gets(encapsulated(p.Forwarded(), farSegments(2)...)))
			r.exchange(t, west.sends(p), east.gets(p.Forwarded()))
		})
		t.Run("spray", func(t *testing.T) {
			r.steer(t, "sprayBehaviour: true, "+segmentLists(farSegments(1), farSegments(3), farSegments(16)))
			for _, kind := range payloadKinds {
				var want []frame
				for _, n := range []int{1, 3, 16} {
					want = append(want, east.gets(encapsulated(kind.inner(), farSegments(n)...)))
				}
				r.exchange(t, kind.frame(), want...)
			}
		})
		t.Run("weights and flow labels", func(t *testing.T) { weights(t, r) })
	})
}

func insertion(t *testing.T, r *rig, list []string) {
	const destination = "2001:db8:e::1"
	path := append(slices.Clone(list), destination)
	for _, reduce := range []bool{false, true} {
		r.Apply(t, steered("5f00:0:2:b::2", fmt.Sprintf("reduced: %t, %s", reduce, segmentLists(list)), "2001:db8:e::/48"))
		want := along(packet.Packet{udp, message}, 0, path...).Forwarded()
		if reduce {
			want = reduced(want)
		}
		plain := packetCase{in: west.sends(datagram(destination)), want: east.gets(want)}
		behindOptions := plain.both(func(p packet.Packet) packet.Packet { return p[1:].In(p[0], packet.Options(packet.HopByHop)) })
		r.exchange(t, plain.in, plain.want)
		r.exchange(t, behindOptions.in, behindOptions.want)
	}
}

func weights(t *testing.T, r *rig) {
	r.steer(t, `segmentLists: [{weight: 1, segments: ["`+nextSID+`"]}, {weight: 3, segments: ["`+lastSID+`"]}]`)
	const flows = 200
	for _, ip := range []packet.Layer{ipv6(steered6), ipv4(steered4)} {
		labels, light := map[uint32]bool{}, 0
		for port := range flows {
			// Two packets of a flow, which differ in all but their addresses and ports.
			var headers [2][]byte
			for i := range headers {
				r.send(t, west.sends(packet.Packet{ip, packet.UDP{Source: 50000 + port, Destination: 40002}}.Sized(100+i)))
				headers[i] = r.next(t).bytes[ethernetSize:]
			}
			first, second := headers[0], headers[1]
			if !slices.Equal(first[:4], second[:4]) || !slices.Equal(first[destinationAt:40], second[destinationAt:40]) {
				t.Fatalf("a flow changes its label or its list:\n% x\n% x", first[:40], second[:40])
			}
			labels[binary.BigEndian.Uint32(first)] = true
			if first[destinationAt+5] == 3 {
				light++
			}
		}
		// The standard deviation of a fair choice is 6.
		if light < flows/4-25 || light > flows/4+25 || len(labels) < flows-5 {
			t.Errorf("of %d flows, %d take the list that has a quarter of the weight, and they have %d labels", flows, light, len(labels))
		}
	}
}

// TestSizesRoundTheMTU sends every size near the largest that fits.
func TestSizesRoundTheMTU(t *testing.T) {
	onRig(t, "{}", func(t *testing.T, r *rig) {
		for _, mtu := range []int{1600, 2400, 9000} {
			r.Apply(t, fmt.Sprintf("vppConfig: {interfaces: [{mtu: %d, %s}]}", mtu, eastInterface))
			for _, n := range []int{1, 16} {
				t.Run(fmt.Sprintf("MTU %d, %d segments", mtu, n), func(t *testing.T) {
					list, usable := farSegments(n), mtu-48-16*n
					r.steer(t, segmentLists(list))
					for size := usable - 3; size <= usable+3; size++ {
						for to, tooBig := range map[string]packet.ICMP{steered6: {Type: 2}, steered4: {V4: true, Type: 3, Code: 4}} {
							p := datagram(to).Sized(size)
							if tooBig.Value = uint32(usable); size > usable {
								r.refuses(t, "too_big", p, tooBig)
							} else {
								r.exchange(t, west.sends(p), east.gets(encapsulated(p.Forwarded(), list...)))
							}
						}
					}
					fits := customerFrame(0).Sized(usable)
					r.exchange(t, north.sends(fits), east.gets(encapsulated(fits, list...)))
					r.drops(t, "too_big", north.sends(customerFrame(0).Sized(usable+1)))
				})
			}
		}
		t.Run("every size round a buffer's", func(t *testing.T) {
			lists := [][]string{farSegments(16), farSegments(2)}
			r.steer(t, "sprayBehaviour: true, "+segmentLists(lists...))
			for _, around := range []int{2048 - 304, 2048, 4096} {
				for size := around - 20; size <= around+20; size++ {
					p := datagram(steered6).Sized(size)
					r.exchange(t, west.sends(p), east.gets(encapsulated(p.Forwarded(), lists[0]...)), east.gets(encapsulated(p.Forwarded(), lists[1]...)))
				}
			}
		})
	})
}
