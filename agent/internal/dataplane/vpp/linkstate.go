package vpp

import (
	"context"

	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

var _ dataplane.Links = (*Driver)(nil)

// LinkStates implements dataplane.Links.
func (d *Driver) LinkStates(ctx context.Context) (map[string]bool, error) {
	s, err := d.current()
	if err != nil {
		return nil, err
	}
	all, err := dump[interfaces.SwInterfaceDetails](ctx, s.conn, &interfaces.SwInterfaceDump{SwIfIndex: noInterface})
	if err != nil {
		return nil, err
	}
	states := map[string]bool{}
	for _, i := range all {
		if e, own := s.watch.get(i.SwIfIndex); own {
			states[e.name] = isEnabled(i.Flags) && i.Flags&interface_types.IF_STATUS_API_FLAG_LINK_UP != 0
		}
	}
	return states, nil
}
