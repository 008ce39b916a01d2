# A network that was configured by hand, with a service of each kind that the page and
# the alert rules know.
#
#          +---- c ----+
#   h1 -- a ----------- b -- h2
#          += transport =+
nodes:
  - {name: h1, kind: host, routes: [{to: "::/0", via: "2001:db8:c:1::1"}]}
  - name: h2
    kind: host
    addresses: ["2001:db8:d::1/128"]
    routes: [{to: "::/0", via: "2001:db8:c:2::1"}]
  - name: a
    intents:
      vppConfig:
        interfaces: &port
          - {name: line, type: AF_PACKET, enabled: true, afpacket: {hostIfName: transport}}
        routes:
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:12::2", outgoingInterface: b}
          - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:13::3", outgoingInterface: c}
        srv6Global: {encapSourceAddress: "2001:db8:b:1::1", locators: ["2001:db8:b:1::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:1:6::", endFunctionDt6: {}}
          - {sid: "2001:db8:b:1:bb::", endFunctionBxc: {channels: [thin]}}
        srv6Policies:
          - bsid: "2001:db8:b:1:b::1"
            srhEncapsulation: true
            redundancy: {}
            segmentLists:
              - segments: ["2001:db8:b:2:e::1"]
              - segments: ["2001:db8:b:3:1::", "2001:db8:b:2:e::1"]
          - bsid: "2001:db8:b:1:b::2"
            srhEncapsulation: true
            segmentLists: [{segments: ["2001:db8:b:1:bb::", "2001:db8:b:2:6::"]}]
          - bsid: "2001:db8:b:1:b::3"
            srhEncapsulation: true
            pathSegment: "2001:db8:f:1::1"
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:2:6::"]}]
          - bsid: "2001:db8:b:1:b::4"
            srhEncapsulation: true
            pathSegment: "2001:db8:f:1::2"
            segmentLists: [{segments: ["2001:db8:b:2:6::"]}]
        srv6Steerings:
          - {name: studio, policyBsid: "2001:db8:b:1:b::1", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}
          - {name: "<img src=x onerror=alert(1)>", policyBsid: "2001:db8:b:1:b::2", l3Traffic: {prefixAddress: "2001:db8:d::/64"}}
      sixrailConfig:
        carriers: &carriers
          - {name: metro, type: MTN, interface: line, slots: 10}
        channels: &channels
          - {name: thin, type: FGU, id: 7, carrier: metro, slots: 1, vlan: 107, maxQueueDelay: 1ms}
        pathMonitors:
          - name: upper
            policyBsid: "2001:db8:b:1:b::3"
            reversePathSegment: "2001:db8:f:2::1"
            <<: &checks {continuity: {interval: 100ms, multiplier: 15}, delay: {interval: 200ms}, loss: {interval: 200ms}}
          - {<<: *checks, name: lower, policyBsid: "2001:db8:b:1:b::4", reversePathSegment: "2001:db8:f:2::2"}
        protectionGroups:
          - {name: bank, bsid: "2001:db8:b:1:b::5", working: upper, protection: lower, revertive: true, waitToRestore: 100ms}
  - name: b
    intents:
      vppConfig:
        interfaces: *port
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:12::1", outgoingInterface: a}
          - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:23::3", outgoingInterface: c}
          - {dstNetwork: "2001:db8:d::/64", nextHopAddr: "2001:db8:c:2::2", outgoingInterface: h2}
        srv6Global: {encapSourceAddress: "2001:db8:b:2::1", locators: ["2001:db8:b:2::/64"]}
        srv6Localsids:
          - {sid: "2001:db8:b:2:6::", endFunctionDt6: {}}
          - {sid: "2001:db8:b:2:e::", prefixLength: 80, endFunctionM: {}}
        srv6Policies:
          - bsid: "2001:db8:b:2:b::3"
            srhEncapsulation: true
            pathSegment: "2001:db8:f:2::1"
            segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:1:6::"]}]
          - bsid: "2001:db8:b:2:b::4"
            srhEncapsulation: true
            pathSegment: "2001:db8:f:2::2"
            segmentLists: [{segments: ["2001:db8:b:1:6::"]}]
      sixrailConfig:
        carriers: *carriers
        channels: *channels
        mergeFlows:
          - {name: studio, sids: ["2001:db8:b:2:e::1"], window: 16384, resetTimeout: 2s}
        pathMonitors:
          - {<<: *checks, name: upper, policyBsid: "2001:db8:b:2:b::3", reversePathSegment: "2001:db8:f:1::1"}
          - {<<: *checks, name: lower, policyBsid: "2001:db8:b:2:b::4", reversePathSegment: "2001:db8:f:1::2"}
        protectionGroups:
          - {name: bank, bsid: "2001:db8:b:2:b::5", working: upper, protection: lower, revertive: true, waitToRestore: 100ms}
  - name: c
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:b:1::/64", nextHopAddr: "2001:db8:13::1", outgoingInterface: a}
          - {dstNetwork: "2001:db8:b:2::/64", nextHopAddr: "2001:db8:23::2", outgoingInterface: b}
        srv6Localsids:
          - {sid: "2001:db8:b:3:1::", baseEndFunction: {}}

links:
  - {a: {node: h1, addresses: ["2001:db8:c:1::2/64"]}, b: {node: a, addresses: ["2001:db8:c:1::1/64"]}}
  - {a: {node: a, addresses: ["2001:db8:12::1/64"]}, b: {node: b, addresses: ["2001:db8:12::2/64"]}}
  - {a: {node: a, addresses: ["2001:db8:13::1/64"]}, b: {node: c, addresses: ["2001:db8:13::3/64"]}}
  - {a: {node: b, addresses: ["2001:db8:23::2/64"]}, b: {node: c, addresses: ["2001:db8:23::3/64"]}}
  - {name: transport, a: {node: a, interface: transport}, b: {node: b, interface: transport}}
  - {a: {node: b, addresses: ["2001:db8:c:2::1/64"]}, b: {node: h2, addresses: ["2001:db8:c:2::2/64"]}}
