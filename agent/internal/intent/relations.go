package intent

import (
	"fmt"
	"net/netip"
)

// Relations ties an item to the others of its node.
type Relations struct {
	// Needs must all be met by items in force before this one is programmed.
	Needs []Need
	// Offers are what the item provides while it is in force.
	Offers []Resource
	// Claims are what no other item may hold; see Ledger.
	Claims []Claim
}

// Resource names something that an item provides or takes. It is comparable.
type Resource struct {
	// Class says what it is, in words that fit an error.
	Class  string
	Name   string
	Table  uint32
	Prefix netip.Prefix
}

func (r Resource) String() string {
	s := r.Class
	switch {
	case r.Name != "":
		s += fmt.Sprintf(" %q", r.Name)
	case r.Prefix.IsSingleIP():
		s += " " + r.Prefix.Addr().String()
	case r.Prefix.IsValid():
		s += " " + r.Prefix.String()
	}
	if r.Table != 0 {
		s += fmt.Sprintf(" in VRF %d", r.Table)
	}
	return s
}

// Need is one dependency.
type Need struct {
	// Label names the dependency for the status of a pending intent.
	Label    string
	Resource Resource
	// Covering accepts an offer of the same class whose prefix contains the
	// resource's, rather than only an equal one.
	Covering bool
	// Accepts, if set, must also hold for the item that makes the offer.
	Accepts func(provider Item) bool
}

func host(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }

func interfaceResource(name string) Resource { return Resource{Class: "interface", Name: name} }

func policyResource(bsid netip.Addr) Resource { return Resource{Class: "policy", Prefix: host(bsid)} }

func tableResource(id uint32, ipv6 bool) Resource {
	return Resource{Class: "table", Name: protocolName(ipv6), Table: id}
}

func (r *Relations) need(resource Resource) {
	r.Needs = append(r.Needs, Need{Label: resource.String(), Resource: resource})
}

func (r *Relations) needInterface(name string) {
	if name != "" {
		r.need(interfaceResource(name))
	}
}

func (r *Relations) needPort(name string) {
	r.Needs = append(r.Needs, Need{
		Label:    fmt.Sprintf("interface %q that is an Ethernet port", name),
		Resource: interfaceResource(name),
		Accepts: func(provider Item) bool {
			link := provider.(*Interface).Link
			_, sub := link.(SubInterface)
			return !sub && IsEthernet(link)
		},
	})
}

func (r *Relations) needTable(id uint32, ipv6 bool) {
	if id != 0 {
		r.Needs = append(r.Needs, Need{
			Label:    fmt.Sprintf("%s VRF %d", protocolName(ipv6), id),
			Resource: tableResource(id, ipv6),
		})
	}
}

// needPolicy asks for a policy that passes a test, which quality describes.
func (r *Relations) needPolicy(bsid netip.Addr, quality string, accepts func(*Policy) bool) {
	r.Needs = append(r.Needs, Need{
		Label:    fmt.Sprintf("policy %s with %s", bsid, quality),
		Resource: policyResource(bsid),
		Accepts:  func(provider Item) bool { return accepts(asPolicy(provider)) },
	})
}

// asPolicy is what an item that offers a policy looks like to those that enter it.
func asPolicy(provider Item) *Policy {
	switch p := provider.(type) {
	case *Connection:
		return p.Policy(p.First)
	case *ProtectionGroup:
		return &Policy{BSID: p.BSID}
	}
	return provider.(*Policy)
}

// needBehaviour asks for the local SID with exactly this address.
func (r *Relations) needBehaviour(a netip.Addr, b Behaviour) {
	r.Needs = append(r.Needs, Need{Label: string(b) + " SID " + a.String(), Resource: behaviourResource(b, a)})
}

func behaviourResource(b Behaviour, a netip.Addr) Resource {
	return Resource{Class: string(b), Prefix: host(a)}
}

func (r *Relations) claim(resource Resource) { r.Claims = append(r.Claims, Claim{Resource: resource}) }

// claimNumber takes one of the resources that are numbered up to last. A conflict
// names the next that is free.
func (r *Relations) claimNumber(n, last uint32, resource func(uint32) Resource) {
	r.Claims = append(r.Claims, Claim{Resource: resource(n), instead: func(yield func(Resource) bool) {
		for step := range uint64(min(last, MaxChannels+1)) {
			if !yield(resource(uint32((uint64(n)+step)%uint64(last)) + 1)) {
				return
			}
		}
	}})
}

// claimSID takes a prefix in a table, and keeps other SIDs and the interfaces'
// addresses out of all of it.
func (r *Relations) claimSID(table uint32, prefix netip.Prefix) {
	r.Claims = append(r.Claims, Claim{Resource: addressResource(table, prefix), Span: true})
	r.claim(destinationResource(table, prefix))
}

// offerPolicy takes a binding SID. Intents and data planes name a policy by that alone,
// so it is taken in every table.
func (r *Relations) offerPolicy(table uint32, bsid netip.Addr) {
	r.Offers = append(r.Offers, policyResource(bsid))
	r.claimSID(table, host(bsid))
	r.claim(Resource{Class: "binding SID", Prefix: host(bsid)})
}

func addressResource(table uint32, prefix netip.Prefix) Resource {
	return Resource{Class: "address", Table: table, Prefix: prefix}
}

func destinationResource(table uint32, prefix netip.Prefix) Resource {
	return Resource{Class: "destination", Table: table, Prefix: prefix}
}
