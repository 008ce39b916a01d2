# One end of a hitless service: what comes from the port access for 2001:db8:c:2::/64
# is copied onto the ports west and east, and what comes back is merged. The far end
# has the locator 2001:db8:b:2::/64.
#
# The type DPDK takes the port of that name: on VPP one that its start-up file names,
# and on Linux a network interface.
vppConfig:
  interfaces:
    - {name: access, type: DPDK, enabled: true, ipAddresses: ["2001:db8:c:1::1/64"]}
    - {name: west, type: DPDK, enabled: true, mtu: 1700, ipAddresses: ["2001:db8:1::1/64"]}
    - {name: east, type: DPDK, enabled: true, mtu: 1700, ipAddresses: ["2001:db8:2::1/64"]}
  routes:
    - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:1::3", outgoingInterface: west}
    - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:2::4", outgoingInterface: east}
  srv6Global: {encapSourceAddress: "2001:db8:b:1::1", locators: ["2001:db8:b:1::/64"]}
  srv6Localsids:
    - {sid: "2001:db8:b:1:e::", prefixLength: 80, endFunctionM: {}}
  srv6Policies:
    - bsid: "2001:db8:b:1:b::1"
      srhEncapsulation: true
      redundancy: {}
      segmentLists:
        - segments: ["2001:db8:b:3:1::", "2001:db8:b:2:e::1"]
        - segments: ["2001:db8:b:4:1::", "2001:db8:b:2:e::1"]
  srv6Steerings:
    - {name: studio, policyBsid: "2001:db8:b:1:b::1", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
sixrailConfig:
  mergeFlows:
    - {name: studio, sids: ["2001:db8:b:1:e::1"]}
