package linux

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

type rule = []expr.Any

func word(n uint32) []byte { return native.AppendUint32(nil, n) }

func bigEndian(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }

var etherTypeIPv6 = bigEndian(unix.ETH_P_IPV6)

func meta(key expr.MetaKey, op expr.CmpOp, value []byte) rule {
	return rule{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: value}}
}

func metaIs(key expr.MetaKey, value []byte) rule { return meta(key, expr.CmpOpEq, value) }

func load(base expr.PayloadBase, offset, length uint32) expr.Any {
	return &expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: length}
}

// byteIs tests a byte of the IP packet.
func byteIs(offset uint32, value byte) rule {
	return rule{load(expr.PayloadBaseNetworkHeader, offset, 1), &expr.Cmp{Register: 1, Data: []byte{value}}}
}

// store writes the first register to the packet.
func store(base expr.PayloadBase, offset, length uint32) expr.Any {
	return &expr.Payload{OperationType: expr.PayloadWrite, SourceRegister: 1, Base: base, Offset: offset, Len: length}
}

var (
	drop      = &expr.Verdict{Kind: expr.VerdictDrop}
	storeMark = &expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1}
)

func countAndDrop(c *nftables.CounterObj) rule {
	return rule{&expr.Objref{Type: int(nftables.ObjTypeCounter), Name: c.Name}, drop}
}

// takeRule moves a frame, as it is, to a TAP.
func takeRule(to *tap) rule {
	return rule{&expr.Immediate{Register: 1, Data: word(uint32(to.index))}, &expr.Dup{RegAddr: 1, RegDev: 1, IsRegDevSet: true}, drop}
}

// markRule marks IPv6 packets, or else all others.
func markRule(ipv6 bool, mark uint32) rule {
	op := expr.CmpOpNeq
	if ipv6 {
		op = expr.CmpOpEq
	}
	return append(meta(expr.MetaKeyPROTOCOL, op, etherTypeIPv6), &expr.Immediate{Register: 1, Data: word(mark)}, storeMark)
}

// injectionRule takes the mark of a packet that the forwarder wrote from the
// end of its source MAC address.
func injectionRule() rule { return rule{load(expr.PayloadBaseLLHeader, markOffset, 4), storeMark} }

// edgeRule drops packets for a block of SIDs.
func edgeRule(block netip.Prefix) rule {
	return slices.Concat(metaIs(expr.MetaKeyPROTOCOL, etherTypeIPv6), rule{
		load(expr.PayloadBaseNetworkHeader, ipv6Destination, 16),
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 16, Mask: net.CIDRMask(block.Bits(), 128), Xor: make([]byte, 16)},
		&expr.Cmp{Register: 1, Data: block.Addr().AsSlice()},
	}, countAndDrop(edgeCounter))
}

// lastHopRule takes the packets that the kernel has a route for, to a TAP or
// elsewhere, and would not forward because their hop limit is spent. It tests
// the frame's own EtherType so as to leave tagged frames to their VLAN.
func lastHopRule(to *tap) rule {
	return slices.Concat(rule{
		load(expr.PayloadBaseNetworkHeader, ipv6HopLimit, 1), &expr.Cmp{Op: expr.CmpOpLte, Register: 1, Data: []byte{1}},
	}, etherTypeIs(etherTypeOffset, unix.ETH_P_IPV6), metaIs(expr.MetaKeyPKTTYPE, []byte{unix.PACKET_HOST}), rule{
		&expr.Fib{Register: 1, FlagDADDR: true, FlagMARK: true, ResultADDRTYPE: true}, &expr.Cmp{Register: 1, Data: word(unix.RTN_UNICAST)},
	}, takeRule(to))
}

// loopRule drops what the kernel would hand back to the forwarder, which follows
// a packet through SIDs and policies itself, and counts the steps.
func loopRule() rule {
	return slices.Concat(metaIs(expr.MetaKeyOIFGROUP, word(tapGroup)), metaIs(expr.MetaKeyIIFGROUP, word(tapGroup)), countAndDrop(loopCounter))
}

// topRule restores the one hop limit that addHop cannot raise beforehand.
func topRule() rule {
	return append(metaIs(expr.MetaKeyIIFGROUP, word(tapGroup)),
		load(expr.PayloadBaseLLHeader, topOffset, 1), &expr.Cmp{Register: 1, Data: []byte{1}},
		&expr.Immediate{Register: 1, Data: []byte{255}}, store(expr.PayloadBaseNetworkHeader, ipv6HopLimit, 1))
}

// srhRules let only a spent SRH before ICMPv6, UDP or TCP through to the host.
// With seg6_enabled the kernel would make each of its addresses a SID that
// forwards and decapsulates, past the domain's edge and out of any VRF.
func srhRules() []rule {
	const nextHeader, routingType, segmentsLeft, srh = 0, 2, 3, 4
	field := func(offset uint32, op expr.CmpOp, values ...byte) rule {
		r := append(metaIs(expr.MetaKeyNFPROTO, []byte{unix.NFPROTO_IPV6}),
			&expr.Exthdr{DestRegister: 1, Type: unix.IPPROTO_ROUTING, Offset: offset, Len: 1})
		for _, value := range values {
			r = append(r, &expr.Cmp{Op: op, Register: 1, Data: []byte{value}})
		}
		return r
	}
	return []rule{
		slices.Concat(field(routingType, expr.CmpOpEq, srh), field(segmentsLeft, expr.CmpOpNeq, 0), countAndDrop(segmentsCounter)),
		slices.Concat(field(segmentsLeft, expr.CmpOpEq, 0),
			field(nextHeader, expr.CmpOpNeq, unix.IPPROTO_ICMPV6, unix.IPPROTO_UDP, unix.IPPROTO_TCP), countAndDrop(payloadCounter)),
	}
}
