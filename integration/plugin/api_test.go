package plugin

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/interface_types"
	"go.fd.io/govpp/binapi/ip_types"
	"go.fd.io/govpp/codec"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// requestHeader is the size of a request's ID, client and context.
const requestHeader = 10

// soundRequests has every request of the API at least once.
func soundRequests() []api.Message {
	requests := everything(3300)
	for _, m := range requests {
		if del := deletion(m); del != nil {
			requests = append(requests, del)
		}
	}
	return slices.Concat(requests, everything(10_000), named("_dump"), []api.Message{
		&sixrail.SixrailWayGet{Address: ip6(farSID)}, &sixrail.SixrailHostLinkGet{Name: "lo"},
		&sixrail.SixrailHostLinkFollow{SwIfIndex: west, Ifindex: 1},
	})
}

// fields returns the numbers, switches, names and addresses of a message. Of an
// array it takes the first two elements.
func fields(v reflect.Value) (all []reflect.Value) {
	switch {
	case v.Type() == reflect.TypeFor[ip_types.IP6Address]():
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			all = append(all, fields(field)...)
		}
		return all
	case v.Kind() == reflect.Array || v.Kind() == reflect.Slice:
		for i := range min(v.Len(), 2) {
			all = append(all, fields(v.Index(i))...)
		}
		if v.Kind() == reflect.Array {
			return all
		}
	}
	return append(all, v)
}

// spoil gives a field a value that is extreme, or that belongs elsewhere.
func spoil(random *rand.Rand, field reflect.Value) {
	switch field.Kind() {
	case reflect.Bool:
		field.SetBool(!field.Bool())
	case reflect.String:
		field.SetString(pick(random, "", "working", "standby", "group", "line", "slow", "absent", "2", "%s%U%n", "\x1b", "\xff"))
	case reflect.Array:
		address := pick(random, "::", "ff02::1", "fe80::1", "2001:db8:2::2", standby, workingSegment, standbySegment)
		field.Set(reflect.ValueOf(ip6(pick(random, address, pick(random, destinations...)))))
	case reflect.Slice:
		longer := reflect.MakeSlice(field.Type(), 0, 0)
		for n := pick(random, 0, 1, 8, 9, 32, 33, 65, 255); longer.Len() < n && field.Len() > 0; {
			longer = reflect.Append(longer, field.Index(0))
		}
		field.Set(longer)
	default:
		if field.Type() == reflect.TypeFor[interface_types.InterfaceIndex]() && random.IntN(4) > 0 {
			field.SetUint(random.Uint64N(10))
			return
		}
		field.SetUint(pick(random, random.Uint64N(18), random.Uint64N(18), otherTable,
			pick[uint64](random, 32, 64, 127, 128, 129, 255, 4095, 65535, 1<<20, 1<<31, 1<<32-1, 1<<64-1)))
	}
}

// spoiled encodes a request with faults in its fields, and with those that only bytes can have.
func (r *rig) spoiled(random *rand.Rand, request api.Message) []byte {
	m := blank(request)
	harness.Must(r, codec.DecodeMsg(r.encode(request), m))
	for all := fields(reflect.ValueOf(m).Elem()); len(all) > 0 && random.IntN(2) == 0; {
		spoil(random, pick(random, all...))
	}
	data := r.encode(m)
	body := data[requestHeader:]
	if len(body) == 0 {
		return data
	}
	switch at := random.IntN(len(body)); random.IntN(20) {
	case 0:
		return data[:requestHeader+at]
	case 1: // A string without an end.
		copy(body[at/4:], strings.Repeat("x", pick(random, 64, 256)))
	case 2: // A boolean that is neither false nor true, among others.
		for i := range body {
			if body[i] == 1 && random.IntN(2) == 0 {
				body[i] = pick[byte](random, 2, 128, 255)
			}
		}
	case 3, 4:
		body[at] = byte(random.Uint32())
	}
	return data
}

// disturbances are what an operator may do to the things that the plugin's objects name.
var disturbances = []string{
	"create loopback interface instance 0", "set interface state loop0 up", "delete loopback interface intfc loop0",
	"set interface state pg1 down", "set interface state pg1 up", "set interface state pg1 up",
	"set interface state pg2 down", "set interface state pg2 up", "set interface state channel0 down",
	"set interface mtu packet 1400 pg2", "set interface mtu packet 9000 pg2", "set interface mtu packet 100 channel0",
	"ip table del 7", "ip table add 7", "ip6 table del 7", "ip6 table add 7",
	"ip route add " + farSID + "/64 via " + redundant, "ip route del " + farSID + "/64",
	"ip route add 2001:db8:d::/48 via 2001:db8:c:3::1", "ip route del 2001:db8:d::/48",
	"clear errors", "show ip6 fib", "show hardware-interfaces",
}

// calm undoes the disturbances.
var calm = []string{
	"delete loopback interface intfc loop0", "set interface state pg1 up", "set interface state pg2 up", "set interface mtu packet 9000 pg2",
	"ip route del " + farSID + "/64", "ip route del 2001:db8:d::/48", "ip table add 7", "ip6 table add 7",
}

func (r *rig) showEverything() {
	for what := range strings.FieldsSeq("sids policies steering flows labels channels paths protection reservations counters") {
		if out := r.cli("show sixrail %s", what); strings.Contains(out, "unknown input") {
			r.Errorf("show sixrail %s: %s", what, out)
		}
	}
}

// storm sends spoiled requests in random order, and then deletes all that they have made.
func (r *rig) storm(n int) (accepted, refused int) {
	random, requests := rand.New(rand.NewPCG(*seed, 1)), soundRequests()
	r.must(everything(3300)...)
	r.configure("packet-generator enable-stream")
	for i := range n {
		if random.IntN(12) == 0 {
			r.cli("%s", pick(random, disturbances...))
		}
		if i%200 == 0 {
			r.showEverything()
		}
		var before []string
		if i%8 == 0 {
			before = r.configuration()
		}
		request := pick(random, requests...)
		answers := r.exchange(r.spoiled(random, request))
		if len(answers) == 0 {
			continue
		}
		code, cause := refusal(answers[0])
		if code == 0 {
			accepted++
			continue
		}
		refused++
		if cause == "" || before != nil && !slices.Equal(before, r.configuration()) {
			r.Fatalf("request %d, %s: the refusal %q lacks a cause, or has changed something", i, request.GetMessageName(), cause)
		}
	}
	r.showEverything()
	r.deleteEverything()
	r.configure("packet-generator disable-stream")
	for _, line := range calm {
		r.cli("%s", line)
	}
	return accepted, refused
}

// fibUse lists the objects of the FIB that are in use, and the tables' locks.
func (r *rig) fibUse() string {
	use := regexp.MustCompile(`(?m)^ *(\S.*?) +\d+ +(\d+) +/`).FindAllStringSubmatch(r.cli("show fib memory")+r.cli("show dpo memory"), -1)
	if len(use) == 0 {
		r.Fatal("VPP shows no objects of the FIB")
	}
	var text strings.Builder
	for _, object := range use {
		// VPP's own routes stop sharing these once their interface has been down.
		if object[1] != "uRPF-list" {
			fmt.Fprintln(&text, object[1], object[2])
		}
	}
	tables := r.cli("show ip fib summary") + r.cli("show ip6 fib summary")
	return text.String() + strings.Join(regexp.MustCompile(`locks:\[.*\]`).FindAllString(tables, -1), "\n")
}

// heapUse is in kilobytes.
func (r *rig) heapUse() int {
	var megabytes float64
	found := regexp.MustCompile(`used: ([\d.]+)M`).FindStringSubmatch(r.cli("show memory main-heap"))
	if _, err := fmt.Sscan(found[1], &megabytes); err != nil {
		r.Fatal(err)
	}
	return int(megabytes * 1024)
}

func TestEveryRequestIsAmongTheSoundOnes(t *testing.T) {
	requests := soundRequests()
	for _, m := range sixrail.AllMessages() {
		isIt := func(other api.Message) bool { return other.GetMessageName() == m.GetMessageName() }
		if m.GetMessageType() == api.RequestMessage && !slices.ContainsFunc(requests, isIt) {
			t.Errorf("%s is never sent", m.GetMessageName())
		}
	}
}

func TestTheAPITakesAnyValuesWithoutHarm(t *testing.T) {
	for threads, n := range map[int]int{0: 3000, *workers: 600} {
		t.Run(fmt.Sprint(threads, " workers"), func(t *testing.T) {
			r := newRig(t, lab.VPPOptions{Workers: threads})
			fib := r.fibUse()
			random := rand.New(rand.NewPCG(*seed, 2))
			for i, port := range []int{west, west, framePort} {
				r.stream(fmt.Sprint("s", i), port, fmt.Sprint("limit 1e9 rate 5e3 worker ", i%max(threads, 1)), someFrames(random, 1000))
			}

			// VPP's pools keep their size, so it is a repetition that must take no more of the heap.
			r.storm(n * *scale)
			heap := r.heapUse()
			accepted, refused := r.storm(n * *scale)
			grown := r.heapUse() - heap
			t.Logf("%d requests accepted and %d refused, beside %d packets; the heap has grown by %d KB",
				accepted, refused, r.sum("show interface", `rx packets +(\d+)`), grown)
			if accepted < n/4 || refused < n/4 || grown > 64 {
				t.Error("the requests are too one-sided, or the heap has a leak")
			}
			if now := r.fibUse(); now != fib {
				t.Errorf("the FIB had\n%s\nand has\n%s", fib, now)
			}
			r.configure("packet-generator delete s0\npacket-generator delete s1\npacket-generator delete s2")
			r.awaitBuffers()
		})
	}
}
