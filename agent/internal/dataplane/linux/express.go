package linux

import (
	"errors"
	"slices"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// The default table has a second TAP, for continuity checks alone. However much
// else waits for the forwarder, or is lost on its way there, a sound path stays up.
const expressName = "sixrail-checks"

const (
	// ach6Payload is the next header of ACH6's payload form.
	ach6Payload     = 253
	continuityCheck = 0x0022
)

// expressRules move the checks that enter a TAP to another, in both their forms.
// The tests that turn most packets away come first, and are the cheapest.
func expressRules(to *tap) []rule {
	const typeInOption = 4
	behindSRH := func(next byte) rule {
		return slices.Concat(byteIs(ipv6Size, next), byteIs(ipv6NextHeader, unix.IPPROTO_ROUTING), metaIs(expr.MetaKeyPROTOCOL, etherTypeIPv6))
	}
	isCheck := append(rule{&expr.Cmp{Register: 1, Data: []byte{0, continuityCheck}}}, takeRule(to)...)
	return []rule{
		slices.Concat(behindSRH(unix.IPPROTO_DSTOPTS), rule{&expr.Exthdr{DestRegister: 1, Type: unix.IPPROTO_DSTOPTS, Offset: typeInOption, Len: 2}}, isCheck),
		slices.Concat(behindSRH(ach6Payload), rule{load(expr.PayloadBaseTransportHeader, 0, 2)}, isCheck),
	}
}

// syncExpress makes or repairs the second TAP of a table that has its first.
func (d *Driver) syncExpress(t *table) (err error) {
	if old := t.express; old != nil && old.gone() {
		if t.express, err = nil, d.retireTap(old); err != nil {
			return err
		}
	}
	if t.express == nil {
		if t.express, err = d.openTap(expressName, tapGroup, frameTapSettings); err != nil {
			return err
		}
	}
	f, from := d.forwarder, t.express
	f.change(func() { err = f.listen(from.fd, func() bool { return f.receivePacket(t, from) }) })
	return errors.Join(err, d.configureTap(from), d.setEgress(t.tap, expressRules(from)...))
}
