package intent

import (
	"encoding/binary"
	"net/netip"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// SequenceField is the place of a sequence number in a SID. The zero value
// stands for the SRH's Tag.
type SequenceField struct{ Offset, Bits uint8 }

// Width is the size of the number in bits.
func (f SequenceField) Width() int {
	if f.Bits == 0 {
		return 16
	}
	return int(f.Bits)
}

func parseSequenceField(c *checker, field string, m *pb.SequenceField) SequenceField {
	if m == nil {
		return SequenceField{}
	}
	bits := c.between(field+".bits", m.GetBits(), 8, 28)
	return SequenceField{Bits: uint8(bits), Offset: uint8(c.between(field+".offset", m.GetOffset(), 64, 128-bits))}
}

func (f SequenceField) message() *pb.SequenceField {
	if f.Bits == 0 {
		return nil
	}
	return &pb.SequenceField{Offset: uint32(f.Offset), Bits: uint32(f.Bits)}
}

// clearIn reports whether the field's bits are all zero in sid.
func (f SequenceField) clearIn(sid netip.Addr) bool {
	bytes := sid.As16()
	return f.Bits == 0 || binary.BigEndian.Uint64(bytes[8:])<<(f.Offset-64)>>(64-f.Bits) == 0
}
