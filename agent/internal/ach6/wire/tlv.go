package wire

// TLV is a sub-TLV: two bytes of type, two of length, and as many of value.
type TLV struct {
	Type  uint16
	Value []byte
}

// TLVHeaderSize is what a sub-TLV adds to its value.
const TLVHeaderSize = 4

// Append adds the sub-TLV to a body.
func (t TLV) Append(body []byte) []byte {
	return append(be.AppendUint16(be.AppendUint16(body, t.Type), uint16(len(t.Value))), t.Value...)
}

// ParseTLVs reads the sub-TLVs that fill b. Their values are parts of it.
func ParseTLVs(b []byte) (tlvs []TLV, err error) {
	for len(b) > 0 {
		if len(b) < TLVHeaderSize {
			return nil, ErrMalformed
		}
		end := TLVHeaderSize + int(be.Uint16(b[2:]))
		if end > len(b) {
			return nil, ErrMalformed
		}
		tlvs, b = append(tlvs, TLV{be.Uint16(b), b[TLVHeaderSize:end:end]}), b[end:]
	}
	return tlvs, nil
}
