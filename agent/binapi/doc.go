// Package binapi holds the GoVPP bindings of the Sixrail plugin's binary API,
// generated from vpp-plugin/sixrail.api. VPP's own messages come from GoVPP.
package binapi

//go:generate ./generate.sh
