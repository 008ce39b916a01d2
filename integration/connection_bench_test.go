package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// BenchmarkConnections signals across five nodes, with a key. A time runs from
// before the intents are written to etcd until their statuses there say UP.
func BenchmarkConnections(b *testing.B) {
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			f := startFiveNodes(b, dataplane)
			statuses := f.Client.Watch(b.Context(), f.head.Prefix()+"config-status/sixrail/v1/connection/", clientv3.WithPrefix())
			made := 0
			connect := func(count int) time.Duration {
				var list []string
				for range count {
					made++
					list = append(list, fmt.Sprintf(`{name: c%d, bsid: "2001:db8:a:1:b::%[1]x", finalSid: "2001:db8:a:5:4::", %s}`, made, hopsThrough(1, 2, 3, 4, 5)))
				}
				began := time.Now()
				f.head.Put(b, "sixrailConfig: {connections: ["+strings.Join(list, ", ")+"]}")
				awaitUp(b, statuses, count)
				return time.Since(began)
			}

			// The first waits for neighbour discovery.
			connect(1)
			singles := make([]time.Duration, 101)
			for i := range singles {
				singles[i] = connect(1)
			}
			slices.Sort(singles)
			setups := func() float64 {
				return f.head.Metric(b, "sixrail_signalling_messages_total", `direction="sent"`, `type="setup"`)
			}
			before := setups()
			many := connect(1000)
			b.ReportMetric((setups()-before)/1000, "setups/connection")
			f.awaitLabels(b, made, made, made, made, 0)

			b.ReportMetric(0, "ns/op")
			fmt.Println()
			report := func(what string, took, target time.Duration) {
				verdict := map[bool]string{true: "met", false: "MISSED"}[took < target]
				fmt.Printf("%-5s %-38s %8s  target %s: %s\n", dataplane, what, took.Round(target/1000), target, verdict)
			}
			report("one set-up across five nodes, median", singles[len(singles)/2], 20*time.Millisecond)
			report("1,000 connections are up", many, 5*time.Second)
		})
	}
}

// awaitUp waits until so many more connections say UP.
func awaitUp(b *testing.B, statuses clientv3.WatchChan, count int) {
	up, deadline := map[string]bool{}, time.After(harness.Patience)
	for len(up) < count {
		select {
		case news := <-statuses:
			harness.Must(b, news.Err())
			for _, event := range news.Events {
				var status pb.ValueStatus
				harness.Must(b, protojson.Unmarshal(event.GetKv().GetValue(), &status))
				if status.GetConnection().GetState() == pb.ConnectionStatus_UP {
					up[status.GetKey()] = true
				}
			}
		case <-deadline:
			b.Fatalf("%d of %d connections are up", len(up), count)
		}
	}
}
