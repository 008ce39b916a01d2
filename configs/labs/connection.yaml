# Figures 1 and 2 of draft-du-spring-connection-oriented-srv6-02, with a bypass to reroute to.
#
#   h1 -- n1 -- n2 -- n3 -- n4 -- n5 -- h2
#                +-----------+
#
# Node N has the locator 2001:db8:a:N::/64, the draft's AN. In a locator, c::/80 is
# End.Copc, d::/80 End.XCopd, 4:: End.DT4 and b::X a binding SID.
#
# The lab starts without a connection. What h2 answers goes back by an ordinary policy.
summary: A signalled, label-switched path with End.Copc and End.XCopd

nodes:
  - {name: h1, kind: host, routes: [{to: 0.0.0.0/0, via: 192.0.2.1}]}
  - {name: h2, kind: host, routes: [{to: 0.0.0.0/0, via: 198.51.100.1}]}
  - name: n1
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:12::2", outgoingInterface: n2}
        srv6Global: {encapSourceAddress: "2001:db8:a:1::", locators: ["2001:db8:a:1::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:a:1:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:a:1:d::"}}
          - {sid: "2001:db8:a:1:d::", prefixLength: 80, endFunctionXcopd: {}}
          - {sid: "2001:db8:a:1:4::", endFunctionDt4: {}}
  - name: n2
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:a:1::/64", nextHopAddr: "2001:db8:12::1", outgoingInterface: n1}
          - {dstNetwork: "2001:db8:a:3::/64", nextHopAddr: "2001:db8:23::3", outgoingInterface: n3}
          - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:24::4", outgoingInterface: n4}
        srv6Global: {encapSourceAddress: "2001:db8:a:2::", locators: ["2001:db8:a:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:a:2:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:a:2:d::"}}
          - {sid: "2001:db8:a:2:d::", prefixLength: 80, endFunctionXcopd: {}}
  - name: n3
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:a:1::/64", nextHopAddr: "2001:db8:23::2", outgoingInterface: n2}
          - {dstNetwork: "2001:db8:a:2::/64", nextHopAddr: "2001:db8:23::2", outgoingInterface: n2}
          - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:34::4", outgoingInterface: n4}
        srv6Global: {encapSourceAddress: "2001:db8:a:3::", locators: ["2001:db8:a:3::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:a:3:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:a:3:d::"}}
          - {sid: "2001:db8:a:3:d::", prefixLength: 80, endFunctionXcopd: {}}
  - name: n4
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:a:5::/64", nextHopAddr: "2001:db8:45::5", outgoingInterface: n5}
          - {dstNetwork: "2001:db8:a:3::/64", nextHopAddr: "2001:db8:34::3", outgoingInterface: n3}
          - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:24::2", outgoingInterface: n2}
        srv6Global: {encapSourceAddress: "2001:db8:a:4::", locators: ["2001:db8:a:4::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:a:4:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:a:4:d::"}}
          - {sid: "2001:db8:a:4:d::", prefixLength: 80, endFunctionXcopd: {}}
  - name: n5
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:a::/48", nextHopAddr: "2001:db8:45::4", outgoingInterface: n4}
        srv6Global: {encapSourceAddress: "2001:db8:a:5::", locators: ["2001:db8:a:5::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:a:5:c::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:a:5:d::"}}
          - {sid: "2001:db8:a:5:d::", prefixLength: 80, endFunctionXcopd: {}}
          - {sid: "2001:db8:a:5:4::", endFunctionDt4: {}}
        srv6Policies:
          - {bsid: "2001:db8:a:5:b::1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:a:1:4::"]}]}
        srv6Steerings:
          - {name: back, policyBsid: "2001:db8:a:5:b::1", l3Traffic: {prefixAddress: 192.0.2.0/24}}

links:
  - a: {node: h1, addresses: [192.0.2.2/24]}
    b: {node: n1, addresses: [192.0.2.1/24]}
  - a: {node: n1, addresses: ["2001:db8:12::1/64"]}
    b: {node: n2, addresses: ["2001:db8:12::2/64"]}
    mtu: 1600
  - a: {node: n2, addresses: ["2001:db8:23::2/64"]}
    b: {node: n3, addresses: ["2001:db8:23::3/64"]}
    mtu: 1600
  - a: {node: n3, addresses: ["2001:db8:34::3/64"]}
    b: {node: n4, addresses: ["2001:db8:34::4/64"]}
    mtu: 1600
  - a: {node: n4, addresses: ["2001:db8:45::4/64"]}
    b: {node: n5, addresses: ["2001:db8:45::5/64"]}
    mtu: 1600
  - a: {node: n2, addresses: ["2001:db8:24::2/64"]}
    b: {node: n4, addresses: ["2001:db8:24::4/64"]}
    mtu: 1600
  - a: {node: n5, addresses: [198.51.100.1/24]}
    b: {node: h2, addresses: [198.51.100.2/24]}
