package journey

import (
	"errors"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// Pcap is a capture file of copies. It can be read while it grows.
type Pcap struct {
	file   *os.File
	writer *pcapgo.Writer
}

// CreatePcap replaces a file. A new one is private, since it holds users' data.
func CreatePcap(path string) (*Pcap, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	p := &Pcap{file, pcapgo.NewWriterNanos(file)}
	if err := p.writer.WriteFileHeader(core.CopySize, layers.LinkTypeRaw); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return p, nil
}

// Write adds each of a journey's copies.
func (p *Pcap) Write(j *Journey) error {
	for _, s := range j.Sightings {
		info := gopacket.CaptureInfo{Timestamp: s.Time, CaptureLength: len(s.Packet), Length: s.Size}
		if err := p.writer.WritePacket(info, s.Packet); err != nil {
			return err
		}
	}
	return nil
}

// Close ends the file.
func (p *Pcap) Close() error { return p.file.Close() }
