package store_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func connect(t testing.TB, endpoint string) *clientv3.Client {
	t.Helper()
	client, err := etcd.Connect(t.Context(), etcd.Config{Endpoints: []string{endpoint}, DialTimeout: etcd.Duration(time.Minute)})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func embedded(t testing.TB) *clientv3.Client {
	t.Helper()
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return connect(t, server.Endpoint())
}

// external runs the installed etcd with its default limits, on sockets in a
// folder of its own.
func external(t testing.TB) *clientv3.Client {
	t.Helper()
	if _, err := exec.LookPath("etcd"); err != nil {
		t.Skip("etcd is not on PATH")
	}
	// etcd names a socket like a host and port.
	clients, peers := net.JoinHostPort("localhost", "1"), net.JoinHostPort("localhost", "2")
	cmd := exec.CommandContext(t.Context(), "etcd", "--listen-client-urls", "unix://"+clients, "--advertise-client-urls", "unix://"+clients,
		"--listen-peer-urls", "unix://"+peers, "--heartbeat-interval", "20", "--election-timeout", "200")
	cmd.Dir = t.TempDir()
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return connect(t, filepath.Join(cmd.Dir, clients))
}

// node is one label in an etcd.
type node struct {
	testing.TB
	client *clientv3.Client
	label  string
}

func (n node) load(text string) []*document.Node {
	n.Helper()
	nodes, err := document.Load("f", strings.NewReader(text), n.label)
	must(n, err)
	return nodes
}

// apply checks that Diff foresees what Apply does, and returns that.
func (n node) apply(text string, o store.Options) []string {
	n.Helper()
	foreseen, err := store.Diff(n.Context(), n.client, n.load(text), o)
	must(n, err)
	changes, err := store.Apply(n.Context(), n.client, n.load(text), o)
	must(n, err)
	n.want(describe(changes), describe(foreseen)...)
	if slices.ContainsFunc(changes, func(c *store.Change) bool { return c.Revision == 0 }) {
		n.Error("a change has no revision")
	}
	return describe(changes)
}

func describe(changes []*store.Change) (lines []string) {
	for _, c := range changes {
		lines = append(lines, string(c.Action)+" "+intent.Describe(c.Key))
	}
	return lines
}

func (n node) want(got []string, want ...string) {
	n.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		n.Errorf("%.2000s", diff)
	}
}

func (n node) put(key, value string) {
	n.Helper()
	_, err := n.client.Put(n.Context(), etcd.Prefix(n.label)+key, value)
	must(n, err)
}

func (n node) get(prefix string) *clientv3.GetResponse {
	n.Helper()
	reply, err := n.client.Get(n.Context(), etcd.Prefix(n.label)+prefix, clientv3.WithPrefix())
	must(n, err)
	return reply
}

func (n node) revision() int64 { return n.get("none").Header.GetRevision() }

// sids lists the SIDs by the ends of their keys.
func (n node) sids() (names []string) {
	for _, pair := range n.get(intent.LocalSIDKind.Prefix).Kvs {
		names = append(names, filepath.Base(string(pair.GetKey())))
	}
	return names
}

func (n node) putSID(spelling string) {
	n.put(intent.LocalSIDKind.Prefix+spelling, `{"sid": "`+spelling+`", "baseEndFunction": {}}`)
}

// sids makes a file of End SIDs.
func sids(addresses ...string) string {
	var text strings.Builder
	text.WriteString("vppConfig:\n  srv6Localsids:\n")
	for _, a := range addresses {
		text.WriteString("  - {sid: " + a + ", baseEndFunction: {}}\n")
	}
	return text.String()
}

func addresses(n int) []string {
	list := make([]string, n)
	for i := range list {
		list[i] = fmt.Sprintf("a::%x:%x", 1+i>>16, i&0xffff)
	}
	return list
}

var rest, restReplace = store.Options{Writer: "rest"}, store.Options{Writer: "rest", Replace: true}

func TestStore(t *testing.T) {
	for server, start := range map[string]func(testing.TB) *clientv3.Client{"embedded": embedded, "external": external} {
		t.Run(server, func(t *testing.T) {
			client := start(t)
			for name, story := range map[string]func(node){
				"normalises": normalises, "replaces": replaces, "conflicts": conflicts, "secrets": secrets,
				"deletes": deletes, "races": races, "large": func(n node) { large(n, server == "embedded") },
			} {
				t.Run(name, func(t *testing.T) { story(node{t, client, name}) })
			}
			labels, err := store.Labels(t.Context(), client)
			must(t, err)
			node{TB: t}.want(labels, "conflicts", "deletes", "large", "normalises", "races", "replaces", "secrets")
		})
	}
}

func normalises(n node) {
	n.putSID("A::")
	n.putSID("a:0::")
	n.putSID("b::")
	n.put(intent.LocalSIDKind.Prefix+"C::", "nonsense")
	file := sids("0A::", "b::", "c::", "d::") + "  vrfs: [{id: 1}]"
	n.want(n.apply(file, store.Options{}),
		"create vrfs id/1/protocol/IPV4", "update sids a::", "unchanged sids b::", "update sids c::", "create sids d::")
	n.want(n.sids(), "a::", "b::", "c::", "d::")
	n.want([]string{string(n.get(intent.LocalSIDKind.Prefix + "a::").Kvs[0].GetValue())}, `{"sid":"a::","baseEndFunction":{}}`)
	before := n.revision()
	if n.apply(file, rest); n.revision() != before {
		n.Error("applying the same file wrote something")
	}
}

func replaces(n node) {
	n.putSID("1::")
	n.apply(sids("1::", "2::", "3::", "4::"), rest)
	n.apply(sids("5::", "6::"), rest)
	n.apply(sids("7::"), store.Options{Writer: "config"})
	// Writing the same value again takes it over, by any means.
	n.putSID("3::")
	n.want(n.apply(sids("4::"), store.Options{}), "unchanged sids 4::")
	n.want(n.apply(sids("6::", "8::"), restReplace), "unchanged sids 6::", "create sids 8::", "delete sids 2::", "delete sids 5::")
	n.want(n.sids(), "1::", "3::", "4::", "6::", "7::", "8::")
	n.want(n.apply(`{}`, restReplace), "delete sids 6::", "delete sids 8::")
	if records := n.get("writer/").Kvs; len(records) != 1 {
		n.Errorf("the records are %v, want only that of 7::", records)
	}
}

func conflicts(n node) {
	const wide = `vppConfig: {srv6Localsids: [{sid: a::, prefixLength: 80, endFunctionM: {}}]}`
	n.apply(wide, rest)
	before := n.revision()
	_, err := store.Apply(n.Context(), n.client, n.load("label: other\n"+sids("b::")+"---\n"+sids("b::", "a::1")), rest)
	const want = "f:9: vppConfig.srv6Localsids[1]: conflict: address a::1 overlaps address a::/80 of sids a::, which is stored for conflicts"
	if _, ok := errors.AsType[*document.Error](err); !ok || !strings.HasPrefix(err.Error(), want) || n.revision() != before {
		n.Errorf("got %v and %d writes", err, n.revision()-before)
	}
	// A value that lost a conflict does not stand in the winner's way.
	n.putSID("a::2")
	n.want(n.apply(wide, rest), "unchanged sids a::")
	// Nor does one that the same write changes or drops.
	n.want(n.apply(sids("a::1"), restReplace), "create sids a::1", "delete sids a::")
}

func secrets(n node) {
	const file = `vppConfig: {interfaces: [{name: m, type: MEMIF, mtu: %d, memif: {secret: "%s"}}]}`
	if _, err := store.Apply(n.Context(), n.client, n.load(fmt.Sprintf(file, 0, intent.Redaction)), rest); err == nil {
		n.Error("a redacted secret was stored")
	}
	n.apply(fmt.Sprintf(file, 0, "sesame"), rest)
	snapshot, err := store.Read(n.Context(), n.client, n.label)
	must(n, err)
	shown := string(document.EncodeValue(snapshot.Config()))
	n.want(n.apply(shown, rest), "unchanged interfaces m")
	n.want(n.apply(fmt.Sprintf(file, 1400, intent.Redaction), rest), "update interfaces m")
	if stored := string(n.get(etcd.ConfigPrefix).Kvs[0].GetValue()); strings.Contains(shown, "sesame") || !strings.Contains(stored, "sesame") {
		n.Errorf("%s is shown and %s stored", shown, stored)
	}
}

func deletes(n node) {
	n.putSID("A::")
	n.putSID("a::")
	n.putSID("a::1")
	n.put(intent.LocalSIDKind.Prefix+"junk", "junk")
	var keys []string
	for _, name := range []string{"a:0::", "a::", "junk", "absent"} {
		keys = append(keys, intent.LocalSIDKind.Prefix+name)
	}
	changes, err := store.Delete(n.Context(), n.client, []store.Target{{Label: n.label, Keys: keys}}, store.Options{})
	must(n, err)
	n.want(describe(changes), "unchanged sids absent", "delete sids a::", "delete sids junk")
	n.want(n.sids(), "a::1")
}

// meddler lets another writer in before each transaction.
type meddler struct {
	clientv3.KV
	before func()
}

func (m meddler) Txn(ctx context.Context) clientv3.Txn {
	m.before()
	return m.KV.Txn(ctx)
}

func races(n node) {
	// The first transaction reads and the second writes.
	var calls int
	kv := meddler{n.client, func() {
		if calls++; calls == 2 {
			n.putSID("a::1")
		}
	}}
	_, err := store.Apply(n.Context(), kv, n.load(`vppConfig: {srv6Localsids: [{sid: a::, prefixLength: 80, endFunctionM: {}}]}`), rest)
	if _, ok := errors.AsType[*document.Error](err); !ok {
		n.Errorf("a conflict that arose after the check gave %v", err)
	}

	// A writer that never rests cannot starve a write, and keeps what it takes at the last moment.
	n.apply(sids("b::", "c::"), rest)
	calls, kv.before = 0, func() {
		if n.putSID("a::1"); calls == 7 {
			n.putSID("b::")
		}
		calls++
	}
	_, err = store.Apply(n.Context(), kv, n.load(sids("d::")), restReplace)
	must(n, err)
	n.want(n.sids(), "a::1", "b::", "d::")
}

func large(n node, atomic bool) {
	write := func(text string, changes int) {
		n.Helper()
		o, before, reported := restReplace, n.revision(), 0
		o.Progress = func(done, total int) {
			if reported = done; total != changes {
				n.Errorf("the total is %d, want %d", total, changes)
			}
		}
		n.apply(text, o)
		if transactions := n.revision() - before; transactions == 1 != atomic || reported != changes {
			n.Errorf("%d of %d changes took %d transactions", reported, changes, transactions)
		}
	}
	all := addresses(1500)
	write(sids(all[:1000]...), 1000)
	write(sids(all[500:]...), 1000)
	n.want(n.sids(), slices.Sorted(slices.Values(all[500:]))...)

	// Few values, but more bytes than one request may have.
	var file strings.Builder
	file.WriteString("x-list: &l {segments: [" + strings.Repeat("2001:db8:1111:2222:3333:4444:5555:6666,", 16) + "]}\n")
	file.WriteString(sids(all[500:]...) + "  srv6Policies:\n")
	for i := range 120 {
		fmt.Fprintf(&file, "  - {bsid: b::%x, segmentLists: [%s]}\n", i, strings.Repeat("*l,", 32))
	}
	write(file.String(), 120)
	write(sids("a::"), 1121)
	if keys := n.get("").Kvs; len(keys) != 2 {
		n.Errorf("%d keys are left, want one SID and its writer's record", len(keys))
	}
}

// failing answers one transaction with each of its errors, and passes on the rest.
type failing struct {
	clientv3.KV
	errs []error
}

func (f *failing) Txn(ctx context.Context) clientv3.Txn {
	txn := f.KV.Txn(ctx)
	if len(f.errs) > 0 {
		txn, f.errs = failedTxn{txn, f.errs[0]}, f.errs[1:]
	}
	return txn
}

type failedTxn struct {
	clientv3.Txn
	err error
}

func (t failedTxn) Then(...clientv3.Op) clientv3.Txn { return t }

func (t failedTxn) Commit() (*clientv3.TxnResponse, error) { return nil, t.err }

func TestAwaitOutlastsAnElectionButNotARefusal(t *testing.T) {
	n := node{t, embedded(t), "n"}
	n.put(etcd.NodeStatusKey, `{"ready": true}`)
	n.client.KV = &failing{n.client.KV, []error{rpctypes.ErrPermissionDenied, rpctypes.ErrLeaderChanged}}
	if _, err := store.Await(t.Context(), n.client, n.label, nil, func(int) {}); !errors.Is(err, rpctypes.ErrPermissionDenied) {
		t.Errorf("a refusal gave %v", err)
	}
	status, err := store.Await(t.Context(), n.client, n.label, nil, func(int) {})
	if err != nil || !status.Node.GetReady() {
		t.Errorf("an election gave %v, %v", status, err)
	}
}

// BenchmarkApply writes 100,000 SIDs, and then changes one of them.
func BenchmarkApply(b *testing.B) {
	client := embedded(b)
	for i := 0; b.Loop(); i++ {
		n := node{b, client, fmt.Sprint(i)}
		for _, c := range []struct {
			unit  string
			nodes []*document.Node
		}{{"s/100k", n.load(sids(addresses(100_000)...))}, {"s/one-more", n.load(sids("b::"))}} {
			start := time.Now()
			_, err := store.Apply(b.Context(), client, c.nodes, rest)
			must(b, err)
			b.ReportMetric(time.Since(start).Seconds(), c.unit)
		}
	}
}
