package bench

import (
	"fmt"
	"testing"
	"time"
)

// BenchmarkWorkers compares a packet's clocks on two busy workers with those on
// one. A cache line that both write shows as a ratio above plain forwarding's.
func BenchmarkWorkers(b *testing.B) {
	const rounds, passes = 15, 8
	r := newRig(b, 2)
	r.program()
	order := traffic(flows / 2)
	duplicate := func(name string, n int) subject {
		sid := r.addFlows(n, n, time.Hour)
		return subject{name: name, packet: func(i, _ int) []byte { return srv6(udp(i, routed(i)), upper, sid(i%n), 0, 0) }}
	}
	var results []result
	for _, s := range []subject{
		{name: "plain IPv6", packet: func(i, _ int) []byte { return udp(i, routed(i)) }, out: delivered},
		transit("End", end),
		r.switching(flows),
		encapsulating("H.Encaps", steered),
		duplicate("End.M, flows of their own", flows),
		duplicate("End.M, one flow on both", 1),
		replicating("End.R, one policy on both", endR),
	} {
		var streams [2]string
		for worker := range streams {
			packets := make([][]byte, len(order))
			for at, i := range order {
				packets[at] = s.packet(2*i+worker, 0)
			}
			streams[worker] = r.addStream(packets, fmt.Sprintf("node ip6-input limit %d worker %d", passes*perRound, worker))
		}
		both, one := &measured{subject: s, rig: r}, &measured{subject: subject{name: "one worker"}, rig: r}
		for range rounds {
			for m, streams := range map[*measured][]string{both: streams[:], one: streams[:1]} {
				r.cli("clear runtime")
				r.play(streams...)
				packets, nodes := float64(len(streams)*passes*perRound), r.runtime()
				if nodes["ip6-input"].packets != packets || s.out != nil && nodes["pg1-tx"].packets < packets {
					b.Fatalf("%s: not all packets passed:\n%s", s.name, r.cli("show errors"))
				}
				m.clocks = append(m.clocks, total(shares(nodes, packets)))
			}
		}
		for _, stream := range streams {
			r.cli("packet-generator delete %s", stream)
		}
		results = append(results, result{both, one, 0})
	}
	report(b, results)
}
