package linux

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A setting is a sysctl's path below /proc/sys/net, in which * stands for the
// link's name, or one of the link's properties.
type setting string

const (
	linkMTU setting = "mtu"
	linkMAC setting = "mac"
	linkUp  setting = "up"
	// knownAs is no setting, but a MAC address that the link has had. It tells the
	// link from a later one with the same index.
	knownAs setting = "known-as"
)

// assignment is a setting with a value.
type assignment struct {
	setting setting
	value   string
}

// wholeHost stands in for the link of settings that belong to none.
var wholeHost = &link{}

func (s setting) of(name string) setting { return setting(strings.Replace(string(s), "*", name, 1)) }

func (s setting) path(l *link) string {
	// In a setting of the whole host, a * is part of some link's name.
	if l != wholeHost {
		s = s.of(l.name)
	}
	return "/proc/sys/net/" + string(s)
}

func (s setting) read(l *link) (string, error) {
	switch s {
	case linkMTU:
		return strconv.Itoa(l.mtu), nil
	case linkMAC:
		return l.mac, nil
	case linkUp:
		return strconv.FormatBool(l.up), nil
	}
	value, err := os.ReadFile(s.path(l))
	return strings.TrimSpace(string(value)), err
}

func (s setting) write(l *link, value string) error {
	var err error
	switch s {
	case knownAs:
	case linkMTU:
		var mtu int
		if mtu, err = strconv.Atoi(value); err == nil {
			err = netlink.LinkSetMTU(l.handle(), mtu)
		}
	case linkMAC:
		var mac net.HardwareAddr
		if mac, err = net.ParseMAC(value); err == nil {
			err = netlink.LinkSetHardwareAddr(l.handle(), mac)
		}
	case linkUp:
		if value == "true" {
			err = netlink.LinkSetUp(l.handle())
		} else {
			err = netlink.LinkSetDown(l.handle())
		}
	default:
		return os.WriteFile(s.path(l), []byte(value), 0)
	}
	if err != nil {
		return fmt.Errorf("setting %s of %s to %s: %w", s, l.name, value, err)
	}
	return nil
}

// configure changes the settings of one of the driver's own devices.
func configure(l *link, wanted []assignment) error {
	for _, a := range wanted {
		if value, err := a.setting.read(l); err != nil || value != a.value {
			if err := a.setting.write(l, a.value); err != nil {
				return err
			}
		}
	}
	return nil
}

// journal changes the host's settings and remembers what they were. It keeps a
// copy where it outlives a killed agent but not the network namespace: in the
// comments of an nftables table that has no hook, with a chain for each link.
type journal struct {
	nft filter
	// before holds the former values by link, oldest first.
	before map[int][]assignment
}

var journalTable = &nftables.Table{Name: "sixrail_undo", Family: nftables.TableFamilyINet}

func journalChain(index int) *nftables.Chain {
	return &nftables.Chain{Table: journalTable, Name: "link" + strconv.Itoa(index)}
}

// openJournal reads what an earlier agent left.
func openJournal(nft filter) (*journal, error) {
	j := &journal{nft: nft, before: map[int][]assignment{}}
	chains, err := nft.ListChainsOfTableFamily(journalTable.Family)
	if err != nil {
		return nil, fmt.Errorf("listing nftables chains: %w", err)
	}
	for _, chain := range chains {
		index, err := strconv.Atoi(strings.TrimPrefix(chain.Name, "link"))
		if chain.Table.Name != journalTable.Name || err != nil {
			continue
		}
		rules, err := nft.GetRules(journalTable, chain)
		if err != nil {
			return nil, fmt.Errorf("reading the nftables table %s: %w", journalTable.Name, err)
		}
		for _, rule := range rules {
			comment, _ := userdata.GetString(rule.UserData, userdata.TypeComment)
			// A link's name may have any sign but the slash, and no value has this one.
			if at := strings.LastIndexByte(comment, '='); at >= 0 && filepath.IsLocal(comment[:at]) {
				j.before[index] = append(j.before[index], assignment{setting(comment[:at]), comment[at+1:]})
			}
		}
	}
	return j, j.forgetStrangers()
}

// forgetStrangers drops the records whose index has gone to another link.
func (j *journal) forgetStrangers() error {
	links, err := readLinks()
	for index, before := range j.before {
		named := slices.ContainsFunc(before, func(a assignment) bool { return a.setting == knownAs })
		if l := links[index]; l != nil && named && !slices.Contains(before, assignment{knownAs, l.mac}) {
			err = errors.Join(err, j.forget(index))
		}
	}
	return err
}

// original returns what a setting was before the driver changed it.
func (j *journal) original(l *link, s setting) (string, bool) {
	i := slices.IndexFunc(j.before[l.index], func(a assignment) bool { return a.setting == s })
	if i < 0 {
		return "", false
	}
	return j.before[l.index][i].value, true
}

// remember notes a setting's value, unless an older one is known.
func (j *journal) remember(l *link, s setting, value string) error {
	if _, known := j.original(l, s); known {
		return nil
	}
	return j.note(l, s, value)
}

func (j *journal) identify(l *link, mac string) error {
	if l == wholeHost || slices.Contains(j.before[l.index], assignment{knownAs, mac}) {
		return nil
	}
	return j.note(l, knownAs, mac)
}

func (j *journal) note(l *link, s setting, value string) error {
	j.nft.AddTable(journalTable)
	j.nft.AddRule(&nftables.Rule{
		Table: journalTable, Chain: j.nft.AddChain(journalChain(l.index)),
		Exprs:    []expr.Any{&expr.Verdict{Kind: expr.VerdictContinue}},
		UserData: userdata.AppendString(nil, userdata.TypeComment, string(s)+"="+value),
	})
	if err := j.nft.Flush(); err != nil {
		return fmt.Errorf("noting the host's setting in the nftables table %s: %w", journalTable.Name, err)
	}
	j.before[l.index] = append(j.before[l.index], assignment{s, value})
	return nil
}

// set changes settings. It passes over a sysctl that does not exist, as IPv6's
// do not on a link whose MTU is too small for it.
func (j *journal) set(l *link, wanted ...assignment) error {
	for _, a := range wanted {
		value, err := a.setting.read(l)
		if errors.Is(err, os.ErrNotExist) || err == nil && value == a.value {
			continue
		}
		if err == nil {
			err = errors.Join(j.identify(l, l.mac), j.remember(l, a.setting, value))
		}
		if err == nil && a.setting == linkMAC {
			err = j.identify(l, a.value)
		}
		if err == nil {
			err = a.setting.write(l, a.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// restore gives a link its former settings, if it still exists, and forgets them.
func (j *journal) restore(index int) error {
	before := j.before[index]
	if len(before) == 0 {
		return nil
	}
	l, err := wholeHost, error(nil)
	if index != wholeHost.index {
		if l, err = readLink(index); err != nil {
			return err
		}
	}
	if l != nil {
		for _, a := range slices.Backward(before) {
			err = errors.Join(err, ignoreGone(a.setting.write(l, a.value)))
		}
	}
	return errors.Join(err, j.forget(index))
}

func (j *journal) forget(index int) error {
	if j.before[index] == nil {
		return nil
	}
	delete(j.before, index)
	j.nft.DelChain(journalChain(index))
	return ignore(j.nft.Flush(), unix.ENOENT)
}

// restoreAll undoes everything.
func (j *journal) restoreAll() (err error) {
	for index := range j.before {
		if index != wholeHost.index {
			err = errors.Join(err, j.restore(index))
		}
	}
	err = errors.Join(err, j.restore(wholeHost.index))
	j.nft.DelTable(journalTable)
	return errors.Join(err, ignore(j.nft.Flush(), unix.ENOENT))
}
