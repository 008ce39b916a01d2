package intent

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// VRFKind describes routing tables.
var VRFKind = &Kind{
	Name: "vrfs", Descriptor: "vpp-vrf-table", MessageName: "ligato.vpp.l3.VrfTable",
	Prefix: "config/vpp/v2/vrf-table/", Section: "vpp_config", Field: "vrfs",
	typed: parser(parseVRF),
}

// VRF is a routing table of one address family.
type VRF struct {
	ID    uint32
	IPv6  bool
	Label string
	// FlowHash is nil for the data plane's default.
	FlowHash *FlowHash
}

// FlowHash lists the packet fields that choose among equal paths.
type FlowHash struct {
	SrcIP, DstIP, SrcPort, DstPort, Protocol, Reverse, Symmetric bool
}

// Table is the table that the intent is about. Table 0 always exists, so a
// driver neither makes nor removes it.
func (v *VRF) Table() uint32 { return noneAsZero(v.ID) }

func parseVRF(c *checker, m *pb.VrfTable) *VRF {
	v := &VRF{ID: m.GetId(), IPv6: m.GetProtocol() == pb.VrfTable_IPV6, Label: c.text("label", m.GetLabel())}
	c.between("protocol", uint32(m.GetProtocol()), 0, uint32(pb.VrfTable_IPV6))
	if h := m.GetFlowHashSettings(); h != nil {
		v.FlowHash = &FlowHash{
			SrcIP: h.GetUseSrcIp(), DstIP: h.GetUseDstIp(), SrcPort: h.GetUseSrcPort(), DstPort: h.GetUseDstPort(),
			Protocol: h.GetUseProtocol(), Reverse: h.GetReverse(), Symmetric: h.GetSymmetric(),
		}
	}
	return v
}

// Key implements Item.
func (v *VRF) Key() string {
	return fmt.Sprintf("%sid/%d/protocol/%s", VRFKind.Prefix, v.ID, protocolName(v.IPv6))
}

// Message implements Item.
func (v *VRF) Message() proto.Message {
	m := &pb.VrfTable{Id: v.ID, Label: v.Label}
	if v.IPv6 {
		m.Protocol = pb.VrfTable_IPV6
	}
	if h := v.FlowHash; h != nil {
		m.FlowHashSettings = &pb.VrfTable_FlowHashSettings{
			UseSrcIp: h.SrcIP, UseDstIp: h.DstIP, UseSrcPort: h.SrcPort, UseDstPort: h.DstPort,
			UseProtocol: h.Protocol, Reverse: h.Reverse, Symmetric: h.Symmetric,
		}
	}
	return m
}

// Relations implements Item.
func (v *VRF) Relations() Relations {
	r := Relations{Offers: []Resource{tableResource(v.ID, v.IPv6)}}
	if v.Table() == 0 {
		// It has two IDs, and so two keys.
		r.claim(Resource{Class: "the default " + protocolName(v.IPv6) + " table"})
	}
	return r
}

func protocolName(ipv6 bool) string {
	if ipv6 {
		return "IPV6"
	}
	return "IPV4"
}
