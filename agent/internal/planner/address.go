package planner

import (
	"encoding/binary"
	"net/netip"
)

// An address is the block (48 bits), a node's ID (16), a function (16) and an
// argument (48). Running networks depend on these numbers, so they never change.
type function uint16

const (
	// functionSource with the argument 1 is the source of outer headers.
	functionSource function = 0
	functionEnd    function = 1
	// functionEndX and functionBXC take the ID of a link or a channel.
	functionEndX function = 2
	functionBXC  function = 0xbb
	// functionPath, a Path Segment, and functionBinding take a pathArgument.
	functionPath    function = 5
	functionBinding function = 0xb
	functionDT46    function = 0x46
	// functionLabel is End.XCopd.
	functionLabel function = 0xd
	// functionMerge is End.M with the number in the Tag, and takes the service's ID.
	// functionWideMerge takes that ID and then the number.
	functionMerge     function = 0xe
	functionWideMerge function = 0xf
)

const (
	locatorBits  = 64
	functionBits = 80
	// The widths of a sequence number in the Tag and in a SID.
	tagBits, wideBits = 16, 28

	// penultimateLabel ends a label-switched path, and firstLabel is the lowest other.
	penultimateLabel, firstLabel = 3, 16
	// maxServiceID keeps the labels below those that signalling gives out.
	maxServiceID = (0x10000 - firstLabel) / 2
)

// locator is the first half of a node's addresses.
type locator [8]byte

func newLocator(block netip.Prefix, id uint32) (l locator) {
	copy(l[:], block.Addr().AsSlice())
	binary.BigEndian.PutUint16(l[6:], uint16(id))
	return l
}

func (l locator) prefix() netip.Prefix { return netip.PrefixFrom(l.address(0, 0), locatorBits) }

func (l locator) address(f function, argument uint64) netip.Addr {
	return netip.AddrFrom16([16]byte(binary.BigEndian.AppendUint64(l[:], uint64(f)<<48|argument)))
}

func (l locator) sid(f function, argument uint64) string { return l.address(f, argument).String() }

// pathArgument names a service itself with 0, and its paths with 1 and 2.
func pathArgument(s *service, path int) uint64 { return uint64(path)<<16 | uint64(s.id) }

// label is that of a strict service, from one of its ends, on every node.
func label(s *service, from int) uint64 { return firstLabel + 2*uint64(s.id-1) + uint64(from) }

// linkAddress is that of one end of a link. Links have their subnets in the place
// of a node with the ID 0.
func (p *planning) linkAddress(l *link, side int) netip.Prefix {
	return netip.PrefixFrom(newLocator(p.Block, 0).address(0, uint64(l.id)<<16|uint64(side+1)), 112)
}
