package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func init() { register("connection", connection) }

// The paths of the connection lab, by the numbers of their nodes.
var draftPath, bypassPath = []int{1, 2, 3, 4, 5}, []int{1, 2, 4, 5}

// packetsPerPath is how many packets must arrive before the reroute, and after it.
const packetsPerPath = 2000

func nodeName(n int) string { return fmt.Sprint("n", n) }

// inLocator is a node's SID, or with no function its source address.
func inLocator(n int, function string) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:a:%d%s::", n, function))
}

func connectionIntents(path []int) []byte {
	var hops []string
	for _, n := range path {
		hops = append(hops, fmt.Sprintf(`{sid: "%s"}`, inLocator(n, ":c")))
	}
	return fmt.Appendf(nil, `
sixrailConfig:
  connections: [{name: east, bsid: "2001:db8:a:1:b::1", finalSid: "%s", hops: [%s]}]
vppConfig:
  srv6Steerings: [{name: east, policyBsid: "2001:db8:a:1:b::1", l3Traffic: {prefixAddress: 198.51.100.0/24}}]
`, inLocator(5, ":4"), strings.Join(hops, ", "))
}

type connectionRun struct {
	*lab.Lab
	flow     *lab.Flow
	headers  *headerWatch
	report   *ConnectionReport
	progress func(string)
}

func connection(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	flow, err := lab.NewFlow(l.Node("h1").Namespace, l.Node("h2").Namespace, netip.MustParseAddr("198.51.100.2"))
	if err != nil {
		return nil, err
	}
	defer flow.Close()
	headers, err := watchHeaders(l)
	if err != nil {
		return nil, err
	}
	defer headers.close()
	r := &connectionRun{l, flow, headers, &ConnectionReport{result: result{Lab: "connection", Dataplane: l.Dataplane}}, progress}
	if err = r.play(ctx); err != nil && !errors.Is(err, errUnmet) {
		return nil, err
	}
	r.report.Traffic = flow.Tally()
	r.report.judge(err)
	return r.report, nil
}

func (r *connectionRun) play(ctx context.Context) error {
	labels, err := r.signal(ctx, draftPath)
	if err != nil {
		return err
	}
	r.progress(fmt.Sprintf("[1/4] signalled n1 to n5, with the labels %x", labelsOf(labels)))
	if err := awaitMet(ctx, func() error { return probe(ctx, r.flow) }); err != nil {
		return err
	}
	if err := r.carry(ctx); err != nil {
		return err
	}
	if err := r.capture(ctx, slices.Concat(figure2(draftPath, labels), figure1("data", draftPath, labels))); err != nil {
		return err
	}
	r.progress(fmt.Sprintf("[2/4] carried %d IPv4 packets to End.DT4", r.flow.Tally().Delivered))
	if err := r.reroute(ctx); err != nil {
		return err
	}
	if _, err := r.Node("n1").Delete(ctx, connectionIntents(bypassPath)); err != nil {
		return err
	}
	if err := r.countLabels(ctx, "released", nil); err != nil {
		return err
	}
	r.progress("[4/4] released: no node has a label")
	return nil
}

// reroute changes the hops while packets flow, until the old path is gone.
func (r *connectionRun) reroute(ctx context.Context) error {
	if err := r.countLabels(ctx, "set up", draftPath); err != nil {
		return err
	}
	sending, stop := context.WithCancel(ctx)
	sent := make(chan error, 1)
	go func() { sent <- r.stream(sending, func() bool { return false }) }()
	labels, err := r.signal(ctx, bypassPath)
	if err == nil {
		err = r.countLabels(ctx, "rerouted", bypassPath)
	}
	stop()
	if err := errors.Join(err, <-sent); err != nil {
		return err
	}
	if err := r.carry(ctx); err != nil {
		return err
	}
	t := r.flow.Tally()
	r.progress(fmt.Sprintf("[3/4] rerouted past n3, with the labels %x: %d packets sent, %d lost", labelsOf(labels), t.Sent, t.Lost))
	return r.capture(ctx, figure1("rerouted", bypassPath, labels))
}

// signal asks for a path and returns each hop's End.XCopd SID with its label.
func (r *connectionRun) signal(ctx context.Context, path []int) (labels []netip.Addr, err error) {
	head := r.Node("n1")
	if _, err := head.Put(ctx, connectionIntents(path)); err != nil {
		return nil, err
	}
	var status *pb.ValueStatus
	if err := awaitMet(ctx, func() (err error) {
		status, err = head.Status(ctx, intent.ConnectionKind.Prefix+"east")
		if c := status.GetConnection(); err == nil && (c.GetState() != pb.ConnectionStatus_UP || len(c.GetHops()) != len(path)) {
			return fmt.Errorf("the connection is not up: %s %s", status.GetError(), status.GetAlarms())
		}
		return err
	}); err != nil {
		return nil, err
	}
	for _, hop := range status.GetConnection().GetHops() {
		in, err := netip.ParseAddr(hop.GetInSid())
		if err != nil {
			return nil, err
		}
		labels = append(labels, in)
	}
	return labels, nil
}

func labelsOf(sids []netip.Addr) []uint32 {
	labels := make([]uint32, len(sids))
	for i, sid := range sids {
		_, labels[i] = intent.SplitLabel(sid)
	}
	return labels
}

var errUnmet = errors.New("waited in vain")

// awaitMet polls until check is nil. Its last error is why the lab fails.
func awaitMet(ctx context.Context, check func() error) error {
	for start := time.Now(); ; {
		err := check()
		if err == nil {
			return nil
		} else if time.Since(start) > giveUp {
			return fmt.Errorf("%w: %w", errUnmet, err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * tick):
		}
	}
}

// carry sends packetsPerPath more, and waits for the last.
func (r *connectionRun) carry(ctx context.Context) error {
	goal := r.flow.Tally().Sent + packetsPerPath
	if err := r.stream(ctx, func() bool { return r.flow.Tally().Sent >= goal }); err != nil {
		return err
	}
	return awaitMet(ctx, func() error {
		if late := r.flow.Tally().InFlight; late > 0 {
			return fmt.Errorf("the last %d packets have not arrived", late)
		}
		return nil
	})
}

// stream sends until done or until ctx ends, and no faster than the path delivers.
func (r *connectionRun) stream(ctx context.Context, done func() bool) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for moved := time.Now(); ctx.Err() == nil && !done(); <-ticker.C {
		if r.flow.Tally().InFlight < ticksInFlight*burst {
			if err := r.flow.Send(burst); err != nil {
				return err
			}
			moved = time.Now()
		} else if time.Since(moved) > giveUp {
			return fmt.Errorf("%w: %w", errUnmet, errStuck)
		}
	}
	return nil
}

// capture adds to the report what the links carried, once that is as expected.
func (r *connectionRun) capture(ctx context.Context, expected []Capture) error {
	for _, want := range expected {
		var got Capture
		err := awaitMet(ctx, func() error {
			if got = r.headers.last(want); got != want {
				return fmt.Errorf("%s from %s to %s has %s, not %s", want.Step, want.From, want.To, got.addresses(), want.addresses())
			}
			return nil
		})
		if r.report.Captures = append(r.report.Captures, got); err != nil {
			return err
		}
	}
	return nil
}

// countLabels waits until the data planes hold one label for each hop of a path
// but the last, and no other.
func (r *connectionRun) countLabels(ctx context.Context, step string, path []int) error {
	counts := LabelCount{Step: step, Labels: map[string]int{}}
	defer func() { r.report.Labels = append(r.report.Labels, counts) }()
	for _, n := range draftPath {
		name, want := nodeName(n), 0
		if i := slices.Index(path, n); i >= 0 && i < len(path)-1 {
			want = 1
		}
		if err := awaitMet(ctx, func() (err error) {
			if counts.Labels[name], err = labelsIn(ctx, r.Node(name)); err == nil && counts.Labels[name] != want {
				return fmt.Errorf("%s has %d labels, not %d", name, counts.Labels[name], want)
			}
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

// labelsIn counts the labels whose counters a node's data plane gives.
func labelsIn(ctx context.Context, n *lab.Node) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+lab.AgentAddress+"/metrics", nil)
	if err != nil {
		return 0, err
	}
	response, err := n.HTTP().Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	if err == nil && !strings.Contains(string(metrics), "\nsixrail_label_counters_up 1\n") {
		err = fmt.Errorf("%s cannot read its labels", n.Name)
	}
	return strings.Count(string(metrics), "\nsixrail_label_packets_total{"), err
}
