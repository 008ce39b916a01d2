package cli

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestProgressShowsOnlyWhenSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		p := startProgress(&out)
		for i, lasts := range []time.Duration{900 * time.Millisecond, 3 * time.Second, time.Second} {
			p.set("step %d", i)
			time.Sleep(lasts)
		}
		p.stop()
		if got := out.String(); got != "step 1\nstep 2\n" {
			t.Errorf("got %q", got)
		}
	})
}

func TestStatusShowsAlarmsAndRefusedRemovals(t *testing.T) {
	flows := intent.MergeFlowKind.Prefix
	snapshot := &store.Snapshot{Label: "n", Values: []*store.Value{
		{Key: flows + "well", Revision: 2}, {Key: flows + "alone", Revision: 2}, {Key: flows + "new", Revision: 3},
	}}
	status := &store.Status{Node: &pb.NodeStatus{Ready: true}, Values: map[string]*pb.ValueStatus{
		flows + "well":  {State: pb.ValueState_CONFIGURED, Revision: 2},
		flows + "alone": {State: pb.ValueState_CONFIGURED, Revision: 2, Alarms: []string{"one path"}},
		flows + "new":   {State: pb.ValueState_CONFIGURED, Revision: 2},
		flows + "stuck": {State: pb.ValueState_RETRYING, Revision: 2, Error: "busy"},
	}}
	report := statusReport{Nodes: []nodeReport{newNodeReport(snapshot, status)}}
	var out strings.Builder
	if err := writeTable(&out, report.table); err != nil {
		t.Fatal(err)
	}
	const want = `
NODE  KIND   NAME   STATE       DETAIL
n     flows  alone  CONFIGURED  alarm: one path
n     flows  new    UNREPORTED
n     flows  stuck  RETRYING    busy
`
	if !strings.HasSuffix(out.String(), want) || report.check() == nil {
		t.Errorf("got\n%s\nand %v", &out, report.check())
	}
}
