package web

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func rulesFile(name string) string {
	return filepath.Join(harness.Root(), "configs", "prometheus", name)
}

func promtool(args ...string) error {
	if out, err := exec.Command("promtool", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("promtool %s: %w\n%s", args, err, out)
	}
	return nil
}

func TestTheAlertRules(t *testing.T) {
	harness.Need(t, "promtool")
	harness.Must(t, promtool("check", "rules", "--lint-fatal", rulesFile("alerts.yaml")))
	harness.Must(t, promtool("test", "rules", rulesFile("alerts_test.yaml")))
}

var sampleLine = regexp.MustCompile(`(?m)^(sixrail_\S+(?:\{.*\})?) (\S+)$`)

func scrape(t *testing.T, node *harness.Node) map[string]string {
	samples := map[string]string{}
	for _, match := range sampleLine.FindAllStringSubmatch(node.Get(t, "/metrics"), -1) {
		samples[match[1]] = match[2]
	}
	return samples
}

// fires has promtool check that just these alerts fire for a node whose gauges stay as
// they are now, and whose counters were `before` a minute ago.
func fires(t *testing.T, node *harness.Node, before map[string]string, alerts ...string) error {
	type object map[string]any
	series, expected := []object{}, []object{}
	for name, now := range scrape(t, node) {
		earlier, known := before[name]
		if !known || !strings.Contains(name, "_total") {
			earlier = now
		}
		series = append(series, object{"series": name, "values": strings.Repeat(earlier+" ", 15) + now})
	}
	for _, name := range alerts {
		expected = append(expected, object{"labels": fmt.Sprintf("{alertname=%q}", "Sixrail"+name), "value": 1})
	}
	text, err := yaml.Marshal(object{"rule_files": []string{rulesFile("alerts.yaml")}, "tests": []object{{
		"interval": "1m", "input_series": series,
		"promql_expr_test": []object{{"eval_time": "15m", "expr": `group by (alertname) (ALERTS{alertstate="firing"})`, "exp_samples": expected}},
	}}})
	harness.Must(t, err)
	file := filepath.Join(t.TempDir(), "test.yaml")
	harness.Must(t, os.WriteFile(file, text, 0o600))
	return promtool("test", "rules", file)
}

func TestRealFaultsFireTheAlerts(t *testing.T) {
	harness.Need(t, "promtool")
	harness.Run(t, triangle, func(t *testing.T, network *harness.Network) {
		a, b, c, h1, h2 := network.Node("a"), network.Node("b"), network.Node("c"), network.Node("h1"), network.Node("h2")
		await := func(node *harness.Node, value float64, metric string, labels ...string) {
			t.Helper()
			harness.Eventually(t, func() error {
				if got := node.Metric(t, metric, labels...); got != value {
					return fmt.Errorf("%s %s of %s is %g", metric, labels, node.Name, got)
				}
				return nil
			})
		}
		await(a, 2, "sixrail_path_up")
		sound := scrape(t, a)
		harness.Eventually(t, func() error { return fires(t, a, sound) })

		flood, err := lab.NewSizedFlow(h1.Namespace, h2.Namespace, netip.MustParseAddr("2001:db8:d::1"), 1200)
		harness.Must(t, err)
		defer flood.Close()
		harness.Eventually(t, func() error {
			if harness.Must(t, flood.Send(200)); a.Metric(t, "sixrail_channel_excess_packets_total") == 0 {
				return fmt.Errorf("the channel has taken all of %+v", flood.Tally())
			}
			return nil
		})
		harness.Must(t, network.Link("a-c").Cut())
		harness.Stream(t, h1.FlowTo(t, h2, "2001:db8:c:2::2"), func() { await(b, 1, "sixrail_flow_alarm", `alarm="unprotected"`) })
		await(a, 1, "sixrail_group_on_protection")
		harness.Eventually(t, func() error { return fires(t, a, sound, "PathDown", "OnProtection", "ChannelDropping") })
		harness.Eventually(t, func() error { return fires(t, b, nil, "PathDown", "OnProtection", "FlowUnprotected") })

		_, err = network.Client.Put(harness.Context(t), c.Prefix()+"config/vpp/srv6/v2/localsid/wrong", "{}")
		harness.Must(t, err)
		c.Await(t, pb.ValueState_PENDING, c.Put(t, `sixrailConfig: {mergeFlows: [{name: early, sids: ["2001:db8:b:3:e::1"]}]}`)...)
		c.DisconnectEtcd()
		await(c, 0, "sixrail_ready")
		harness.Eventually(t, func() error { return fires(t, c, nil, "IntentFailed", "IntentWaiting", "NotReady") })
	})
}
