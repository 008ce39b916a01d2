package linux

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// filter is the driver's part of nftables. The kernel ties its tables to the
// socket: nobody else can change or flush them, and they go when the agent does.
type filter struct{ *nftables.Conn }

var (
	ingressTable = &nftables.Table{Name: "sixrail", Family: nftables.TableFamilyNetdev}
	forwardTable = &nftables.Table{Name: "sixrail", Family: nftables.TableFamilyINet}

	edgeCounter = &nftables.CounterObj{Table: ingressTable, Name: "domain_edge"}
	loopCounter = &nftables.CounterObj{Table: forwardTable, Name: "loop"}
)

// filterPriority puts the chains after the host's own firewall.
const filterPriority = 100

type rule = []expr.Any

func openFilter() (filter, error) {
	var socket *netlink.Conn
	conn, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(c *netlink.Conn) error {
		socket = c
		// Without this every acknowledgement quotes its request.
		return c.SetOption(netlink.CapAcknowledge, true)
	}))
	if err != nil {
		return filter{}, fmt.Errorf("opening nftables: %w", err)
	}
	f := filter{conn}
	for _, table := range []*nftables.Table{ingressTable, forwardTable} {
		if err := createOwnedTable(socket, table); err != nil {
			return filter{}, errors.Join(f.explain(table, err), f.CloseLasting())
		}
	}
	f.AddObj(edgeCounter)
	f.AddObj(loopCounter)
	// The forwarder follows a packet through SIDs and policies itself, and counts
	// the steps. One that the kernel would hand back has escaped that count.
	f.AddRule(&nftables.Rule{
		Table: forwardTable,
		Chain: f.AddChain(&nftables.Chain{
			Table: forwardTable, Name: "loop", Type: nftables.ChainTypeFilter,
			Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityRef(filterPriority),
		}),
		Exprs: slices.Concat(metaIs(expr.MetaKeyOIFGROUP, word(tapGroup)), metaIs(expr.MetaKeyIIFGROUP, word(tapGroup)), countAndDrop(loopCounter)),
	})
	if err := f.Flush(); err != nil {
		return filter{}, errors.Join(fmt.Errorf("filling the nftables tables: %w", err), f.CloseLasting())
	}
	return f, nil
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
		return fmt.Errorf("the Linux data plane needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root or in a user namespace: %w", unix.EPERM)
	}
	return fmt.Errorf("the Linux data plane needs Linux 5.18 or later, with nftables: %w", err)
}

func ingressChain(l *link) *nftables.Chain {
	return &nftables.Chain{
		Table: ingressTable, Name: "link" + strconv.Itoa(l.index), Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityRef(filterPriority), Device: l.name,
	}
}

// setIngress replaces the rules for what arrives on a link, in one step.
func (f filter) setIngress(l *link, rules ...rule) error {
	chain := f.AddChain(ingressChain(l))
	f.FlushChain(chain)
	for _, r := range rules {
		f.AddRule(&nftables.Rule{Table: ingressTable, Chain: chain, Exprs: r})
	}
	if err := f.Flush(); err != nil {
		return fmt.Errorf("setting the nftables rules of %s, which need nft_fib_netdev and nft_dup_netdev: %w", l.name, err)
	}
	return nil
}

func (f filter) deleteIngress(l *link) error {
	f.DelChain(ingressChain(l))
	if err := ignoreGone(f.Flush()); err != nil {
		return fmt.Errorf("deleting the nftables rules of %s: %w", l.name, err)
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

func word(n uint32) []byte { return native.AppendUint32(nil, n) }

var etherTypeIPv6 = binary.BigEndian.AppendUint16(nil, unix.ETH_P_IPV6)

func meta(key expr.MetaKey, op expr.CmpOp, value []byte) rule {
	return rule{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: value}}
}

func metaIs(key expr.MetaKey, value []byte) rule { return meta(key, expr.CmpOpEq, value) }

func load(base expr.PayloadBase, offset, length uint32) expr.Any {
	return &expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: length}
}

var (
	drop      = &expr.Verdict{Kind: expr.VerdictDrop}
	storeMark = &expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1}
)

func countAndDrop(c *nftables.CounterObj) rule {
	return rule{&expr.Objref{Type: int(nftables.ObjTypeCounter), Name: c.Name}, drop}
}

// takeRule moves a frame, as it is, to a TAP.
func takeRule(to *tap) rule {
	return rule{&expr.Immediate{Register: 1, Data: word(uint32(to.index))}, &expr.Dup{RegAddr: 1, RegDev: 1, IsRegDevSet: true}, drop}
}

// markRule marks IPv6 packets, or else all others.
func markRule(ipv6 bool, mark uint32) rule {
	op := expr.CmpOpNeq
	if ipv6 {
		op = expr.CmpOpEq
	}
	return append(meta(expr.MetaKeyPROTOCOL, op, etherTypeIPv6), &expr.Immediate{Register: 1, Data: word(mark)}, storeMark)
}

// injectionRule takes the mark of a packet that the forwarder wrote from the
// end of its source MAC address.
func injectionRule() rule { return rule{load(expr.PayloadBaseLLHeader, markOffset, 4), storeMark} }

// edgeRule drops packets for a block of SIDs.
func edgeRule(block netip.Prefix) rule {
	return slices.Concat(metaIs(expr.MetaKeyPROTOCOL, etherTypeIPv6), rule{
		load(expr.PayloadBaseNetworkHeader, ipv6Destination, 16),
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 16, Mask: net.CIDRMask(block.Bits(), 128), Xor: make([]byte, 16)},
		&expr.Cmp{Register: 1, Data: block.Addr().AsSlice()},
	}, countAndDrop(edgeCounter))
}

// lastHopRule takes the packets that are routed to a TAP, but that the kernel
// would not forward there because their hop limit is spent. It tests the
// frame's own EtherType so as to leave tagged frames to their VLAN.
func lastHopRule(to *tap) rule {
	return slices.Concat(rule{
		load(expr.PayloadBaseLLHeader, etherTypeOffset, 2), &expr.Cmp{Register: 1, Data: etherTypeIPv6},
		load(expr.PayloadBaseNetworkHeader, ipv6HopLimit, 1), &expr.Cmp{Op: expr.CmpOpLte, Register: 1, Data: []byte{1}},
	}, metaIs(expr.MetaKeyPKTTYPE, []byte{unix.PACKET_HOST}), rule{
		&expr.Fib{Register: 1, FlagDADDR: true, FlagMARK: true, ResultOIF: true}, &expr.Cmp{Register: 1, Data: word(uint32(to.index))},
	}, takeRule(to))
}
