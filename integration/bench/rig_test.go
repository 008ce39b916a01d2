// Package bench measures the plugin's nodes beside VPP's own, in one VPP.
package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"go.fd.io/govpp/adapter/socketclient"
	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/vlib"
	govpp "go.fd.io/govpp/core"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestMain(m *testing.M) {
	if err := lab.Enter(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// rig is a VPP whose packet generator sends into pg0, with every route out of pg1.
type rig struct {
	testing.TB
	vpp  *lab.VPP
	conn *govpp.Connection
	// hertz is the rate of the clocks that VPP counts.
	hertz   float64
	streams int
}

func newRig(tb testing.TB, workers int) *rig {
	tb.Helper()
	if _, err := exec.LookPath("vpp"); err != nil {
		tb.Skip("vpp is not on PATH")
	}
	vpp, err := lab.StartVPP(tb.Context(), lab.VPPOptions{HeapMB: 2048, Workers: workers})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = vpp.Close() })
	conn, err := govpp.Connect(socketclient.NewVppClient(vpp.APISocket))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(conn.Disconnect)
	r := &rig{TB: tb, vpp: vpp, conn: conn}
	r.configure(`
		create packet-generator interface pg0
		create packet-generator interface pg1
		set interface state pg0 up
		set interface state pg1 up
		set interface ip address pg0 2001:db8:1::1/64
		set interface ip address pg1 2001:db8:2::1/64
		ip6 nd pg0 ra-suppress
		ip6 nd pg1 ra-suppress
		set ip neighbor pg1 2001:db8:2::2 02:00:00:00:00:02 static`)
	found := clockRate.FindStringSubmatch(r.cli("show cpu"))
	if found == nil {
		tb.Fatal("VPP shows no clock rate")
	}
	gigahertz, err := strconv.ParseFloat(found[1], 64)
	r.must(err)
	r.hertz = gigahertz * 1e9
	return r
}

var clockRate = regexp.MustCompile(`Base frequency:\s+([\d.]+) GHz`)

func (r *rig) cli(format string, args ...any) string {
	r.Helper()
	var reply vlib.CliInbandReply
	r.must(r.conn.Invoke(r.Context(), &vlib.CliInband{Cmd: fmt.Sprintf(format, args...)}, &reply))
	return reply.Reply
}

var interfaceName = regexp.MustCompile(`(?m)^pg\d$`)

// configure runs commands that print nothing when they succeed.
func (r *rig) configure(format string, args ...any) {
	r.Helper()
	script := filepath.Join(r.vpp.Dir, "script")
	if err := os.WriteFile(script, fmt.Appendf(nil, format+"\n", args...), 0o600); err != nil {
		r.Fatal(err)
	}
	if out := r.cli("exec %s", script); strings.TrimSpace(interfaceName.ReplaceAllString(out, "")) != "" {
		r.Fatalf("VPP refused a command: %s", out)
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// call sends a message to the plugin, whose replies all have an Error.
func (r *rig) call(request, reply api.Message) {
	r.Helper()
	r.must(r.conn.Invoke(r.Context(), request, reply))
	r.accepted(reply)
}

func (r *rig) accepted(reply api.Message) {
	r.Helper()
	if cause := reflect.ValueOf(reply).Elem().FieldByName("Error").String(); cause != "" {
		r.Fatalf("%s: %s", reply.GetMessageName(), cause)
	}
}

// callMany sends n messages without waiting for each reply.
func (r *rig) callMany(n int, request func(i int) api.Message) {
	// inFlight is fewer than the replies that GoVPP holds for a stream.
	const inFlight = 64
	stream, err := r.conn.NewStream(r.Context())
	r.must(err)
	defer stream.Close()
	for i := range n + inFlight {
		if i < n {
			r.must(stream.SendMsg(request(i)))
		}
		if i >= inFlight {
			reply, err := stream.RecvMsg()
			r.must(err)
			r.accepted(reply)
		}
	}
}

// addStream loads packets that the generator replays in a loop, and gives the stream's name.
func (r *rig) addStream(packets [][]byte, options string) string {
	r.Helper()
	r.streams++
	name := fmt.Sprint("s", r.streams)
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	r.must(w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, p := range packets {
		r.must(w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p)}, p))
	}
	path := filepath.Join(r.vpp.Dir, name+".pcap")
	r.must(os.WriteFile(path, file.Bytes(), 0o600))
	r.configure("packet-generator new { name %s %s source pg0 interface pg0 pcap %s }", name, options, path)
	r.must(os.Remove(path))
	return name
}

// restBetweenRounds is less than the time from the end of one play to the end of the next.
const restBetweenRounds = 15 * time.Millisecond

var playing = regexp.MustCompile(`(?m)^s\d+\s+Yes`)

// play runs streams to their limits.
func (r *rig) play(names ...string) {
	r.Helper()
	for _, name := range names {
		r.cli("packet-generator enable-stream %s", name)
	}
	time.Sleep(restBetweenRounds + time.Millisecond)
	r.awaitStreams()
}

func (r *rig) awaitStreams() {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); playing.MatchString(r.cli("show packet-generator")); time.Sleep(restBetweenRounds) {
		if time.Now().After(deadline) {
			r.Fatal("a stream does not end")
		}
	}
}

// capture plays a stream and returns the packets that leave by a port, without their Ethernet header.
func (r *rig) capture(name, port string) [][]byte {
	r.Helper()
	path := filepath.Join(r.vpp.Dir, "out-"+name+".pcap")
	r.cli("packet-generator capture %s pcap %s count %d", port, path, math.MaxInt32)
	r.play(name)
	r.cli("packet-generator capture %s pcap %s disable", port, path)
	var packets [][]byte
	r.readCapture(path, func(packet []byte, _ time.Time) { packets = append(packets, packet) })
	return packets
}

// readCapture gives each unicast IPv6 packet of a file, and removes the file.
func (r *rig) readCapture(path string, visit func(packet []byte, at time.Time)) {
	r.Helper()
	file, err := os.Open(path)
	r.must(err)
	defer os.Remove(path)
	defer file.Close()
	reader, err := pcapgo.NewReader(file)
	r.must(err)
	for {
		frame, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return
		}
		r.must(err)
		if frame[12] == 0x81 {
			frame = frame[4:] // a channel's tag
		}
		// VPP announces its multicast groups on the link too.
		if !netip.AddrFrom16([16]byte(frame[38:54])).IsMulticast() {
			visit(frame[14:], info.Timestamp)
		}
	}
}

// load is what a node did since the counters were cleared.
type load struct{ packets, clocks float64 }

var runtimeRow = regexp.MustCompile(`(?m)^(\S+)\s+active\s+\d+\s+(\d+)\s+\d+\s+(\S+)`)

func (r *rig) runtime() map[string]load {
	r.Helper()
	nodes := map[string]load{}
	for _, row := range runtimeRow.FindAllStringSubmatch(r.cli("show runtime"), -1) {
		packets, _ := strconv.ParseFloat(row[2], 64)
		each, err := strconv.ParseFloat(row[3], 64)
		r.must(err)
		nodes[row[1]] = load{nodes[row[1]].packets + packets, nodes[row[1]].clocks + packets*each}
	}
	return nodes
}
