package soak

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// checkIntents waits until each node has a status for just the values in etcd. It then
// reads the data plane back, which must hold just those that are not PENDING.
func (s *soak) checkIntents() {
	for _, n := range s.routers {
		s.await(n.Name+" to equal its intents", func(ctx context.Context) error {
			inForce, err := s.settled(ctx, n)
			if err != nil {
				return err
			}
			wanted, err := s.view(n, "NB")
			if err != nil {
				return err
			}
			maps.DeleteFunc(wanted, func(key string, _ any) bool { return !inForce[key] })
			if len(wanted) != len(inForce) {
				return fmt.Errorf("the agent wants %d values, and etcd has %d in force", len(wanted), len(inForce))
			}
			held, err := s.view(n, "SB")
			if err != nil {
				return err
			}
			// Reading back repairs what it finds, so a difference gets no second try.
			if diff := cmp.Diff(wanted, held, unasked); diff != "" {
				s.Errorf("%s differs from its intents (-wanted +held):\n%s", n.Name, diff)
			}
			return nil
		})
	}
}

// unasked leaves out what an interface is found to have where its intent says nothing.
var unasked = cmp.FilterPath(func(path cmp.Path) bool {
	field, ok := path.Last().(cmp.MapIndex)
	if !ok {
		return false
	}
	wanted, _ := field.Values()
	return !wanted.IsValid() && slices.Contains([]string{"mtu", "physAddress"}, field.Key().String())
}, cmp.Ignore())

// settled returns the keys that are CONFIGURED, if all the others are PENDING.
func (s *soak) settled(ctx context.Context, n *harness.Node) (map[string]bool, error) {
	values, err := s.Client.Get(ctx, n.Prefix()+"config/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	statuses, err := s.Client.Get(ctx, n.Prefix()+"config-status/", clientv3.WithPrefix(), clientv3.WithCountOnly())
	if err != nil || statuses.Count != values.Count {
		return nil, errors.Join(err, errors.New("the statuses are not those of the values"))
	}
	inForce := map[string]bool{}
	for _, pair := range values.Kvs {
		key := strings.TrimPrefix(string(pair.GetKey()), n.Prefix())
		switch status, err := n.Node.Status(ctx, key); {
		case err != nil:
			return nil, err
		case status.GetState() == pb.ValueState_CONFIGURED:
			inForce[key] = true
		case status.GetState() != pb.ValueState_PENDING:
			return nil, fmt.Errorf("%s has %v", key, status)
		}
	}
	return inForce, nil
}

func (s *soak) view(n *harness.Node, view string) (map[string]any, error) {
	var list []struct {
		Key   string
		Value any
	}
	code, body := n.Request(s, http.MethodGet, "/scheduler/dump?key-prefix=config/&view="+view, "")
	if code != http.StatusOK {
		return nil, fmt.Errorf("the view %s: %d %s", view, code, body)
	}
	harness.Must(s, json.Unmarshal([]byte(body), &list))
	values := map[string]any{}
	for _, v := range list {
		values[v.Key] = v.Value
	}
	return values, nil
}
