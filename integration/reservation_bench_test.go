package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// BenchmarkReservations times 1,000 authenticated reservations over two links, from the
// write to etcd until the head end has them all. The pace of a head end allows no less
// than a second.
func BenchmarkReservations(b *testing.B) {
	const count = 1000
	var policies, reservations []string
	for n := 1; n <= count; n++ {
		policies = append(policies, bookablePolicy(n, bookedByB))
		reservations = append(reservations, fmt.Sprintf(`{name: r%[1]d, policyBsid: "5f00:a::b:%[1]d", kbps: 1000}`, n))
	}
	all := "sixrailConfig: {reservations: [" + strings.Join(reservations, ", ") + "]}"
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			k := startBookings(b, dataplane)
			k.a.Apply(b, "sixrailConfig: {linkCapacities: [{interface: b, kbps: 1000000}]}\nvppConfig: {srv6Policies: ["+strings.Join(policies, ", ")+"]}")
			k.b.Apply(b, capacityTowardsD(1000*count))
			// This one shows that the agents have begun to take seals.
			k.a.Apply(b, "sixrailConfig: {reservations: ["+reservations[0]+"]}")
			k.awaitReservation(b, 1, isReserved, 1000, "")
			for b.Loop() {
				k.a.Put(b, all)
				harness.Eventually(b, func() error {
					time.Sleep(50 * time.Millisecond)
					if got := k.a.Metric(b, "sixrail_reservations", `state="reserved"`); got != count {
						return fmt.Errorf("%v are reserved", got)
					}
					return nil
				})
				b.StopTimer()
				k.awaitBooks(b, "a>b:1000000 b>d:1000000")
				k.a.Remove(b, all)
				k.awaitBooks(b, "")
				b.StartTimer()
			}
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s/1000")
		})
	}
}
