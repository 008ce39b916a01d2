package integration

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// dissect has tshark, with the dissector, print some fields of each frame. A line has those
// that are present, with a bar between them.
func dissect(t *testing.T, frames [][]byte, preference, fields string) []string {
	t.Helper()
	script := filepath.Join(harness.Root(), "configs", "wireshark", "sixrail.lua")
	args := []string{"-X", "lua_script:" + script, "-T", "fields", "-e", "frame.number", "-e", "_ws.lua.error", "-e", "sixrail.malformed"}
	if preference != "" {
		args = append(args, "-o", preference)
	}
	for field := range strings.FieldsSeq(fields) {
		args = append(args, "-e", field)
	}
	lines := harness.Tshark(t, frames, args...)
	for i, line := range lines {
		values := strings.Split(line, "\t")
		if values[1] != "" {
			t.Fatalf("the dissector fails on %x", frames[i])
		} else if values[2] != "" {
			values[2] = "malformed"
		}
		lines[i] = strings.Join(slices.DeleteFunc(values[2:], func(v string) bool { return v == "" }), "|")
	}
	return lines
}

// record collects the frames of a link until the function that it returns is called.
func record(t *testing.T, link *lab.Link) (stop func() [][]byte) {
	capture, err := link.Capture("")
	harness.Must(t, err)
	var frames [][]byte
	var reading sync.WaitGroup
	reading.Go(func() {
		for f, err := capture.Read(); err == nil; f, err = capture.Read() {
			frames = append(frames, f.Bytes)
		}
	})
	t.Cleanup(func() { capture.Close() })
	return func() [][]byte {
		capture.Close()
		reading.Wait()
		return frames
	}
}

// wireshark has every kind of message cross one link.
func (u pathUser) wireshark(t *testing.T) {
	harness.Need(t, "tshark")
	const signalling = `vppConfig: {srv6Localsids: [{sid: "2001:db8:b:N:d::", prefixLength: 80, endFunctionXcopd: {}},
      {sid: "2001:db8:b:N:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:b:N:d::"}}]}
sixrailConfig: {linkCapacities: [{interface: LINK, kbps: 1000000}]}`
	for n, link := range map[string]string{"1": "r4", "4": "r2", "2": "r4"} {
		u.Node("r"+n).Apply(t, strings.NewReplacer("LINK", link, "N", n).Replace(signalling))
	}
	r1, stop := u.Node("r1"), record(t, u.Link("r1-r4"))
	const users = `
vppConfig:
  srv6Policies:
    - {bsid: "2001:db8:b:1:b::7", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["2001:db8:b:4:1::", "2001:db8:b:2:e::7"]}]}
  srv6Steerings: [{name: copies, policyBsid: "2001:db8:b:1:b::7", l3Traffic: {prefixAddress: "2001:db8:c:2::3/128"}}]
sixrailConfig:
  connections:
    - {name: c, finalSid: "2001:db8:b:2:46::", kbps: 2000, hops: [{sid: "2001:db8:b:1:c::"}, {sid: "2001:db8:b:4:c::"}, {sid: "2001:db8:b:2:c::"}]}
  reservations: [{name: r, policyBsid: "2001:db8:b:1:b::4", kbps: 5000, priority: 3}]
`
	r1.Apply(t, users)
	harness.Eventually(t, func() error {
		c, r := r1.Status(t, "config/sixrail/v1/connection/c"), r1.Status(t, "config/sixrail/v1/reservation/r")
		if c.GetConnection().GetState() != pb.ConnectionStatus_UP || r.GetReservation().GetState() != pb.ReservationStatus_RESERVED {
			return fmt.Errorf("the connection has %v, and the reservation %v", c, r)
		}
		return nil
	})
	u.Node("h1").Run(t, "bash", "-c", "for n in 0 1; do echo copy >/dev/udp/2001:db8:c:2::3/9; done")
	r1.Run(t, "sixrail", "protection", "lockout", "hosts")
	r1.Run(t, "sixrail", "protection", "clear", "hosts")
	// These pings outlast an interval of each of the monitor's functions.
	u.sees(t, "r1", "sixrail ping --ach6 via-r4 --hop-by-hop -c 3 -s 50 -W 20s", 0, "")
	r1.Remove(t, users)
	frames := stop()

	lines := dissect(t, frames, "sixrail.merging_sids:2001:db8:b:2:e::/80", `ach6.type ach6.form ach6.path_segment bfd.sta mpls_psc.req mpls_pm.flags.r
		ach6.delay.sender_hop_limit ach6.delay.error ach6.echo.kind ach6.echo.code ach6.echo.sequence ach6.echo.sid ach6.echo.tlv.length
		ach6.reservation.type ach6.reservation.kbps ach6.reservation.priority copc.type copc.hop copc.kbps sixrail.flow_id sixrail.sequence`)
	const out, back, hops = "2001:db8:b:2:f::4", "2001:db8:b:1:f::4", "2001:db8:b:1:c::,2001:db8:b:4:c::,2001:db8:b:2:c::"
	for _, want := range []string{
		"0x0022|0|" + out + "|0x03", "0x0024|0|" + out + "|14", "0x000a|0|" + out + "|0", "0x000a|0|" + back + "|1",
		"0x7ff9|0|" + out + "|0x1601", "0x7ff9|0|" + back + "|63|0x1601",
		"0x7ff8|1|" + out + "|1|0|2|::|2", "0x7ff8|2|2|2|2|2001:db8:b:4:1::", "0x7ff8|0|" + back + "|2|1|2|2001:db8:b:2:46::",
		"0x7ffa|1|" + out + "|2|5000|3", "1|" + hops + "|2000", "2|" + hops + "|2000", "0x0000000000000007|0", "0x0000000000000007|1",
	} {
		if !slices.Contains(lines, want) {
			t.Errorf("no frame is read as %s, only as:\n%s", want, strings.Join(slices.Compact(slices.Sorted(slices.Values(lines))), "\n"))
		}
	}
	if at := slices.IndexFunc(lines, func(line string) bool { return strings.HasPrefix(line, "malformed") }); at >= 0 {
		t.Errorf("%x is read as malformed", frames[at])
	}

	t.Log("no shortened frame makes the dissector fail")
	var cut [][]byte
	for i, frame := range frames {
		if slices.Index(lines, lines[i]) == i && lines[i] != "" {
			for size := ethernetSize + 40; size < len(frame); size += 3 {
				cut = append(cut, frame[:size])
			}
		}
	}
	dissect(t, cut, "", "")
}

func TestTheDissectorOnHandMadePackets(t *testing.T) {
	seal := bigEndian(uint64(1_700_000_000_000_000_007), make([]byte, 16))
	says := func(form byte, channel uint16, fields ...any) packet.Packet {
		return transit.says(0, channelMessage{form, channel, bigEndian(fields...)})
	}
	cases := []struct {
		packet.Packet
		want string
	}{
		{says(endToEndOption, 0x0024, []byte{0x6a, 0x80, 1, 1}), "Protection SF(1,1)|10"},
		{says(asPayload, 0x0024, []byte{0x42, 0x80, 0, 0, 0, 28, 0, 0, 0xff, 0xf8, 0, 24}, seal), "Protection NR(0,0)|0|Nov 14, 2023 22:13:20.000000007 UTC"},
		{
			says(hopByHopOption, delayChannel, uint32(4), make([]byte, 40), []byte{0x80, 252, 0, 12, 1, 0, 0, 0}, uint32(1_700_000_000+2208988800), uint32(1<<31)),
			"Delay query, sequence 4, hop by hop|Nov 14, 2023 22:13:20.500000000 UTC",
		},
		{says(asPayload, 0x7ffa, []byte{1, 5}, make([]byte, 22), []byte{0, 2, 0, 21}, nextSID, []byte("\x03full")), "Reservation refuse|" + nextSID + "|3|full"},
		{says(endToEndOption, unknownChannel, byte(1)), "Channel type 0x7ff0"},
		{says(endToEndOption, echoChannel, []byte{1, 1, 0}), "malformed|Echo"},
		{says(asPayload, continuityChannel), "malformed|Continuity"},
		{says(asPayload, 0x0024, []byte{0x42, 0x80, 0, 0, 0, 8, 0, 0, 0, 1, 0, 9}), "malformed|Protection NR(0,0)|0"},
		{
			packet.Packet{ipv6(nextSID), packet.ICMP{Type: 129}, packet.Data(bigEndian([]byte("SXRC"), []byte{1, 5, 0, 0, 6, 0, 4, 2, 9}, []byte("no")))},
			"failed|9|no",
		},
		{datagram(receiver6).In(ipv6("5f00::8:f:1011:1:5000")), "40001 → 40002 Len=19 [flow 0x10110, number 21]"},
		{tagged(along(datagram(receiver6), 0, nextSID, "5f00:0:4:e::1:7"), 0), "40001 → 40002 Len=19 [flow 0x10007, number 0]"},
		{tagged(along(datagram(receiver6), 0, nextSID, lastSID), 5), "40001 → 40002 Len=19"},
	}
	var frames [][]byte
	for _, c := range cases {
		frames = append(frames, east.gets(c.Packet).Bytes())
	}
	lines := dissect(t, frames, "sixrail.merging_sids:5f00::8:f:0:0:0/80@100+16, 5f00:0:4:e::/80",
		"_ws.col.Info mpls_psc.req ach6.seal.time ach6.delay.hop.time ach6.reservation.failed_at ach6.reservation.cause ach6.reservation.detail copc.cause copc.detail")
	for i, c := range cases {
		if lines[i] != c.want {
			t.Errorf("got %q, want %q", lines[i], c.want)
		}
	}

	other := [][]byte{frames[len(frames)-1], east.gets(says(0x1d, unknownChannel)).Bytes()}
	if got := dissect(t, other, "ach6.end_to_end_option:29", "sixrail.sequence ach6.type"); !slices.Equal(got, []string{"5", "0x7ff0"}) {
		t.Errorf("with other preferences it reads %q", got)
	}
}

func TestLabCapture(t *testing.T) {
	harness.Need(t, "ping")
	user, dir := newLabUser(t), t.TempDir()
	topology, file := filepath.Join(dir, "captured.yaml"), filepath.Join(dir, "link.pcap")
	harness.Must(t, os.WriteFile(topology, []byte(`
nodes: [{name: a, kind: host}, {name: b, kind: host}]
links: [{a: {node: a, addresses: [192.0.2.1/24]}, b: {node: b, addresses: [192.0.2.2/24]}, delay: 50ms}]`), 0o600))
	user.sees("is up", "up", topology, "--dataplane", "linux")
	t.Cleanup(func() { _, _ = user.try("down", "captured") })
	user.isRefused("the links are: a-b", "capture", "b-c", "--lab", "captured", "-w", file)
	user.isRefused("joins a and b, not c", "capture", "a-b", "--lab", "captured", "--at", "c", "-w", file)

	start := func(args ...string) (wait func()) {
		cmd := user.command(append([]string{"capture", "a-b", "--lab", "captured"}, args...)...)
		cmd.Dir = dir
		notes, err := cmd.StderrPipe()
		harness.Must(t, err)
		harness.Must(t, cmd.Start())
		if line, _ := bufio.NewReader(notes).ReadString('\n'); !strings.Contains(line, "capturing a-b") {
			t.Fatalf("it says %q", line)
		}
		return func() { harness.Must(t, cmd.Wait()) }
	}
	endless, counted := start("-w", file), start("-c", "2", "--at", "b")
	user.sees("1 received", "exec", "--lab", "captured", "a", "--", "ping", "-c", "1", "-W", "20", "192.0.2.2")
	counted()
	if frames := harness.ReadPcap(t, filepath.Join(dir, "a-b.pcap")); len(frames) != 2 {
		t.Errorf("-c 2 wrote %d frames", len(frames))
	}
	harness.Eventually(t, func() error {
		if types := harness.Tshark(t, harness.ReadPcap(t, file), "-Y", "icmp", "-T", "fields", "-e", "icmp.type"); !slices.Equal(types, []string{"8", "0"}) {
			return fmt.Errorf("the capture has the ICMP types %q", types)
		}
		return nil
	})
	user.sees("", "down", "captured")
	endless()
	user.hasLeftNothing()
}
