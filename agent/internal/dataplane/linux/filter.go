package linux

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// filter is the driver's part of nftables. The kernel ties its tables to the
// socket: nobody else can change or flush them, and they go when the agent does.
type filter struct {
	*nftables.Conn
	socket *netlink.Conn
	// writes is set if rules may write to packets, which some kernels forbid in a user namespace.
	writes bool
}

var (
	ingressTable = &nftables.Table{Name: "sixrail", Family: nftables.TableFamilyNetdev}
	forwardTable = &nftables.Table{Name: "sixrail", Family: nftables.TableFamilyINet}

	edgeCounter     = &nftables.CounterObj{Table: ingressTable, Name: "domain_edge"}
	loopCounter     = &nftables.CounterObj{Table: forwardTable, Name: "loop"}
	intruderCounter = &nftables.CounterObj{Table: ingressTable, Name: "port_excess"}
	segmentsCounter = &nftables.CounterObj{Table: forwardTable, Name: "segments_left"}
	payloadCounter  = &nftables.CounterObj{Table: forwardTable, Name: "upper_layer"}

	dropCounters = map[*nftables.CounterObj]core.Counter{
		edgeCounter: core.DropDomainEdge, loopCounter: core.DropPolicyLoop, intruderCounter: core.DropPortExcess,
		segmentsCounter: core.DropSegmentsLeft, payloadCounter: core.DropUpperLayer,
	}
)

var errPrivileges = fmt.Errorf("the Linux data plane needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root or in a user namespace: %w", unix.EPERM)

// filterPriority puts the chains after the host's own firewall.
const filterPriority = 100

func openFilter() (filter, error) {
	var socket *netlink.Conn
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
		socket = c
		// Without this every acknowledgement quotes its request.
		// A batch's answers all come at once, and the host's default buffer may be small.
		return errors.Join(c.SetOption(netlink.CapAcknowledge, true), c.SetReadBuffer(netlinkBuffer))
	}))
	if err != nil {
		return filter{}, fmt.Errorf("opening nftables: %w", err)
	}
	f := filter{Conn: conn, socket: socket}
	for _, table := range []*nftables.Table{ingressTable, forwardTable} {
		if err := createOwnedTable(socket, table); err != nil {
			return filter{}, errors.Join(f.explain(table, err), f.CloseLasting())
		}
	}
	for counter := range dropCounters {
		f.AddObj(counter)
	}
	if err := f.setChain(hostChain("srh", nftables.ChainHookInput), srhRules()...); err != nil {
		return filter{}, errors.Join(err, f.CloseLasting())
	}
	forward := hostChain("loop", nftables.ChainHookForward)
	if f.writes = f.setChain(forward, loopRule(), topRule()) == nil; !f.writes {
		if err := f.setChain(forward, loopRule()); err != nil {
			return filter{}, errors.Join(err, f.CloseLasting())
		}
	}
	return f, nil
}

// Flush sends the batch. The library reads one answer for each message, or up to
// the first EPERM, but a batch that fails as a whole has one more or only one. What is
// left would be taken for the next batch's, and what is missing be awaited for ever.
func (f filter) Flush() error {
	const longestWait = 30 * time.Second
	return errors.Join(f.socket.SetReadDeadline(time.Now().Add(longestWait)), f.Conn.Flush(), f.socket.SetReadDeadline(time.Time{}), discardWaiting(f.socket))
}

// createOwnedTable does without the library, which cannot set a table's flags.
func createOwnedTable(socket *netlink.Conn, t *nftables.Table) error {
	const ownerFlag = 2
	batch := []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
	_, err := socket.SendMessages([]netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: batch},
		{
			Header: netlink.Header{
				Type:  unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWTABLE,
				Flags: netlink.Request | netlink.Acknowledge | netlink.Create | netlink.Excl,
			},
			Data: message{byte(t.Family), unix.NFNETLINK_V0, 0, 0}.
				text(unix.NFTA_TABLE_NAME, t.Name).
				bytes(unix.NFTA_TABLE_FLAGS, binary.BigEndian.AppendUint32(nil, ownerFlag)),
		},
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: batch},
	})
	if err == nil {
		_, err = socket.Receive()
	}
	return err
}

func (f filter) explain(t *nftables.Table, err error) error {
	if found, _ := f.ListTableOfFamily(t.Name, t.Family); found != nil {
		return fmt.Errorf("another agent runs the Linux data plane in this network namespace (it holds the nftables table %q); stop it first", t.Name)
	}
	if errors.Is(err, unix.EPERM) {
		return errPrivileges
	}
	return fmt.Errorf("the Linux data plane needs Linux 5.19 or later, with nftables: %w", err)
}

func linkChain(l *link, prefix string, hook *nftables.ChainHook) *nftables.Chain {
	return &nftables.Chain{
		Table: ingressTable, Name: prefix + strconv.Itoa(l.index), Type: nftables.ChainTypeFilter,
		Hooknum: hook, Priority: nftables.ChainPriorityRef(filterPriority), Device: l.name,
	}
}

func ingressChain(l *link) *nftables.Chain { return linkChain(l, "link", nftables.ChainHookIngress) }

func egressChain(l *link) *nftables.Chain { return linkChain(l, "out", nftables.ChainHookEgress) }

func hostChain(name string, hook *nftables.ChainHook) *nftables.Chain {
	return &nftables.Chain{
		Table: forwardTable, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityRef(filterPriority),
	}
}

// setChain replaces the rules of a chain, in one step.
func (f filter) setChain(chain *nftables.Chain, rules ...rule) error {
	f.FlushChain(f.AddChain(chain))
	for _, r := range rules {
		f.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: r})
	}
	if err := f.Flush(); err != nil {
		return fmt.Errorf("setting the nftables rules of %s, which need nft_fib_netdev, nft_dup_netdev and the egress hook: %w",
			cmp.Or(chain.Device, "the host"), err)
	}
	return nil
}

func (f filter) deleteChain(chain *nftables.Chain) error {
	f.DelChain(chain)
	if err := ignoreGone(f.Flush()); err != nil {
		return fmt.Errorf("deleting the nftables rules of %s: %w", chain.Device, err)
	}
	return nil
}

func (f filter) count(c *nftables.CounterObj) (uint64, error) {
	found, err := f.GetObject(c)
	if counter, ok := found.(*nftables.CounterObj); ok && err == nil {
		return counter.Packets, nil
	}
	return 0, fmt.Errorf("reading the nftables counter %s: %w", c.Name, err)
}
