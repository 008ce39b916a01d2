package plugin

import (
	"fmt"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.fd.io/govpp/api"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// These tests hold the plugin to what VPP really does.

// VPP passes a boolean's byte on as it came.
func TestAnyByteButZeroIsTrue(t *testing.T) {
	r := newRig(t, lab.VPPOptions{})
	r.must(everything(0)...)
	for _, value := range []byte{2, 255} {
		for _, m := range everything(0) {
			for _, field := range fields(reflect.ValueOf(m).Elem()) {
				if field.Kind() != reflect.Bool {
					continue
				}
				was := field.Bool()
				field.SetBool(false)
				off := r.encode(m)
				field.SetBool(true)
				on := r.encode(m)
				odd := slices.Clone(on)
				for i := range odd {
					odd[i] += (on[i] - off[i]) * (value - 1)
				}
				field.SetBool(was)
				if want, got := r.effect(on, m), r.effect(odd, m); got != want {
					t.Fatalf("%s with a 1 gives\n%s\nand with a %d\n%s", m.GetMessageName(), want, value, got)
				}
			}
		}
	}
}

// effect sends a request, describes the node, and sends another to undo the first.
func (r *rig) effect(request []byte, undo api.Message) string {
	_, cause := refusal(r.exchange(request)[0])
	group := r.send(&sixrail.SixrailGroupDump{})[0].(*sixrail.SixrailGroupDetails)
	defer r.must(undo)
	return fmt.Sprint(cause, group.State.Selection, r.cli("show sixrail policies"), r.cli("show interface features pg1"))
}

// A new interface makes each worker take a fresh copy of the main thread's nodes,
// which do not know of the worker's timers.
func TestTimersSurviveChangesToTheGraph(t *testing.T) {
	r := newRig(t, lab.VPPOptions{Workers: 1})
	for i := range 200 {
		bsid, segment := fmt.Sprintf("5f00:0:2:b::%x", i), fmt.Sprintf("5f00:0:2:f::%x", i+1)
		r.must(policy(bsid, sixrail.SixrailPolicy{PathSegment: ip6(segment)}, []string{farSID}), monitor(bsid, bsid, segment, 3300))
	}
	for range 30 {
		r.cli("create loopback interface")
		want := r.counter("ach6_sent") + 400
		harness.Eventually(t, func() error {
			if r.counter("ach6_sent") < want {
				return fmt.Errorf("the checks have stopped after %d", want-400)
			}
			return nil
		})
	}
}

// An interface without an output node would get one that corrupts the graph's frames.
func TestARouteIntoAChannelDrops(t *testing.T) {
	const frames = 2000
	r := newRig(t, lab.VPPOptions{})
	r.must(everything(0)...)
	r.configure("ip route add 2001:db8:e::/48 via channel0")
	frame := packet.Packet{packet.Ethernet{Source: dutMAC, Destination: dutMAC}, ipv6("2001:db8:e::1"), packet.Data("text")}
	r.stream("routed", west, fmt.Sprint("limit ", frames), [][]byte{frame.Bytes()})
	r.configure("packet-generator enable-stream")
	harness.Eventually(t, func() error {
		if got := r.counter("no_output"); got != frames {
			return fmt.Errorf("%d of %d packets are counted", got, frames)
		}
		return nil
	})
	r.configure("packet-generator delete routed")
	r.awaitBuffers()
}

// packetClient connects to the plugin's socket, and asks to hear of changes to the paths.
func (r *rig) packetClient() net.Conn {
	const version, changes = 1, 5
	conn, err := new(net.Dialer).DialContext(r.Context(), "unixpacket", r.vpp.Dir+"/sixrail.sock")
	harness.Must(r, err)
	r.Cleanup(func() { _ = conn.Close() })
	_, err = conn.Write(append([]byte{version, changes}, make([]byte, 38)...))
	harness.Must(r, err)
	return conn
}

// awaitFiles waits until VPP polls that many files of a kind.
func (r *rig) awaitFiles(description string, want int) {
	r.Helper()
	harness.Eventually(r, func() error {
		if files := r.cli("show files"); strings.Count(files, description) != want {
			return fmt.Errorf("VPP does not have %d of %q:\n%s", want, description, files)
		}
		return nil
	})
}

// A client that leaves messages unread causes an error on the socket. Unless the
// plugin hears of it, VPP closes the descriptor, and punts go to its next owner.
func TestAClientThatVanishesIsForgotten(t *testing.T) {
	r := newRig(t, lab.VPPOptions{})
	conn := r.packetClient()
	r.awaitFiles("sixrail packet client", 1)
	r.must(everything(10_000)...)
	harness.Eventually(t, func() error {
		if paths := r.cli("show sixrail paths"); !strings.Contains(paths, "working: up") {
			return fmt.Errorf("the path is not up:\n%s", paths)
		}
		return nil
	})
	harness.Must(t, conn.Close())
	r.awaitFiles("sixrail packet client", 0)
}

// VPP reads errno at the end of an API client's stream, where read has not set it.
func TestAKilledAgentsAPIConnectionIsClosed(t *testing.T) {
	r := newRig(t, lab.VPPOptions{})
	conn, err := new(net.Dialer).DialContext(t.Context(), "unix", r.vpp.APISocket)
	harness.Must(t, err)
	r.awaitFiles("socksrv", 2)
	r.packetClient()
	r.awaitFiles("sixrail packet client", 1)
	harness.Must(t, conn.Close())
	r.awaitFiles("socksrv", 1)
}

// VPP's own spray hands on clones, which share all but their first buffer.
func TestClonesOfAPaddedPacketLeakNoBuffer(t *testing.T) {
	const frames = 20
	r := newRig(t, lab.VPPOptions{})
	r.must(everything(0)...)
	r.configure(`set sr encaps source addr 2001:db8:1::1
		sr policy add bsid 2001:db8:b::1 next %[1]s next %[2]s encap spray
		sr policy mod bsid 2001:db8:b::1 add sl next %[1]s next %[2]s
		sr steer l3 2001:db8:e::/48 via bsid 2001:db8:b::1`, endSID, farSID)
	frame := packet.Packet{packet.Ethernet{Source: dutMAC, Destination: dutMAC}, ipv6("2001:db8:e::1"), make(packet.Data, bufferSize+500)}
	sent := func() int { return r.sum("show interface pg1", `tx packets +(\d+)`) }
	want := sent() + 2*frames
	r.stream("padded", west, fmt.Sprint("limit ", frames), [][]byte{append(frame.Bytes(), make([]byte, 2*bufferSize)...)})
	r.configure("packet-generator enable-stream")
	harness.Eventually(t, func() error {
		if got := sent(); got < want {
			return fmt.Errorf("%d packets have left, not %d:\n%s", got, want, r.cli("show errors"))
		}
		return nil
	})
	r.configure("packet-generator delete padded")
	r.awaitBuffers()
}

// VPP aborts when its heap or its stats segment runs out. To start at all, it needs room
// in the heap for its libraries' files, which are large unless they were stripped.
func TestAFullHeapRefusesAndForwardsOn(t *testing.T) {
	for setting, options := range map[string]lab.VPPOptions{
		"main-heap-size": {HeapMB: 256, Startup: "statseg { size 256M }"},
		"statseg":        {Startup: "statseg { size 4M }"},
	} {
		t.Run(setting, func(t *testing.T) {
			r := newRig(t, options)
			r.must(everything(10_000)...)
			n, code, cause := 0, api.VPPApiError(0), ""
			for ; code == 0; n += 200 {
				var batch []api.Message
				for i := n; i < n+200; i++ {
					batch = append(batch, sid(fmt.Sprintf("5f00:1:%x:%x::", i>>16, i&0xffff), sixrail.SIXRAIL_API_END, sixrail.SixrailSid{}))
				}
				code, cause = refusal(r.send(batch...)[len(batch)-1])
			}
			t.Logf("refused within %d SIDs: %s", n, cause)
			if code != api.LIMIT_EXCEEDED || !strings.Contains(cause, setting) || n < 1000 {
				t.Errorf("the refusal is %v", code)
			}
			want := r.counter("ach6_taken") + 10
			harness.Eventually(t, func() error {
				if r.counter("ach6_taken") < want {
					return fmt.Errorf("no checks arrive:\n%s", r.cli("show sixrail paths"))
				}
				return nil
			})
			r.deleteEverything()
			r.must(everything(10_000)...)
		})
	}
}
