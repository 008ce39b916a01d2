# Section 3.2 of draft-yang-spring-ach6-sr-00: two co-routed paths, and PSC between their ends.
#
#               +-- r3 --+   working
#   h1 -- r1 ---+        +--- r2 -- h2
#               +-- r4 --+   protection
#
# Node N has the locator 2001:db8:b:N::/64. In a locator, 1:: is End, 46:: End.DT46,
# b::M the policy through rM, f::M the Path Segment that arrives through rM, and b::9
# the protection group.
summary: Path OAM and bidirectional protection switching with ACH6

nodes:
  - name: h1
    kind: host
    routes: [{to: "::/0", via: "2001:db8:c:1::1"}]
  - name: h2
    kind: host
    routes: [{to: "::/0", via: "2001:db8:c:2::1"}]

  - name: r1
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:14::4", outgoingInterface: r4}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:13::3", outgoingInterface: r3}
        srv6Global: {encapSourceAddress: "2001:db8:b:1::1", locators: ["2001:db8:b:1::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:1:46::", endFunctionDt46: {}}
        srv6Policies:
          - bsid: "2001:db8:b:1:b::3"
            srhEncapsulation: true
            pathSegment: "2001:db8:b:2:f::3"
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:2:46::"]}]
          - bsid: "2001:db8:b:1:b::4"
            srhEncapsulation: true
            pathSegment: "2001:db8:b:2:f::4"
            segmentLists: [{segments: ["2001:db8:b:4:1::", "2001:db8:b:2:46::"]}]
        srv6Steerings:
          - {name: h2, policyBsid: "2001:db8:b:1:b::9", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
      sixrailConfig:
        pathMonitors:
          - name: via-r3
            policyBsid: "2001:db8:b:1:b::3"
            reversePathSegment: "2001:db8:b:1:f::3"
            continuity: {interval: 10ms, multiplier: 3}
            delay: {interval: 100ms}
            loss: {interval: 100ms}
          - name: via-r4
            policyBsid: "2001:db8:b:1:b::4"
            reversePathSegment: "2001:db8:b:1:f::4"
            continuity: {interval: 10ms, multiplier: 3}
            delay: {interval: 100ms}
            loss: {interval: 100ms}
        protectionGroups:
          - {name: hosts, bsid: "2001:db8:b:1:b::9", working: via-r3, protection: via-r4, revertive: true, waitToRestore: 1s}
  - name: r2
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:24::4", outgoingInterface: r4}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:23::3", outgoingInterface: r3}
        srv6Global: {encapSourceAddress: "2001:db8:b:2::1", locators: ["2001:db8:b:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:2:46::", endFunctionDt46: {}}
        srv6Policies:
          - bsid: "2001:db8:b:2:b::3"
            srhEncapsulation: true
            pathSegment: "2001:db8:b:1:f::3"
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:1:46::"]}]
          - bsid: "2001:db8:b:2:b::4"
            srhEncapsulation: true
            pathSegment: "2001:db8:b:1:f::4"
            segmentLists: [{segments: ["2001:db8:b:4:1::", "2001:db8:b:1:46::"]}]
        srv6Steerings:
          - {name: h1, policyBsid: "2001:db8:b:2:b::9", l3Traffic: {prefixAddress: "2001:db8:c:1::/64"}}
      sixrailConfig:
        pathMonitors:
          - name: via-r3
            policyBsid: "2001:db8:b:2:b::3"
            reversePathSegment: "2001:db8:b:2:f::3"
            continuity: {interval: 10ms, multiplier: 3}
            delay: {interval: 100ms}
            loss: {interval: 100ms}
          - name: via-r4
            policyBsid: "2001:db8:b:2:b::4"
            reversePathSegment: "2001:db8:b:2:f::4"
            continuity: {interval: 10ms, multiplier: 3}
            delay: {interval: 100ms}
            loss: {interval: 100ms}
        protectionGroups:
          - {name: hosts, bsid: "2001:db8:b:2:b::9", working: via-r3, protection: via-r4, revertive: true, waitToRestore: 1s}

  - name: r3
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:13::1", outgoingInterface: r1}
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:23::2", outgoingInterface: r2}
        srv6Global: {locators: ["2001:db8:b:3::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:3:1::", baseEndFunction: {}}
  - name: r4
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:14::1", outgoingInterface: r1}
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:24::2", outgoingInterface: r2}
        srv6Global: {locators: ["2001:db8:b:4::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:4:1::", baseEndFunction: {}}

# The inner links have room for 1,500 bytes in an encapsulation of 96.
links:
  - a: {node: h1, addresses: ["2001:db8:c:1::2/64"]}
    b: {node: r1, addresses: ["2001:db8:c:1::1/64"]}
  - a: {node: r1, addresses: ["2001:db8:13::1/64"]}
    b: {node: r3, addresses: ["2001:db8:13::3/64"]}
    mtu: 1600
  - a: {node: r1, addresses: ["2001:db8:14::1/64"]}
    b: {node: r4, addresses: ["2001:db8:14::4/64"]}
    mtu: 1600
  - a: {node: r3, addresses: ["2001:db8:23::3/64"]}
    b: {node: r2, addresses: ["2001:db8:23::2/64"]}
    mtu: 1600
  - a: {node: r4, addresses: ["2001:db8:24::4/64"]}
    b: {node: r2, addresses: ["2001:db8:24::2/64"]}
    mtu: 1600
  - a: {node: r2, addresses: ["2001:db8:c:2::1/64"]}
    b: {node: h2, addresses: ["2001:db8:c:2::2/64"]}
