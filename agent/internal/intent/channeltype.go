package intent

import (
	"slices"
	"strings"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Transport is one row of the table of channel types and containers.
type Transport struct {
	Type pb.ChannelType
	ODU  pb.Odu
	// Rides is the type of the carriers that take it.
	Rides pb.ChannelType
	// Kbps is the rate of the container if it has a size of its own, and
	// otherwise that of each slot that the intent asks for.
	Kbps uint64
	// Takes is the slots of a container with a size of its own, by the container
	// of the carrier.
	Takes map[pb.Odu]uint32
	// Parts is how many of its slots make one of the carrier's.
	Parts uint32
	// Overhead is the bytes that the line adds to each frame.
	Overhead uint8
}

const (
	// ethernetOverhead is the FCS, the preamble and the gap.
	ethernetOverhead = 24
	// gfpOverhead is the FCS and the headers of frame-mapped GFP.
	gfpOverhead = 12

	mtn, fgu, otn          = pb.ChannelType_MTN, pb.ChannelType_FGU, pb.ChannelType_OTN
	odu1, odu2, odu3, odu4 = pb.Odu_ODU1, pb.Odu_ODU2, pb.Odu_ODU3, pb.Odu_ODU4
)

type slotsIn = map[pb.Odu]uint32

// transports has a row for each type of channel. A row that rides itself is also
// a type of carrier, which offers the slots that it takes of itself. A slot of
// ODUflex counts as an ODU0, which every carrier's tributary slot can hold.
var transports = []Transport{
	{mtn, 0, mtn, 5_000_000, nil, 1, ethernetOverhead},
	{fgu, 0, mtn, 10_000, nil, 480, ethernetOverhead},
	{otn, pb.Odu_ODU0, otn, 1_238_954, slotsIn{odu1: 1, odu2: 1, odu3: 1, odu4: 1}, 1, gfpOverhead},
	{otn, odu1, otn, 2_488_320, slotsIn{odu1: 2, odu2: 2, odu3: 2, odu4: 2}, 1, gfpOverhead},
	{otn, odu2, otn, 9_995_277, slotsIn{odu2: 8, odu3: 8, odu4: 8}, 1, gfpOverhead},
	{otn, pb.Odu_ODU2E, otn, 10_356_013, slotsIn{odu3: 9, odu4: 8}, 1, gfpOverhead},
	{otn, odu3, otn, 40_150_519, slotsIn{odu3: 32, odu4: 31}, 1, gfpOverhead},
	{otn, odu4, otn, 104_355_975, slotsIn{odu4: 80}, 1, gfpOverhead},
	{otn, pb.Odu_ODUFLEX, otn, 1_238_954, nil, 1, gfpOverhead},
}

// TransportOf finds a row of the table, or gives nil.
func TransportOf(t pb.ChannelType, odu pb.Odu) *Transport {
	for i := range transports {
		if row := &transports[i]; row.Type == t && row.ODU == odu {
			return row
		}
	}
	return nil
}

// String is the container, or else the type.
func (t *Transport) String() string {
	if t.ODU != 0 {
		return t.ODU.String()
	}
	return t.Type.String()
}

// Rate is the kbit/s of a channel or a carrier whose intent has so many slots.
func (t *Transport) Rate(slots uint32) uint64 {
	if t.Takes != nil {
		return t.Kbps
	}
	return t.Kbps * uint64(slots)
}

func (t *Transport) carries() bool { return t.Rides == t.Type && (t.ODU == 0 || t.Takes[t.ODU] != 0) }

// transport finds the row for the fields type and odu among those that are allowed.
func (c *checker) transport(t pb.ChannelType, odu pb.Odu, allowed func(*Transport) bool) *Transport {
	if row := TransportOf(t, odu); row != nil && allowed(row) {
		return row
	}
	var types, containers []string
	for i := range transports {
		if row := &transports[i]; allowed(row) {
			if types = append(types, row.Type.String()); row.Type == t {
				containers = append(containers, row.String())
			}
		}
	}
	switch {
	case containers == nil:
		c.fail("type", "one of %s is required", strings.Join(slices.Compact(types), ", "))
	case TransportOf(t, 0) != nil:
		c.fail("odu", "%s has no containers; leave it out", t)
	default:
		c.fail("odu", "one of %s is required", strings.Join(containers, ", "))
	}
	return nil
}

// slots checks the number that an intent asks for, of a type without a size of its own.
func (c *checker) slots(t *Transport, n uint32) uint32 {
	if n == 0 {
		c.fail("slots", "the number of slots is required; each is %g Mbit/s", float64(t.Kbps)/1000)
	}
	return c.between("slots", n, 1, maxCarrierSlots*t.Parts)
}
