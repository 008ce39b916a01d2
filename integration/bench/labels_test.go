package bench

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

// BenchmarkLabelMemory fills a switching table to the node's limit through the
// plugin's API, and reports what that takes of VPP's heap. VPP has one thread.
func BenchmarkLabelMemory(b *testing.B) {
	const labels, firstLabel, target = 1_000_000, 16, 64
	// inFlight is fewer than the replies that GoVPP holds for a stream.
	const inFlight = 64
	r, table := newRig(b), ip("2001:db8:b:2:d::")
	before := r.heapInUse()
	r.call(&sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{
		Prefix: ip_types.IP6Prefix{Address: table.As16(), Len: 80}, Behaviour: sixrail.SIXRAIL_API_END_XCOPD,
	}}, new(sixrail.SixrailSidSetReply))

	stream, err := r.conn.NewStream(b.Context())
	r.must(err)
	defer stream.Close()
	for i := range labels + inFlight {
		if label := firstLabel + i; i < labels {
			in := with(with(table, 6, label>>16), 7, label&0xffff)
			r.must(stream.SendMsg(&sixrail.SixrailLabelSet{Label: sixrail.SixrailLabel{
				InSid: in.As16(), OutSid: with(in, 3, 3).As16(), SwIfIndex: 2, NextHop: ip("2001:db8:2::2").As16(),
			}}))
		}
		if i >= inFlight {
			reply, err := stream.RecvMsg()
			r.must(err)
			if cause := reply.(*sixrail.SixrailLabelSetReply).Error; cause != "" {
				b.Fatal(cause)
			}
		}
	}
	each := (r.heapInUse() - before) / labels
	if sids := r.cli("show sixrail sids"); !strings.Contains(sids, fmt.Sprint(labels, " labels")) {
		b.Fatalf("the table is not full:\n%s", sids)
	}
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nvpp   a table of 1,000,000 labels, counters included: %.1f bytes a label  target %d: %s\n",
		each, target, map[bool]string{true: "met", false: "MISSED"}[each <= target])
}

var heapUsed = regexp.MustCompile(`used: ([\d.]+)([KMG]?)`)

// heapInUse is the bytes in use in VPP's main heap.
func (r *rig) heapInUse() float64 {
	r.Helper()
	out := r.cli("show memory main-heap")
	found := heapUsed.FindStringSubmatch(out)
	if found == nil {
		r.Fatalf("VPP shows no heap:\n%s", out)
	}
	used, err := strconv.ParseFloat(found[1], 64)
	r.must(err)
	return used * map[string]float64{"": 1, "K": 1 << 10, "M": 1 << 20, "G": 1 << 30}[found[2]]
}
