package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	"github.com/sixrail/sixrail/agent/internal/store"
)

const storedFile, storedNode, storedNetwork = "testdata/stored.txt", "r1", "metro"

// storedData puts the fixture in etcd, and records what the program reads in it. That
// includes the defaults, which give a stored value its meaning.
func (p *promises) storedData() {
	client := p.load()
	snapshot, err := store.Read(p.Context(), client, storedNode)
	p.must(err)
	var kinds []*intent.Kind
	for _, v := range snapshot.Values {
		if v.Err != nil {
			p.Fatalf("%s in %s: %v", v.Key, storedFile, v.Err)
		}
		kinds = append(kinds, intent.KindOf(v.Item))
		p.add("stored %s: is %s, by %s", v.Key, v.ID, v.Writer)
		p.meaning(v.Key, v.Item.Message())
	}
	for _, k := range intent.Kinds {
		if *update && !slices.Contains(kinds, k) {
			p.Errorf("add one of the %s to %s", k.Name, storedFile)
		}
	}

	statuses, err := store.ReadStatus(p.Context(), client, storedNode)
	p.must(err)
	p.meaning(etcd.NodeStatusKey, statuses.Node)
	for key, status := range statuses.Values {
		p.meaning(etcd.StatusKey(key), status)
	}
	plan, err := record.Read(p.Context(), client, storedNetwork)
	p.must(err)
	p.meaning("the plan", plan.Plan)
}

// load writes the fixture in one transaction, as its writer's record demands.
func (p *promises) load() *clientv3.Client {
	server, err := etcd.Start(p.Context(), etcd.ServerConfig{Dir: p.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	p.must(err)
	client := server.Client()
	p.Cleanup(func() {
		_ = client.Close()
		p.must(server.Close())
	})
	text, err := os.ReadFile(storedFile)
	p.must(err)
	var puts []clientv3.Op
	for line := range strings.Lines(string(text)) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		puts = append(puts, clientv3.OpPut(key, value))
	}
	_, err = client.Txn(p.Context()).Then(puts...).Commit()
	p.must(err)
	return client
}

// meaning has a line for each value in a message, so that a new field adds one.
func (p *promises) meaning(name string, m proto.Message) {
	var tree any
	p.must(json.Unmarshal(document.EncodeValue(m), &tree))
	p.leaves(fmt.Sprintf("stored %s: ", name), tree)
}

func (p *promises) leaves(path string, tree any) {
	switch tree := tree.(type) {
	case map[string]any:
		if len(tree) == 0 {
			p.add("%s is set", path)
		}
		for name, branch := range tree {
			p.leaves(path+"."+name, branch)
		}
	case []any:
		for i, branch := range tree {
			p.leaves(fmt.Sprintf("%s[%d]", path, i), branch)
		}
	default:
		p.add("%s = %v", path, tree)
	}
}
