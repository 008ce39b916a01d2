package soak

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// pieces come and go on each node, each on its own, so that many lack what they need.
// In them $L is the node's locator without its length, and $N a number.
var pieces = []string{
	`vppConfig: {vrfs: [{id: 90$N, protocol: IPV6}]}`,
	`vppConfig: {interfaces: [{name: soak$N, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: ["2001:db8:f:$N::1/64"]}]}`,
	`vppConfig: {routes: [{vrfId: 90$N, dstNetwork: "2001:db8:f1:$N::/64", type: DROP}, {dstNetwork: "2001:db8:f2:$N::/64", nextHopAddr: "2001:db8:f:$N::2", outgoingInterface: soak$N}]}`,
	`vppConfig: {srv6Localsids: [{sid: "$Lf1:$N::", baseEndFunction: {}}, {sid: "$Lf2:$N::", endFunctionDt6: {vrfId: 90$N}}]}`,
	`vppConfig: {srv6Localsids: [{sid: "$Lf3:$N::", endFunctionX: {outgoingInterface: soak$N, nextHop: "2001:db8:f:$N::2"}}]}`,
	`vppConfig: {srv6Localsids: [{sid: "$Lfe$N::", prefixLength: 80, endFunctionM: {}}]}`,
	`sixrailConfig: {mergeFlows: [{name: soak$N, sids: ["$Lfe$N::7"], ordering: {}}]}`,
	`vppConfig: {srv6Policies: [{bsid: "$Lfb:$N::", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["2001:db8:f2:$N::1"]}, {segments: ["2001:db8:f2:$N::2"]}]}]}`,
	`vppConfig: {srv6Steerings: [{name: soak$N, policyBsid: "$Lfb:$N::", l3Traffic: {prefixAddress: "2001:db8:f3:$N::/64"}}]}`,
}

// extras are services that `sixrail apply` adds to the network and takes away. They
// bring monitors, groups, reservations and connections, on the links that carry traffic.
var extras = []string{
	`  - {name: soak-h, type: hitless, bandwidth: 1M, a: {node: n1, prefixes: ["2001:db8:f4:1::/64"]}, b: {node: east, prefixes: ["2001:db8:f4:2::/64"]}}`,
	`  - {name: soak-p, type: protected, bandwidth: 1M, continuity: {interval: 200ms, multiplier: 6}, waitToRestore: 200ms,
     a: {node: west, prefixes: ["2001:db8:f4:3::/64"]}, b: {node: s3, prefixes: ["2001:db8:f4:4::/64"]}}`,
	`  - {name: soak-s, type: strict, bandwidth: 1M, a: {node: n2, prefixes: ["2001:db8:f4:5::/64"]}, b: {node: s1, prefixes: ["2001:db8:f4:6::/64"]}}`,
}

// piece is one of pieces on one node.
type piece struct {
	node *harness.Node
	text []byte
}

// churn adds and removes intents.
type churn struct {
	*soak
	random *rand.Rand
	pieces []piece
}

func newChurn(s *soak, random *rand.Rand) *churn {
	c := &churn{soak: s, random: random}
	for _, n := range s.Lab.Network.Plan.GetNodes() {
		locator := strings.TrimSuffix(n.GetLocator(), ":/64")
		for _, text := range pieces {
			for _, number := range []string{"1", "2"} {
				c.pieces = append(c.pieces, piece{s.Node(n.GetName()), []byte(strings.NewReplacer("$L", locator, "$N", number).Replace(text))})
			}
		}
	}
	return c
}

func (p piece) set(ctx context.Context, present bool) (err error) {
	if present {
		_, err = p.node.Node.Put(ctx, p.text)
	} else {
		_, err = p.node.Delete(ctx, p.text)
	}
	return err
}

// apply makes the network the lab's own with the extras whose bits are set.
func (c *churn) apply(ctx context.Context, chosen int) error {
	file := c.file
	for i, service := range extras {
		if chosen>>i&1 == 1 {
			file += service + "\n"
		}
	}
	n := c.routers[0]
	cmd := n.Command(ctx, "sixrail", "apply", "-f", "-", "--etcd", strings.Join(c.Client.Endpoints(), ","))
	var out strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(file), &out, &out
	if err := n.Do(cmd.Run); err != nil {
		return fmt.Errorf("sixrail apply: %w: %s", err, out.String())
	}
	return nil
}

func (c *churn) setAll(present bool) {
	for _, p := range c.pieces {
		c.await("a write", func(ctx context.Context) error { return p.set(ctx, present) })
	}
	chosen := 0
	if present {
		chosen = 1<<len(extras) - 1
	}
	c.await("the network to be applied", func(ctx context.Context) error { return c.apply(ctx, chosen) })
}

// warmUp has everything in force once, and takes it away.
func (c *churn) warmUp() {
	c.setAll(true)
	c.checkIntents()
	c.clear()
	c.checkIntents()
}

func (c *churn) clear() { c.setAll(false) }

// run writes until ctx ends. A write may fail, or be cut short, since etcd and the
// agents are being broken.
func (c *churn) run(ctx context.Context) {
	try := func(kind string, timeout time.Duration, write func(context.Context) error) {
		ctx, cancel := context.WithTimeout(c.Context(), timeout)
		defer cancel()
		if write(ctx) != nil {
			kind += ", failed"
		}
		c.count(kind)
	}
	var planning sync.WaitGroup
	defer planning.Wait()
	planner := rand.New(rand.NewPCG(c.random.Uint64(), 0))
	planning.Go(func() {
		for sleep(ctx, between(planner, 2*time.Second, 10*time.Second)) {
			try("network applied", 20*time.Second, func(ctx context.Context) error { return c.apply(ctx, planner.IntN(1<<len(extras))) })
		}
	})
	for sleep(ctx, between(c.random, 0, 400*time.Millisecond)) {
		try("intents written or deleted", 3*time.Second, func(ctx context.Context) error { return pick(c.random, c.pieces).set(ctx, c.random.IntN(3) > 0) })
	}
}
