package linux

import (
	"errors"
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The priorities of the driver's policy rules, between the kernel's local table
// and its main one.
const (
	adjacencyPriority = 1000 + iota
	tablePriority
	barrierPriority
)

// policyRule selects a kernel table, or with table 0 ends the search. It exists
// in both address families.
type policyRule struct {
	priority, table uint32
	mark, mask      uint32
	in, out         string
}

var ipFamilies = []byte{unix.AF_INET, unix.AF_INET6}

func ownedRule(family, action byte) message {
	return message{family, 0, 0, 0, 0, 0, 0, action, 0, 0, 0, 0}.bytes(unix.FRA_PROTOCOL, []byte{protocol})
}

func isOwnedRule(b []byte) bool {
	for kind, value := range attributes(b[min(len(b), unix.SizeofRtMsg):]) {
		if kind == unix.FRA_PROTOCOL {
			return isOurs(value)
		}
	}
	return false
}

func (p policyRule) encode(family byte) message {
	m := ownedRule(family, unix.FR_ACT_UNREACHABLE)
	if p.table != 0 {
		m = ownedRule(family, unix.FR_ACT_TO_TBL).uint32(unix.FRA_TABLE, p.table)
	}
	if p.mask != 0 {
		m = m.uint32(unix.FRA_FWMARK, p.mark).uint32(unix.FRA_FWMASK, p.mask)
	}
	if p.in != "" {
		m = m.text(unix.FRA_IIFNAME, p.in)
	}
	if p.out != "" {
		m = m.text(unix.FRA_OIFNAME, p.out)
	}
	return m.uint32(unix.FRA_PRIORITY, p.priority)
}

func (r rtnetlink) addRules(rules ...policyRule) error {
	for _, p := range rules {
		for _, family := range ipFamilies {
			if err := ignore(r.change(unix.RTM_NEWRULE, netlink.Create|netlink.Excl, p.encode(family)), unix.EEXIST); err != nil {
				return fmt.Errorf("adding a policy rule: %w", err)
			}
		}
	}
	return nil
}

func (r rtnetlink) deleteRules(rules ...policyRule) error {
	for _, p := range rules {
		for _, family := range ipFamilies {
			if err := ignoreGone(r.change(unix.RTM_DELRULE, 0, p.encode(family))); err != nil {
				return fmt.Errorf("deleting a policy rule: %w", err)
			}
		}
	}
	return nil
}

// deleteOwnedRules relies on the kernel deleting the first rule that has the
// attributes given, here only the protocol.
func (r rtnetlink) deleteOwnedRules() error {
	for _, family := range ipFamilies {
		var err error
		for err == nil {
			err = r.change(unix.RTM_DELRULE, 0, ownedRule(family, unix.FR_ACT_UNSPEC))
		}
		if !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("deleting the policy rules: %w", err)
		}
	}
	return nil
}
