package linux

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/gaissmai/bart"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// A packet's mark selects its kernel table. It has the driver's tag, the slot of
// a VRF, and the slot of an adjacency or else 0. Table 0 has slot 0, and its
// ordinary packets have no mark.
const (
	markTag       = 0x53 << 24
	markTagMask   = 0xff << 24
	adjacencyBits = 14
	markTableMask = 1<<32 - 1<<adjacencyBits

	maxTables      = 1 << 10
	maxAdjacencies = 1<<adjacencyBits - 1
)

// slots hands out small numbers, from 0.
type slots struct {
	next uint32
	free []uint32
}

func (s *slots) take(limit uint32) (slot uint32, ok bool) {
	if n := len(s.free); n > 0 {
		slot, s.free = s.free[n-1], s.free[:n-1]
		return slot, true
	}
	if s.next == limit {
		return 0, false
	}
	s.next++
	return s.next - 1, true
}

func (s *slots) give(slot uint32) { s.free = append(s.free, slot) }

// setAt puts a value into a list that is indexed by such numbers.
func setAt[T any](list []T, slot uint32, value T) []T {
	if int(slot) == len(list) {
		return append(list, value)
	}
	list[slot] = value
	return list
}

// table is a VRF in both address families.
type table struct {
	id, slot uint32
	// kernel is the kernel's table, and mark selects it.
	kernel, mark uint32
	targets      bart.Table[*target]
	express      *tap

	// The forwarder reads these, so they change under its lock.
	tap     *tap
	entries bart.Table[*entry]
}

func (t *table) rules() []policyRule {
	if t.id == 0 {
		return nil
	}
	return []policyRule{
		{priority: tablePriority, mark: t.mark, mask: markTableMask, table: t.kernel},
		{priority: barrierPriority, mark: t.mark, mask: markTableMask},
	}
}

func (t *table) tapName() string { return "sixrail" + strconv.Itoa(int(t.slot)) }

func (d *Driver) table(id uint32) (*table, error) {
	if t := d.tables[id]; t != nil {
		return t, nil
	}
	return nil, noTable(id)
}

func noTable(id uint32) error { return fmt.Errorf("there is no VRF %d", id) }

func (d *Driver) openTable(id uint32) error {
	slot, ok := d.tableSlots.take(maxTables)
	if !ok {
		return refused(fmt.Errorf("the Linux data plane is at its limit of %d VRFs", maxTables-1))
	}
	t := &table{id: id, slot: slot, kernel: unix.RT_TABLE_MAIN}
	if id != 0 {
		t.kernel, t.mark = id, markTag|slot<<adjacencyBits
		// The kernel has its own use for these numbers, and adjacencies for the tagged ones.
		if id >= unix.RT_TABLE_COMPAT && id <= unix.RT_TABLE_LOCAL || id&markTagMask == markTag {
			t.kernel = t.mark
		}
	}
	d.forwarder.change(func() { d.tables[id], d.forwarder.tables[slot] = t, t })
	d.forwarder.own.change(func() { d.forwarder.own.tables[id] = t })
	if err := d.syncTable(t); err != nil {
		return errors.Join(err, d.closeTable(t))
	}
	return nil
}

// syncTable makes or repairs the table's TAPs and rules.
func (d *Driver) syncTable(t *table) error {
	if t.id != 0 {
		if err := errors.Join(d.journal.set(wholeHost, vrfSettings...), d.rtnl.addRules(t.rules()...)); err != nil {
			return err
		}
	}
	if err := d.syncTableTap(t); err != nil || t.id != 0 {
		return err
	}
	return d.syncExpress(t)
}

func (d *Driver) syncTableTap(t *table) error {
	if t.tap != nil && !t.tap.gone() {
		return d.configureTap(t.tap)
	}
	if err := d.closeTableTap(t); err != nil {
		return err
	}
	made, err := d.openTap(t.tapName(), tapGroup, tapSettings)
	if err != nil {
		return err
	}
	if err := errors.Join(d.filter.setChain(ingressChain(made.link), injectionRule(), reservedRule()), d.setEgress(made)); err != nil {
		return errors.Join(err, d.closeTap(made))
	}
	f := d.forwarder
	f.change(func() {
		t.tap = made
		err = f.listen(made.fd, func() bool { return f.receivePacket(t, made) })
	})
	return err
}

func (d *Driver) closeTableTap(t *table) error {
	old := t.tap
	if old == nil {
		return nil
	}
	d.forwarder.change(func() { t.tap = nil })
	return errors.Join(d.filter.deleteChain(ingressChain(old.link)), d.retireTap(old))
}

func (d *Driver) closeTable(t *table) error {
	d.forwarder.change(func() {
		delete(d.tables, t.id)
		d.forwarder.tables[t.slot] = nil
	})
	d.forwarder.own.change(func() { delete(d.forwarder.own.tables, t.id) })
	d.tableSlots.give(t.slot)
	return errors.Join(d.rtnl.deleteRules(t.rules()...), d.closeTableTap(t))
}

func (d *Driver) putVRF(v *intent.VRF) error {
	if v.FlowHash != nil {
		return unimplemented("flowHashSettings: the kernel has one hash for all tables; leave it out")
	}
	if d.tables[v.Table()] == nil {
		if err := d.openTable(v.Table()); err != nil {
			return err
		}
	}
	d.vrfs[v.Key()] = v
	return nil
}

func (d *Driver) deleteVRF(v *intent.VRF) error {
	delete(d.vrfs, v.Key())
	twin := &intent.VRF{ID: v.ID, IPv6: !v.IPv6}
	if t := d.tables[v.Table()]; t != nil && t.id != 0 && d.vrfs[twin.Key()] == nil {
		return d.closeTable(t)
	}
	return nil
}
