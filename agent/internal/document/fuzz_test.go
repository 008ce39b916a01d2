package document

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// storedIntents returns a value of every kind, by its key.
func storedIntents(f *testing.F) (pairs [][2]string) {
	text, err := os.ReadFile("../compat/testdata/stored.txt")
	if err != nil {
		f.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		whole, value, _ := strings.Cut(line, " ")
		if _, key, _ := etcd.Split(whole); strings.HasPrefix(key, etcd.ConfigPrefix) {
			pairs = append(pairs, [2]string{key, value})
		}
	}
	return pairs
}

// survivesEtcd demands that an item is the same after it has been stored and read.
func survivesEtcd(t *testing.T, item intent.Item) {
	item.Relations()
	stored := EncodeValue(item.Message())
	if again, err := DecodeIntent(item.Key(), stored); err != nil || !intent.Equal(again, item) {
		t.Errorf("%+v is stored as %s under %s, and comes back as %+v, %v", item, stored, item.Key(), again, err)
	}
}

// FuzzDecodeIntent takes any key and value, as any client may write them to etcd.
func FuzzDecodeIntent(f *testing.F) {
	for _, pair := range storedIntents(f) {
		f.Add(pair[0], []byte(pair[1]))
	}
	f.Add("config/sixrail/v1/probe/p", []byte("{name: p, segments: [a::1, a::2], interval: 1m30s}"))
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		item, err := DecodeIntent(key, value)
		switch {
		case err != nil && (item != nil || len(err.Problems) == 0 || err.Error() == ""):
			t.Errorf("the error %+v comes with an item, or without a cause", err)
		case err == nil:
			survivesEtcd(t, item)
		}
	})
}

// FuzzLoad takes any file.
func FuzzLoad(f *testing.F) {
	for _, pair := range storedIntents(f) {
		kind, value := intent.KindOfKey(pair[0]), pair[1]
		if !kind.Singleton() {
			value = "[" + value + "]"
		}
		f.Add([]byte(string(kind.Section) + ":\n  " + string(kind.Field) + ": " + value))
	}
	f.Add([]byte("label: a\nvppConfig:\n  vrfs:\n    - &red {id: 0x7}\n    - {<<: *red, protocol: IPV6}\n---\nlabel: b\n"))
	f.Add([]byte(`[{"label": "a"}, {"sixrailConfig": {"ach6": {"endToEndOption": 29}}}]`))
	f.Fuzz(func(t *testing.T, file []byte) {
		nodes, err := Load("file", bytes.NewReader(file), "vpp1")
		if err != nil {
			if report, ok := errors.AsType[*Error](err); !ok || len(report.Problems) == 0 || report.Error() == "" {
				t.Errorf("the error %v names no problem", err)
			}
			return
		}
		for _, node := range nodes {
			if err := etcd.CheckLabel(node.Label); err != nil {
				t.Error(err)
			}
			for _, in := range node.Intents {
				survivesEtcd(t, in.Item)
			}
		}
	})
}
