package core

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// anyPacket draws a packet for the merging SID from likely parts, and may damage it.
func anyPacket(t *rapid.T) []byte {
	payload := rapid.SampledFrom([]struct {
		protocol byte
		bytes    []byte
	}{
		{41, udp(1, 48)},
		{41, ipv6(flowSID, 43, slices.Concat(srh(59, 1, 0, receiver, flowSID)))},
		{4, []byte{0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0xb8, 0xd8, 192, 0, 2, 1, 0, 0, 0, 0}},
		{143, make([]byte, 14)},
		{58, []byte{128, 0, 0, 0, 0, 0, 0, 0}},
		{17, make([]byte, 8)},
	}).Draw(t, "payload")
	next, body := payload.protocol, payload.bytes
	for _, header := range rapid.SliceOfN(rapid.SampledFrom([]byte{43, 43, 43, 60, 0}), 0, 3).Draw(t, "headers") {
		bytes := []byte{next, 0, 1, 4, 0, 0, 0, 0}
		if header == 43 {
			bytes = srh(next, rapid.ByteRange(0, 3).Draw(t, "left"), 0, receiver, flowSID)
		}
		next, body = header, slices.Concat(bytes, body)
	}
	packet := ipv6(flowSID, next, body)
	for range rapid.IntRange(0, 2).Draw(t, "faults") {
		packet[rapid.IntRange(0, len(packet)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
	}
	return packet[:len(packet)-rapid.SampledFrom([]int{0, 0, 0, 1, 30}).Draw(t, "cut")]
}

func TestTheShortCutChangesNothing(t *testing.T) {
	for name := range behaviours {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			config := SIDConfig{Prefix: mergingSID, Behaviour: name}
			if name == "End" || name == "End.X" {
				config.PSP, config.USP, config.USD = rapid.Bool().Draw(t, "psp"), rapid.Bool().Draw(t, "usp"), rapid.Bool().Draw(t, "usd")
			}
			channel := NewChannel(0)
			defer channel.Free()
			must(t, channel.Set(ChannelConfig{Type: 7, Kbps: 1000, MTU: 1500}))
			channel.SetUp(true)
			config.Labels, config.Channels = NewLabels(), NewChannelList([]Channel{channel})
			defer config.Labels.Free()
			defer config.Channels.Free()
			if name == "End.XCopd" {
				config.Prefix = netip.PrefixFrom(flowSID, 96)
			}
			must(t, config.Labels.Set(16, Label{Out: ip(rapid.SampledFrom([]string{"2001:db8::3", "2001:db8::17"}).Draw(t, "out"))}))
			sid, err := MakeSID(config)
			must(t, err)
			packet := anyPacket(t)
			if name == "End.XCopd" && len(packet) >= 40 {
				packet[39] = 16
			}
			short, long := newMerger(t, Field{}, FlowConfig{Window: 8}), newMerger(t, Field{}, FlowConfig{Window: 8})
			got := short.node.endpoint(&sid, load(short.packet, packet), 0, true)
			want := long.node.endpoint(&sid, load(long.packet, packet), 0, false)
			if got != want || !bytes.Equal(short.packet.Bytes(), long.packet.Bytes()) {
				t.Fatalf("%+v and %x, but the long way gives %+v and %x", got, short.packet.Bytes(), want, long.packet.Bytes())
			}
			// These two may find fault with a packet that they have uncovered or advanced.
			if got.Action == Error && name != "End.M" && name != "End.BXC" && !bytes.HasPrefix(packet, short.packet.Bytes()) {
				t.Fatalf("the error would quote %x", short.packet.Bytes())
			}
		}))
	}
}

func TestFlowsComeAndGo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		node, packet := NewNode(), newPacket(t)
		sid, err := MakeSID(SIDConfig{Prefix: mergingSID, Behaviour: "End.M"})
		must(t, err)
		address := func(id int) netip.Addr {
			b := mergingSID.Addr().As16()
			b[15] = byte(id)
			return netip.AddrFrom16(b)
		}
		flows, holder := map[uint32]Flow{}, map[int]uint32{}
		forget := func(flow uint32) { maps.DeleteFunc(holder, func(_ int, h uint32) bool { return h == flow }) }
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				flow := rapid.Uint32Range(1, 20).Draw(t, "flow")
				ids := rapid.SliceOfNDistinct(rapid.IntRange(0, 99), 1, 4, rapid.ID).Draw(t, "ids")
				if _, exists := flows[flow]; !exists {
					flows[flow] = node.NewFlow(flow)
				}
				config, taken := FlowConfig{Copies: 2, Window: 8, ResetTimeout: time.Second}, false
				for _, id := range ids {
					config.SIDs = append(config.SIDs, address(id))
					taken = taken || holder[id] != 0 && holder[id] != flow
				}
				if err := flows[flow].Set(config); (err != nil) != taken {
					t.Fatalf("taken is %v, and the error %v", taken, err)
				}
				if !taken {
					forget(flow)
					for _, id := range ids {
						holder[id] = flow
					}
				}
			},
			"free": func(t *rapid.T) {
				flow := rapid.Uint32Range(1, 20).Draw(t, "flow")
				if f, exists := flows[flow]; exists {
					f.Free()
					delete(flows, flow)
					forget(flow)
				}
			},
			"": func(t *rapid.T) {
				for id := range 100 {
					node.Endpoint(&sid, load(packet, ipv6(address(id), 41, udp(1, 48))), 0)
					if got, _ := packet.Flow(); got != holder[id] {
						t.Fatalf("flow ID %d leads to %d, want %d", id, got, holder[id])
					}
				}
			},
		})
		for _, f := range flows {
			f.Free()
		}
		node.Free()
	})
}

func TestBadSIDsAreRefused(t *testing.T) {
	host := netip.PrefixFrom(flowSID, 128)
	for want, config := range map[string]SIDConfig{
		"unknown":            {Prefix: host, Behaviour: "End.Z"},
		"bits set past":      {Prefix: netip.PrefixFrom(flowSID, 80), Behaviour: "End"},
		"cannot be routed":   {Prefix: netip.MustParsePrefix("fe80::1/128"), Behaviour: "End"},
		"this flavour":       {Prefix: host, Behaviour: "End.DT6", PSP: true},
		"whole bytes":        {Prefix: mergingSID, Behaviour: "End", CSIDBlock: 80},
		"8 to 28 bits":       {Prefix: mergingSID, Behaviour: "End.M", Field: Field{110, 20}},
		"argument of End.M":  {Prefix: mergingSID, Behaviour: "End.M", Field: Field{72, 16}},
		"belongs to End.DX2": {Prefix: host, Behaviour: "End", VLAN: 5},
	} {
		if _, err := MakeSID(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", config, err, want)
		}
	}
}

func TestRateLimitsAreSeparate(t *testing.T) {
	var limiter Limiter
	offender := load(newPacket(t), udp(1, 48))
	errors, tooBig := 0, 0
	for now := time.Second; now < 3*time.Second; now += 10 * time.Microsecond {
		if limiter.AllowError(offender, Verdict{Action: Error, Reason: DropHopLimit}, now) {
			errors++
		}
		if now%(10*time.Millisecond) == 0 && limiter.AllowError(offender, Verdict{Action: Error, Reason: DropTooBig}, now) {
			tooBig++
		}
	}
	if errors != 2100 || tooBig != 200 {
		t.Errorf("in 2 s, %d errors and %d of 200 Packet Too Big went out; want 2,000 and a burst of 100, and all", errors, tooBig)
	}
}
