// Package ipfix exports the O-flag's copies as IPFIX over UDP (RFC 7011), with the
// elements of RFC 9487.
package ipfix

import (
	"encoding/binary"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

const (
	version, observationDomain = 10, 1
	templateSet, templateID    = 2, 256
	variable                   = 0xffff
	headerSize, setHeaderSize  = 16, 4
	// maxMessage fits IPv6's least MTU.
	maxMessage = 1280 - 40 - 8
	// ntpEpoch is the seconds from 1900 to 1970.
	ntpEpoch = 2208988800
)

var be = binary.BigEndian

type observed struct {
	dataplane.Punt
	wire.Headers
}

// fields are the template, and how a record is written.
var fields = []struct {
	id, size uint16
	append   func([]byte, *observed) []byte
}{
	{325, 8, func(b []byte, o *observed) []byte { return appendTime(b, o.Time) }},                  // observationTimeNanoseconds
	{27, 16, func(b []byte, o *observed) []byte { return append(b, o.Source.AsSlice()...) }},       // sourceIPv6Address
	{28, 16, func(b []byte, o *observed) []byte { return append(b, o.Destination.AsSlice()...) }},  // destinationIPv6Address
	{5, 1, func(b []byte, o *observed) []byte { return append(b, o.TrafficClass) }},                // ipClassOfService
	{31, 4, func(b []byte, o *observed) []byte { return be.AppendUint32(b, o.FlowLabel) }},         // flowLabelIPv6
	{192, 1, func(b []byte, o *observed) []byte { return append(b, o.HopLimit) }},                  // ipTTL
	{224, 8, func(b []byte, o *observed) []byte { return be.AppendUint64(b, uint64(o.Size)) }},     // ipTotalLength
	{234, 4, func(b []byte, o *observed) []byte { return be.AppendUint32(b, o.Table) }},            // ingressVRFID
	{492, 1, func(b []byte, o *observed) []byte { return append(b, o.SRH.Flags) }},                 // srhFlagsIPv6
	{493, 2, func(b []byte, o *observed) []byte { return be.AppendUint16(b, o.SRH.Tag) }},          // srhTagIPv6
	{495, 16, func(b []byte, o *observed) []byte { return append(b, o.Destination.AsSlice()...) }}, // srhActiveSegmentIPv6
	{498, 1, func(b []byte, o *observed) []byte { return append(b, o.SRH.Left) }},                  // srhSegmentsIPv6Left
	{497, variable, appendSegments}, // srhSegmentIPv6ListSection
	{313, variable, func(b []byte, o *observed) []byte { return append(appendLength(b, len(o.Packet)), o.Packet...) }}, // ipHeaderPacketSection
}

// appendTime writes NTP's format, rounded up so that it reads back as it was.
func appendTime(b []byte, t time.Time) []byte {
	const second = uint64(time.Second)
	return be.AppendUint32(be.AppendUint32(b, uint32(t.Unix()+ntpEpoch)), uint32((uint64(t.Nanosecond())<<32+second-1)/second))
}

func appendSegments(b []byte, o *observed) []byte {
	b = appendLength(b, 16*len(o.SRH.Segments))
	for _, segment := range o.SRH.Segments {
		b = append(b, segment.AsSlice()...)
	}
	return b
}

func appendLength(b []byte, n int) []byte {
	if n < 255 {
		return append(b, byte(n))
	}
	return be.AppendUint16(append(b, 255), uint16(n))
}

// appendRecord adds a copy's record. An SRH that lies beyond the copy gives zeros.
func appendRecord(b []byte, punt dataplane.Punt) (_ []byte, ok bool) {
	o := observed{Punt: punt}
	if o.Headers, ok = wire.Parse(punt.Packet); !ok {
		return b, false
	}
	if o.SRH == nil {
		o.SRH = &wire.SRH{}
	}
	for _, f := range fields {
		b = f.append(b, &o)
	}
	return b, true
}

var template = func() []byte {
	b := be.AppendUint16(be.AppendUint16(nil, templateID), uint16(len(fields)))
	for _, f := range fields {
		b = be.AppendUint16(be.AppendUint16(b, f.id), f.size)
	}
	return appendSet(nil, templateSet, b)
}()

// maxRecords is the bytes of records that a message holds beside the template.
var maxRecords = maxMessage - headerSize - len(template) - setHeaderSize

func appendSet(b []byte, id uint16, body []byte) []byte {
	return append(be.AppendUint16(be.AppendUint16(b, id), uint16(setHeaderSize+len(body))), body...)
}

// templateEvery bounds how long a collector that has lost the template is blind.
const templateEvery = 10 * time.Second

// stream is the state of one transport session.
type stream struct {
	// sequence counts the records so far.
	sequence uint32
	// templateDue is when the template goes out again. Zeroed, it goes at once.
	templateDue time.Time
}

// message wraps the next records.
func (s *stream) message(records []byte, now time.Time) []byte {
	b := make([]byte, headerSize, maxMessage)
	if !now.Before(s.templateDue) {
		b, s.templateDue = append(b, template...), now.Add(templateEvery)
	}
	b = appendSet(b, templateID, records)
	be.PutUint16(b, version)
	be.PutUint16(b[2:], uint16(len(b)))
	be.PutUint32(b[4:], uint32(now.Unix()))
	be.PutUint32(b[8:], s.sequence)
	be.PutUint32(b[12:], observationDomain)
	return b
}
