// Package plugin tests the VPP plugin by itself, with messages and packets that
// no agent would send.
package plugin

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"go.fd.io/govpp/adapter/socketclient"
	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/memclnt"
	"go.fd.io/govpp/binapi/vlib"
	"go.fd.io/govpp/codec"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

var (
	seed  = flag.Uint64("seed", 1, "seed of the random messages and packets")
	scale = flag.Int("scale", 1, "send this many times the usual number of them")
	// VPP aborts if a worker is kept from its barrier for a second, so each needs a core.
	workers = flag.Int("workers", 1, "the workers of the VPP that has some")
)

func TestMain(m *testing.M) { harness.Main(m) }

// The indexes of the rig's interfaces. Packets come from the west, and routes lead east.
const (
	west = 1 + iota
	east
	carrierPort
	framePort
)

const (
	dutMAC     = "02:00:00:00:00:01"
	otherTable = 7
)

// A rig is a VPP with four interfaces of its packet generator, and a client that
// sends any bytes to its API.
type rig struct {
	*testing.T
	vpp     *lab.VPP
	client  *socketclient.Client
	types   map[uint16]api.Message
	answers chan []byte
}

func newRig(t *testing.T, options lab.VPPOptions) *rig {
	harness.Need(t, "vpp")
	vpp, err := lab.StartVPP(harness.Context(t), options)
	harness.Must(t, err)
	r := &rig{t, vpp, socketclient.NewVppClient(vpp.APISocket), map[uint16]api.Message{}, make(chan []byte, 1<<16)}
	r.client.SetMsgCallback(func(_ uint16, data []byte) { r.answers <- slices.Clone(data) })
	t.Cleanup(func() { _, _ = r.client.Disconnect(), vpp.Close() })
	harness.Must(t, r.client.Connect())
	for _, m := range append(sixrail.AllMessages(), &memclnt.ControlPingReply{}, &vlib.CliInbandReply{}) {
		r.types[r.id(m)] = m
	}
	for i := range framePort {
		r.cli("create packet-generator interface pg%d", i)
		r.configure("set interface state pg%d up", i)
	}
	r.configure(`set interface mac address pg0 %s
		set interface ip address pg0 2001:db8:1::1/64
		set interface ip address pg0 192.0.2.2/24
		set interface ip address pg1 2001:db8:2::1/64
		set interface ip address pg1 198.51.100.1/24
		ip6 nd pg0 ra-suppress
		ip6 nd pg1 ra-suppress
		set ip neighbor pg1 2001:db8:2::2 02:00:00:00:00:02 static
		set ip neighbor pg1 198.51.100.2 02:00:00:00:00:02 static
		ip route add ::/0 via 2001:db8:2::2 pg1
		ip route add 0.0.0.0/0 via 198.51.100.2 pg1
		ip table add %[2]d
		ip6 table add %[2]d`, dutMAC, otherTable)
	return r
}

func (r *rig) id(m api.Message) uint16 {
	id, err := r.client.GetMsgID(m.GetMessageName(), m.GetCrcString())
	harness.Must(r, err)
	return id
}

func (r *rig) encode(m api.Message) []byte {
	data, err := codec.EncodeMsg(m, r.id(m))
	harness.Must(r, err)
	return data
}

// log is VPP's, without its complaints about short messages.
func (r *rig) log() string {
	return regexp.MustCompile(`.*Truncated message.*\n`).ReplaceAllString(r.vpp.Log(), "")
}

// blank is a new message of the same type.
func blank(m api.Message) api.Message {
	return reflect.New(reflect.TypeOf(m).Elem()).Interface().(api.Message)
}

// exchange sends encoded messages, and returns all that VPP answers to them.
func (r *rig) exchange(requests ...[]byte) (answers []api.Message) {
	r.Helper()
	for _, data := range append(requests, r.encode(&memclnt.ControlPing{})) {
		if err := r.client.SendMsg(1, data); err != nil {
			r.Fatalf("%v\n%s", err, r.log())
		}
	}
	for deadline := time.Now().Add(harness.Patience); ; {
		select {
		case data := <-r.answers:
			m := blank(r.types[binary.BigEndian.Uint16(data)])
			harness.Must(r, codec.DecodeMsg(data, m))
			if _, last := m.(*memclnt.ControlPingReply); last {
				return answers
			}
			answers = append(answers, m)
		case <-time.After(time.Second):
			if !r.vpp.Running() || time.Now().After(deadline) {
				first := requests[0]
				r.Fatalf("VPP has died or hangs, at message %d: %q\n%s", binary.BigEndian.Uint16(first), first[:min(len(first), 400)], r.log())
			}
		}
	}
}

func (r *rig) send(requests ...api.Message) []api.Message {
	r.Helper()
	encoded := make([][]byte, len(requests))
	for i, m := range requests {
		encoded[i] = r.encode(m)
	}
	return r.exchange(encoded...)
}

// refusal gives the code and the cause in a reply. The code is 0 in any other message.
func refusal(m api.Message) (api.VPPApiError, string) {
	v := reflect.ValueOf(m).Elem()
	if code := v.FieldByName("Retval"); code.IsValid() {
		return api.VPPApiError(code.Int()), v.FieldByName("Error").String()
	}
	return 0, ""
}

// must sends requests that the plugin has to accept.
func (r *rig) must(requests ...api.Message) {
	r.Helper()
	for i, reply := range r.send(requests...) {
		if code, cause := refusal(reply); code != 0 {
			r.Fatalf("%s: %+v", cause, requests[i])
		}
	}
}

func (r *rig) cli(format string, args ...any) string {
	r.Helper()
	return r.send(&vlib.CliInband{Cmd: fmt.Sprintf(format, args...)})[0].(*vlib.CliInbandReply).Reply
}

// configure runs lines that print nothing when they succeed.
func (r *rig) configure(format string, args ...any) {
	r.Helper()
	for line := range strings.Lines(fmt.Sprintf(format, args...)) {
		if out := r.cli("%s", strings.TrimSpace(line)); out != "" {
			r.Fatalf("%s: %s", line, out)
		}
	}
}

// sum adds up the numbers that a pattern's group finds in a command's output.
func (r *rig) sum(command, pattern string) (total int) {
	r.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(r.cli("%s", command), -1) {
		n, err := strconv.Atoi(match[1])
		harness.Must(r, err)
		total += n
	}
	return total
}

// counter reads one of the plugin's drop reasons or events.
func (r *rig) counter(name string) int {
	return r.sum("show sixrail counters", `(\d+)  `+name+` `)
}

// stream loads frames that the generator replays in a loop, once it is enabled.
func (r *rig) stream(name string, port int, settings string, frames [][]byte) {
	r.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	harness.Must(r, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for _, frame := range frames {
		harness.Must(r, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	path := filepath.Join(r.vpp.Dir, name+".pcap")
	harness.Must(r, os.WriteFile(path, file.Bytes(), 0o600))
	r.configure("packet-generator new { name %s %s node ethernet-input source pg%d interface pg%[3]d pcap %s }", name, settings, port-1, path)
}

// awaitBuffers waits until no buffer is in use. The generator must have no streams.
func (r *rig) awaitBuffers() {
	r.Helper()
	harness.Eventually(r, func() error {
		if out := r.cli("show buffers"); !regexp.MustCompile(`(?m)^default-numa-0 .* 0\s*$`).MatchString(out) {
			return fmt.Errorf("buffers are still in use:\n%s", out)
		}
		return nil
	})
}
