# The scenario of draft-han-spring-srv6-underlay-tunnel-programming-02: one policy
# across a metro network and a core, in both directions.
#
#                |----- metro -----|-- core --|
#                 +------ p ------+
#   h1 -- cpe -- pe1             pe2 -- c -- dc -- h2
#                 +== transport ==+
#
# p and c are Linux routers, and the link p-pe2 is slow. The link `transport` stands
# for the equipment between the two PEs; routing knows nothing of it.
#
# pe1 and pe2 have the locators 2001:db8:b:1::/64 and 2001:db8:b:2::/64, cpe has 3 and dc 4.
# In a locator, 1:: is End, 6:: End.DT6, bb:: and bc::/80 End.BXC, and b::X a binding SID.
#
# Host N is reached through the channel at 2001:db8:d:N::1, and on the routed path at
# its link's address.
summary: Low latency through an MTN channel with End.BXC, beside a congested routed path

nodes:
  - {name: h1, kind: host, addresses: ["2001:db8:d:1::1/128"], routes: [{to: "::/0", via: "2001:db8:c:1::1"}]}
  - {name: h2, kind: host, addresses: ["2001:db8:d:2::1/128"], routes: [{to: "::/0", via: "2001:db8:c:2::1"}]}
  - name: p
    kind: router
    routes:
      - {to: "2001:db8:b:1::/64", via: "2001:db8:15::1"}
      - {to: "2001:db8:b:3::/64", via: "2001:db8:15::1"}
      - {to: "2001:db8:b::/48", via: "2001:db8:25::2"}
  - name: c
    kind: router
    routes: [{to: "2001:db8:b:4::/64", via: "2001:db8:46::4"}, {to: "2001:db8:b::/48", via: "2001:db8:26::2"}]

  # The two policies of each end differ in their first segment only. Eastward the
  # argument picks the channel, FGU 7; westward the SID names it.
  - name: cpe
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:13::1", outgoingInterface: pe1}
          - {dstNetwork: "2001:db8:d:1::/64", nextHopAddr: "2001:db8:c:1::2", outgoingInterface: h1}
        srv6Global: {encapSourceAddress: "2001:db8:b:3::1", locators: ["2001:db8:b:3::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:3:6::", endFunctionDt6: {}}
        srv6Policies:
          - bsid: "2001:db8:b:3:b::1"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:1:bc:2:0:7", "2001:db8:b:2:1::", "2001:db8:b:4:6::"]}]
          - bsid: "2001:db8:b:3:b::2"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:1:1::", "2001:db8:b:2:1::", "2001:db8:b:4:6::"]}]
        srv6Steerings:
          - {name: channel, policyBsid: "2001:db8:b:3:b::1", l3Traffic: {prefixAddress: "2001:db8:d:2::/64"}}
          - {name: routed, policyBsid: "2001:db8:b:3:b::2", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
  - name: dc
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:46::6", outgoingInterface: c}
          - {dstNetwork: "2001:db8:d:2::/64", nextHopAddr: "2001:db8:c:2::2", outgoingInterface: h2}
        srv6Global: {encapSourceAddress: "2001:db8:b:4::1", locators: ["2001:db8:b:4::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:4:6::", endFunctionDt6: {}}
        srv6Policies:
          - bsid: "2001:db8:b:4:b::1"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:2:bb::", "2001:db8:b:1:1::", "2001:db8:b:3:6::"]}]
          - bsid: "2001:db8:b:4:b::2"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:2:1::", "2001:db8:b:1:1::", "2001:db8:b:3:6::"]}]
        srv6Steerings:
          - {name: channel, policyBsid: "2001:db8:b:4:b::1", l3Traffic: {prefixAddress: "2001:db8:d:1::/64"}}
          - {name: routed, policyBsid: "2001:db8:b:4:b::2", l3Traffic: {prefixAddress: "2001:db8:c:1::/64"}}

  - name: pe1
    intents:
      vppConfig:
        interfaces:
          - {name: transport, type: AF_PACKET, enabled: true, physAddress: "02:00:00:00:0e:01", afpacket: {hostIfName: transport}}
        routes:
          - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:13::3", outgoingInterface: cpe}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:15::5", outgoingInterface: p}
        srv6Global: {locators: ["2001:db8:b:1::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:1:1::", baseEndFunction: {}}
          - {sid: "2001:db8:b:1:bb::", endFunctionBxc: {channels: [trading]}}
          - {sid: "2001:db8:b:1:bc::", prefixLength: 80, endFunctionBxc: {channels: [trading, video]}}
      sixrailConfig:
        carriers: &carriers
          - {name: metro, type: MTN, interface: transport, slots: 10}
        channels:
          - {name: trading, type: FGU, id: 7, carrier: metro, slots: 5, vlan: 107, peerMac: "02:00:00:00:0e:02"}
          - {name: video, type: MTN, id: 1, carrier: metro, slots: 1, vlan: 201, peerMac: "02:00:00:00:0e:02"}
  - name: pe2
    intents:
      vppConfig:
        interfaces:
          - {name: transport, type: AF_PACKET, enabled: true, physAddress: "02:00:00:00:0e:02", afpacket: {hostIfName: transport}}
        routes:
          - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:26::6", outgoingInterface: c}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:25::5", outgoingInterface: p}
        srv6Global: {locators: ["2001:db8:b:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:2:1::", baseEndFunction: {}}
          - {sid: "2001:db8:b:2:bb::", endFunctionBxc: {channels: [trading]}}
          - {sid: "2001:db8:b:2:bc::", prefixLength: 80, endFunctionBxc: {channels: [trading, video]}}
      sixrailConfig:
        carriers: *carriers
        channels:
          - {name: trading, type: FGU, id: 7, carrier: metro, slots: 5, vlan: 107, peerMac: "02:00:00:00:0e:01"}
          - {name: video, type: MTN, id: 1, carrier: metro, slots: 1, vlan: 201, peerMac: "02:00:00:00:0e:01"}

# The inner links have room for 1,500 bytes in an encapsulation of 96.
links:
  - a: {node: h1, addresses: ["2001:db8:c:1::2/64"]}
    b: {node: cpe, addresses: ["2001:db8:c:1::1/64"]}
  - a: {node: cpe, addresses: ["2001:db8:13::3/64"]}
    b: {node: pe1, addresses: ["2001:db8:13::1/64"]}
    mtu: 1700
  - a: {node: pe1, addresses: ["2001:db8:15::1/64"]}
    b: {node: p, addresses: ["2001:db8:15::5/64"]}
    mtu: 1700
  - a: {node: p, addresses: ["2001:db8:25::5/64"]}
    b: {node: pe2, addresses: ["2001:db8:25::2/64"]}
    mtu: 1700
    mbps: 3
    queue: 50ms
  - name: transport
    a: {node: pe1, interface: transport}
    b: {node: pe2, interface: transport}
    mtu: 1700
  - a: {node: pe2, addresses: ["2001:db8:26::2/64"]}
    b: {node: c, addresses: ["2001:db8:26::6/64"]}
    mtu: 1700
  - a: {node: c, addresses: ["2001:db8:46::6/64"]}
    b: {node: dc, addresses: ["2001:db8:46::4/64"]}
    mtu: 1700
  - a: {node: dc, addresses: ["2001:db8:c:2::1/64"]}
    b: {node: h2, addresses: ["2001:db8:c:2::2/64"]}
