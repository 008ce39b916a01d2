# Figure 1 of draft-ietf-6man-spring-srv6-oam-04. n3, n5 and n6 are plain Linux routers.
#
#    +------------------link11-- n100 --link12------------------+
#    |                                                          |
#    |  --link1--      --link3--      --link5--      --link9--- |
#   n1             n2             n3             n4             n5
#       --link2--  |   --link4--      --link6--  |   --link10--
#                  +---link7----- n6 ----link8---+
#
# As in the draft, node K has the address a:K:: and the locator b:K::/32, in which
# 1:: is End and cIJ:: is End.X on the Jth link to node I. On the Jth link between
# X and Y, node K is 2001:db8:X:Y:J::K.
#
# Routes between n2 and n4 go through n6, so only a SID sends a packet through n3.
summary: Ping, traceroute, the O-flag and a loop probe

nodes:
  - name: n1
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "a::/16", nextHopAddr: "2001:db8:1:2:1::2", outgoingInterface: link1}
          - {dstNetwork: "b::/16", nextHopAddr: "2001:db8:1:2:1::2", outgoingInterface: link1}
          - {dstNetwork: "a:100::/128", nextHopAddr: "2001:db8:1:100:1::100", outgoingInterface: link11}
          - {dstNetwork: "b:100::/32", nextHopAddr: "2001:db8:1:100:1::100", outgoingInterface: link11}
        srv6Global: {encapSourceAddress: "a:1::", locators: ["b:1::/32"]}
        srv6Localsids:
          - {sid: "b:1:1::", baseEndFunction: {}}
        srv6Policies:
          - bsid: "b:1:b::1"
            srhEncapsulation: true
            segmentLists:
              - segments: ["b:2:c31::", "b:4:1::"]
              - segments: ["b:2:1::", "b:4:1::"]
  - name: n2
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "a:1::/128", nextHopAddr: "2001:db8:1:2:1::1", outgoingInterface: link1}
          - {dstNetwork: "b:1::/32", nextHopAddr: "2001:db8:1:2:1::1", outgoingInterface: link1}
          - {dstNetwork: "a:100::/128", nextHopAddr: "2001:db8:1:2:1::1", outgoingInterface: link1}
          - {dstNetwork: "b:100::/32", nextHopAddr: "2001:db8:1:2:1::1", outgoingInterface: link1}
          - {dstNetwork: "a:3::/128", nextHopAddr: "2001:db8:2:3:1::3", outgoingInterface: link3}
          - {dstNetwork: "a::/16", nextHopAddr: "2001:db8:2:6:1::6", outgoingInterface: link7}
          - {dstNetwork: "b::/16", nextHopAddr: "2001:db8:2:6:1::6", outgoingInterface: link7}
        srv6Global: {encapSourceAddress: "a:2::", locators: ["b:2::/32"]}
        srv6Localsids:
          - {sid: "b:2:1::", baseEndFunction: {}}
          - {sid: "b:2:c31::", endFunctionX: {outgoingInterface: link3, nextHop: "2001:db8:2:3:1::3"}}
          - {sid: "b:2:c32::", endFunctionX: {outgoingInterface: link4, nextHop: "2001:db8:2:3:2::3"}}
      sixrailConfig:
        oam: {oFlag: {enabled: true}}
  - name: n3
    kind: router
    addresses: ["a:3::/128"]
    routes:
      - {to: "a:1::/128", via: "2001:db8:2:3:2::2"}
      - {to: "b:1::/32", via: "2001:db8:2:3:2::2"}
      - {to: "a:2::/128", via: "2001:db8:2:3:2::2"}
      - {to: "b:2::/32", via: "2001:db8:2:3:2::2"}
      - {to: "a:100::/128", via: "2001:db8:2:3:2::2"}
      - {to: "b:100::/32", via: "2001:db8:2:3:2::2"}
      - {to: "a::/16", via: "2001:db8:3:4:1::4"}
      - {to: "b::/16", via: "2001:db8:3:4:1::4"}
  - name: n4
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "a:3::/128", nextHopAddr: "2001:db8:3:4:1::3", outgoingInterface: link5}
          - {dstNetwork: "a::/16", nextHopAddr: "2001:db8:4:6:1::6", outgoingInterface: link8}
          - {dstNetwork: "b::/16", nextHopAddr: "2001:db8:4:6:1::6", outgoingInterface: link8}
          - {dstNetwork: "a:5::/128", nextHopAddr: "2001:db8:4:5:1::5", outgoingInterface: link9}
          - {dstNetwork: "a:100::/128", nextHopAddr: "2001:db8:4:5:1::5", outgoingInterface: link9}
          - {dstNetwork: "b:100::/32", nextHopAddr: "2001:db8:4:5:1::5", outgoingInterface: link9}
        srv6Global: {encapSourceAddress: "a:4::", locators: ["b:4::/32"]}
        srv6Localsids:
          - {sid: "b:4:1::", baseEndFunction: {}}
          - {sid: "b:4:c51::", endFunctionX: {outgoingInterface: link9, nextHop: "2001:db8:4:5:1::5"}}
          - {sid: "b:4:c52::", endFunctionX: {outgoingInterface: link10, nextHop: "2001:db8:4:5:2::5"}}
      sixrailConfig:
        oam: {oFlag: {enabled: true}}
  - name: n5
    kind: router
    addresses: ["a:5::/128"]
    routes:
      - {to: "a::/16", via: "2001:db8:4:5:1::4"}
      - {to: "b::/16", via: "2001:db8:4:5:1::4"}
      - {to: "a:100::/128", via: "2001:db8:5:100:1::100"}
      - {to: "b:100::/32", via: "2001:db8:5:100:1::100"}
  - name: n6
    kind: router
    addresses: ["a:6::/128"]
    routes:
      - {to: "a:1::/128", via: "2001:db8:2:6:1::2"}
      - {to: "b:1::/32", via: "2001:db8:2:6:1::2"}
      - {to: "a:2::/128", via: "2001:db8:2:6:1::2"}
      - {to: "b:2::/32", via: "2001:db8:2:6:1::2"}
      - {to: "a:100::/128", via: "2001:db8:2:6:1::2"}
      - {to: "b:100::/32", via: "2001:db8:2:6:1::2"}
      - {to: "a::/16", via: "2001:db8:4:6:1::4"}
      - {to: "b::/16", via: "2001:db8:4:6:1::4"}
  - name: n100
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "a::/16", nextHopAddr: "2001:db8:1:100:1::1", outgoingInterface: link11}
          - {dstNetwork: "b::/16", nextHopAddr: "2001:db8:1:100:1::1", outgoingInterface: link11}
        srv6Global: {encapSourceAddress: "a:100::", locators: ["b:100::/32"]}
        srv6Localsids:
          - {sid: "b:100:1::", baseEndFunction: {}}
      sixrailConfig:
        probes:
          - {name: loop, segments: ["b:2:c31::", "b:4:c52::", "b:100:1::"], interval: 100ms}

links:
  - name: link1
    a: {node: n1, interface: link1, addresses: ["2001:db8:1:2:1::1/80"]}
    b: {node: n2, interface: link1, addresses: ["2001:db8:1:2:1::2/80"]}
  - name: link2
    a: {node: n1, interface: link2, addresses: ["2001:db8:1:2:2::1/80"]}
    b: {node: n2, interface: link2, addresses: ["2001:db8:1:2:2::2/80"]}
  - name: link3
    a: {node: n2, interface: link3, addresses: ["2001:db8:2:3:1::2/80"]}
    b: {node: n3, interface: link3, addresses: ["2001:db8:2:3:1::3/80"]}
  - name: link4
    a: {node: n2, interface: link4, addresses: ["2001:db8:2:3:2::2/80"]}
    b: {node: n3, interface: link4, addresses: ["2001:db8:2:3:2::3/80"]}
  - name: link5
    a: {node: n3, interface: link5, addresses: ["2001:db8:3:4:1::3/80"]}
    b: {node: n4, interface: link5, addresses: ["2001:db8:3:4:1::4/80"]}
  - name: link6
    a: {node: n3, interface: link6, addresses: ["2001:db8:3:4:2::3/80"]}
    b: {node: n4, interface: link6, addresses: ["2001:db8:3:4:2::4/80"]}
  - name: link7
    a: {node: n2, interface: link7, addresses: ["2001:db8:2:6:1::2/80"]}
    b: {node: n6, interface: link7, addresses: ["2001:db8:2:6:1::6/80"]}
  - name: link8
    a: {node: n4, interface: link8, addresses: ["2001:db8:4:6:1::4/80"]}
    b: {node: n6, interface: link8, addresses: ["2001:db8:4:6:1::6/80"]}
  - name: link9
    a: {node: n4, interface: link9, addresses: ["2001:db8:4:5:1::4/80"]}
    b: {node: n5, interface: link9, addresses: ["2001:db8:4:5:1::5/80"]}
  - name: link10
    a: {node: n4, interface: link10, addresses: ["2001:db8:4:5:2::4/80"]}
    b: {node: n5, interface: link10, addresses: ["2001:db8:4:5:2::5/80"]}
  - name: link11
    a: {node: n1, interface: link11, addresses: ["2001:db8:1:100:1::1/80"]}
    b: {node: n100, interface: link11, addresses: ["2001:db8:1:100:1::100/80"]}
  - name: link12
    a: {node: n5, interface: link12, addresses: ["2001:db8:5:100:1::5/80"]}
    b: {node: n100, interface: link12, addresses: ["2001:db8:5:100:1::100/80"]}
