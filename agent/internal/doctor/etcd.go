package doctor

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
)

const etcdTimeout = 5 * time.Second

func checkEtcd(ctx context.Context, endpoints []string, label string) Check {
	check := Check{Name: "etcd", NeededFor: agents}
	config, err := etcd.LoadConfig(endpoints)
	if err != nil {
		return check.judge("", err, "correct the file that ETCD_CONFIG names")
	}
	remedy := "start etcd, or correct --etcd, ETCD_ENDPOINTS or the file that ETCD_CONFIG names"
	if len(config.Endpoints) == 0 {
		conn, err := (&net.Dialer{Timeout: etcdTimeout}).DialContext(ctx, "tcp", etcd.DefaultAddress)
		if err != nil {
			return check.judge("none is named, so the agent runs its own at "+etcd.DefaultAddress, nil, "")
		}
		conn.Close()
		remedy = "something else has the port of the agent's own etcd: stop that, or move the agent's with --etcd-listen"
	}
	client, err := etcd.Connect(ctx, config)
	if err != nil {
		return check.judge("", err, remedy)
	}
	defer client.Close()
	detail, remedy, err := tryEtcd(ctx, client, label)
	if len(config.Endpoints) == 0 {
		detail += "; unless that is a running agent's own, name it with --etcd"
	}
	return check.judge(detail, err, remedy)
}

func tryEtcd(ctx context.Context, client *clientv3.Client, label string) (detail, remedy string, err error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	where, prefix := strings.Join(client.Endpoints(), ", "), etcd.Prefix(label)
	// The put is never made, but etcd checks the right to make it. It needs a quorum too.
	key := prefix + etcd.NodeStatusKey
	_, err = client.Txn(ctx).If(clientv3.Compare(clientv3.Version(key), "<", 0)).Then(clientv3.OpPut(key, "")).Commit()
	switch {
	case errors.Is(err, rpctypes.ErrPermissionDenied) || errors.Is(err, rpctypes.ErrUserEmpty):
		return "", "name a user in the file of ETCD_CONFIG, and grant its role readwrite on the prefix", fmt.Errorf("%s in etcd at %s: %w", prefix, where, err)
	case errors.Is(err, rpctypes.ErrNoSpace):
		return "", "compact and defragment etcd, then: etcdctl alarm disarm", fmt.Errorf("etcd at %s: %w", where, err)
	case err != nil:
		return "", "start more than half of its members; see etcdctl endpoint status --cluster", fmt.Errorf("etcd at %s takes no writes: %w", where, err)
	}
	// Only an administrator may ask some servers for their version.
	status, _ := client.Status(ctx, client.Endpoints()[0])
	if status == nil {
		return where, "", nil
	} else if before(status.Version, 3, 4) {
		return "", "upgrade it to 3.4 or later", fmt.Errorf("etcd at %s is version %s", where, status.Version)
	}
	return status.Version + " at " + where, "", nil
}
