package agent

import (
	"context"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/reconcile"
)

const countInterval, waitPerKey = 2 * time.Second, 100 * time.Microsecond

// census is what a watch has told of the number of keys. It is held against etcd's
// own count, because etcd 3.4 and 3.5 can lose a deletion without a word: they
// accept a watch from the very revision that was compacted, and have dropped that
// revision's deletions.
type census struct {
	revision, keys int64
	// doubted is set by a count that differs, until the watch brings anything.
	doubted bool
}

func (c *census) add(v reconcile.Value) {
	c.revision, c.doubted = v.Revision, false
	switch {
	case v.Deleted:
		c.keys--
	case v.Created == v.Revision:
		c.keys++
	}
}

// confirm takes etcd's count. One that differs may only be ahead of the watch, so it
// takes two in a row, with a silent watch between them, to fail.
func (c *census) confirm(keys int64) bool {
	again := c.doubted
	c.doubted = keys != c.keys
	return !c.doubted || !again
}

// count has etcd count the intents from time to time, until ctx ends. That walks its
// index, so a node with more keys asks less often.
func (a *agent) count(ctx context.Context, client *clientv3.Client, counts chan<- int64) {
	for wait := countInterval; sleep(ctx, wait); {
		countCtx, cancel := context.WithTimeout(ctx, probeTimeout)
		reply, err := client.Get(countCtx, a.configPrefix(), clientv3.WithPrefix(), clientv3.WithCountOnly())
		if cancel(); err != nil {
			// The probe reports an etcd that is away.
			continue
		}
		wait = countInterval + time.Duration(reply.Count)*waitPerKey
		select {
		case counts <- reply.Count:
		case <-ctx.Done():
		}
	}
}
