# Figure 1 of draft-ietf-spring-sr-redundancy-protection-01, in both directions.
#
#                     +-- r3 --+
#   h1 -- r1 -- red --+        +-- mer -- r2 -- h2
#                     +-- r4 --+
#
# Node N has the locator 2001:db8:b:N::/64; red is 5 and mer is 6. In a locator,
# 1:: is End, 46:: End.DT46, a:: End.R, e::/80 End.M and b::X a binding SID.
#
# All that goes to a host's link is protected. Host N also has 2001:db8:d:N::3 and
# ::4, which are reached on one path each, through r3 and through r4.
summary: Hitless 1+1 redundancy with End.R and End.M

nodes:
  - name: h1
    kind: host
    addresses: ["2001:db8:d:1::3/128", "2001:db8:d:1::4/128"]
    routes: [{to: "::/0", via: "2001:db8:c:1::1"}, {to: 0.0.0.0/0, via: 192.0.2.1}]
  - name: h2
    kind: host
    addresses: ["2001:db8:d:2::3/128", "2001:db8:d:2::4/128"]
    routes: [{to: "::/0", via: "2001:db8:c:2::1"}, {to: 0.0.0.0/0, via: 198.51.100.1}]

  # The edges encapsulate to <the nearer End.R, the other edge's End.DT46>.
  - name: r1
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:15::5", outgoingInterface: red}
          - {dstNetwork: "2001:db8:d:1::/64", nextHopAddr: "2001:db8:c:1::2", outgoingInterface: h1}
        srv6Global: {encapSourceAddress: "2001:db8:b:1::1", locators: ["2001:db8:b:1::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:1:46::", endFunctionDt46: {}}
        srv6Policies:
          - bsid: "2001:db8:b:1:b::1"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:5:a::", "2001:db8:b:2:46::"]}]
          - bsid: "2001:db8:b:1:b::3"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:2:46::"]}]
          - bsid: "2001:db8:b:1:b::4"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:4:1::", "2001:db8:b:2:46::"]}]
        srv6Steerings:
          - {name: protected6, policyBsid: "2001:db8:b:1:b::1", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
          - {name: protected4, policyBsid: "2001:db8:b:1:b::1", l3Traffic: {prefixAddress: 198.51.100.0/24}}
          - {name: via-r3, policyBsid: "2001:db8:b:1:b::3", l3Traffic: {prefixAddress: "2001:db8:d:2::3/128"}}
          - {name: via-r4, policyBsid: "2001:db8:b:1:b::4", l3Traffic: {prefixAddress: "2001:db8:d:2::4/128"}}
  - name: r2
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:26::6", outgoingInterface: mer}
          - {dstNetwork: "2001:db8:d:2::/64", nextHopAddr: "2001:db8:c:2::2", outgoingInterface: h2}
        srv6Global: {encapSourceAddress: "2001:db8:b:2::1", locators: ["2001:db8:b:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:2:46::", endFunctionDt46: {}}
        srv6Policies:
          - bsid: "2001:db8:b:2:b::1"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:6:a::", "2001:db8:b:1:46::"]}]
          - bsid: "2001:db8:b:2:b::3"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:1:46::"]}]
          - bsid: "2001:db8:b:2:b::4"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:4:1::", "2001:db8:b:1:46::"]}]
        srv6Steerings:
          - {name: protected6, policyBsid: "2001:db8:b:2:b::1", l3Traffic: {prefixAddress: "2001:db8:c:1::/64"}}
          - {name: protected4, policyBsid: "2001:db8:b:2:b::1", l3Traffic: {prefixAddress: 192.0.2.0/24}}
          - {name: via-r3, policyBsid: "2001:db8:b:2:b::3", l3Traffic: {prefixAddress: "2001:db8:d:1::3/128"}}
          - {name: via-r4, policyBsid: "2001:db8:b:2:b::4", l3Traffic: {prefixAddress: "2001:db8:d:1::4/128"}}

  # Each of these copies one direction and merges the other. A path here is a
  # process that a busy machine may keep waiting, so the window and the timeout
  # allow for a skew of two seconds at 8,000 packets a second.
  - name: red
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:15::1", outgoingInterface: r1}
          - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:45::4", outgoingInterface: r4}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:35::3", outgoingInterface: r3}
        srv6Global: {encapSourceAddress: "2001:db8:b:5::1", locators: ["2001:db8:b:5::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:5:a::", endFunctionR: {policyBsid: "2001:db8:b:5:b::1"}}
          - {sid: "2001:db8:b:5:e::", prefixLength: 80, endFunctionM: {}}
        srv6Policies:
          - bsid: "2001:db8:b:5:b::1"
            srhEncapsulation: true
            redundancy: {}
            segmentLists:
              - segments: ["2001:db8:b:3:1::", "2001:db8:b:6:e::1"]
              - segments: ["2001:db8:b:4:1::", "2001:db8:b:6:e::1"]
      sixrailConfig:
        mergeFlows:
          - {name: westward, sids: ["2001:db8:b:5:e::2"], window: 16384, resetTimeout: 2s}
  - name: mer
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:26::2", outgoingInterface: r2}
          - {dstNetwork: "2001:db8:b:4::/64", nextHopAddr: "2001:db8:46::4", outgoingInterface: r4}
          - {dstNetwork: "2001:db8:b::/48", nextHopAddr: "2001:db8:36::3", outgoingInterface: r3}
        srv6Global: {encapSourceAddress: "2001:db8:b:6::1", locators: ["2001:db8:b:6::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:6:a::", endFunctionR: {policyBsid: "2001:db8:b:6:b::1"}}
          - {sid: "2001:db8:b:6:e::", prefixLength: 80, endFunctionM: {}}
        srv6Policies:
          - bsid: "2001:db8:b:6:b::1"
            srhEncapsulation: true
            redundancy: {}
            segmentLists:
              - segments: ["2001:db8:b:3:1::", "2001:db8:b:5:e::2"]
              - segments: ["2001:db8:b:4:1::", "2001:db8:b:5:e::2"]
      sixrailConfig:
        mergeFlows:
          - {name: eastward, sids: ["2001:db8:b:6:e::1"], window: 16384, resetTimeout: 2s}

  - name: r3
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:35::5", outgoingInterface: red}
          - {dstNetwork: "2001:db8:b:5::/64", nextHopAddr: "2001:db8:35::5", outgoingInterface: red}
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:36::6", outgoingInterface: mer}
          - {dstNetwork: "2001:db8:b:6::/64", nextHopAddr: "2001:db8:36::6", outgoingInterface: mer}
        srv6Global: {locators: ["2001:db8:b:3::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:3:1::", baseEndFunction: {}}
  - name: r4
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:45::5", outgoingInterface: red}
          - {dstNetwork: "2001:db8:b:5::/64", nextHopAddr: "2001:db8:45::5", outgoingInterface: red}
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:46::6", outgoingInterface: mer}
          - {dstNetwork: "2001:db8:b:6::/64", nextHopAddr: "2001:db8:46::6", outgoingInterface: mer}
        srv6Global: {locators: ["2001:db8:b:4::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:4:1::", baseEndFunction: {}}

# The inner links have room for 1,500 bytes in two encapsulations of 80.
links:
  - a: {node: h1, addresses: [192.0.2.2/24, "2001:db8:c:1::2/64"]}
    b: {node: r1, addresses: [192.0.2.1/24, "2001:db8:c:1::1/64"]}
  - a: {node: r1, addresses: ["2001:db8:15::1/64"]}
    b: {node: red, addresses: ["2001:db8:15::5/64"]}
    mtu: 1700
  - a: {node: red, addresses: ["2001:db8:35::5/64"]}
    b: {node: r3, addresses: ["2001:db8:35::3/64"]}
    mtu: 1700
  - a: {node: red, addresses: ["2001:db8:45::5/64"]}
    b: {node: r4, addresses: ["2001:db8:45::4/64"]}
    mtu: 1700
  - a: {node: r3, addresses: ["2001:db8:36::3/64"]}
    b: {node: mer, addresses: ["2001:db8:36::6/64"]}
    mtu: 1700
  - a: {node: r4, addresses: ["2001:db8:46::4/64"]}
    b: {node: mer, addresses: ["2001:db8:46::6/64"]}
    mtu: 1700
  - a: {node: mer, addresses: ["2001:db8:26::6/64"]}
    b: {node: r2, addresses: ["2001:db8:26::2/64"]}
    mtu: 1700
  - a: {node: r2, addresses: [198.51.100.1/24, "2001:db8:c:2::1/64"]}
    b: {node: h2, addresses: [198.51.100.2/24, "2001:db8:c:2::2/64"]}
