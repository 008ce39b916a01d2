package harness

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Tshark has tshark read Ethernet frames, with checksums verified, and returns the
// lines that it prints. It skips the test if tshark is not installed.
func Tshark(t testing.TB, frames [][]byte, args ...string) []string {
	t.Helper()
	Need(t, "tshark")
	dir := t.TempDir()
	file, err := os.Create(filepath.Join(dir, "frames.pcap"))
	Must(t, err)
	defer file.Close()
	writer := pcapgo.NewWriter(file)
	Must(t, writer.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for _, frame := range frames {
		Must(t, writer.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	args = append([]string{"-n", "-r", file.Name(), "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"}, args...)
	cmd := exec.CommandContext(Context(t), "tshark", args...)
	var complaints strings.Builder
	cmd.Env, cmd.Stderr = append(os.Environ(), "HOME="+dir, "XDG_CONFIG_HOME="+dir), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

// ReadPcap returns the frames of a pcap or pcapng file. Zeros stand for what the
// capture cut off.
func ReadPcap(t testing.TB, path string) (frames [][]byte) {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	var reader gopacket.PacketDataSource
	if reader, err = pcapgo.NewReader(bytes.NewReader(data)); err != nil {
		reader, err = pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.DefaultNgReaderOptions)
	}
	Must(t, err)
	for frame, info, err := reader.ReadPacketData(); err == nil; frame, info, err = reader.ReadPacketData() {
		frames = append(frames, append(frame, make([]byte, info.Length-len(frame))...))
	}
	if len(frames) == 0 {
		t.Fatalf("%s holds no frame", path)
	}
	return frames
}
