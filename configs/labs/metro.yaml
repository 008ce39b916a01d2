# A planned network with one service of each kind. `sixrail plan` explains it.
#
#   west -- n1 --- s3 -- east      The links n1-s3 and n2-s2 cross one bridge, so
#    |         \ /        |        the fastest path from west to east has no
#    |         / \        |        disjoint partner. The channel leads from west
#   s1 ---- s2 --- n2 --- n3       to n3.
#
# A node here is a process that a busy machine may keep waiting, so the jitter,
# the continuity checks and the channel's queue allow for a second or so.
network: metro
summary: A network planned from one file, with hitless, protected, strict and low-delay services
block: "2001:db8:b::/48"
mtu: 1700

nodes: [west, n1, n2, n3, east, s3, s2, s1]

links:
  - {a: west, b: n1, delay: 1ms, bandwidth: 1G}
  - {a: n1, b: n2, delay: 2ms, bandwidth: 1G}
  - {a: n2, b: n3, delay: 1ms, bandwidth: 1G}
  - {a: n3, b: east, delay: 1ms, bandwidth: 1G}
  - {a: west, b: s1, delay: 1ms, bandwidth: 1G}
  - {a: s1, b: s2, delay: 2ms, bandwidth: 1G}
  - {a: s2, b: s3, delay: 2ms, bandwidth: 1G}
  - {a: s3, b: east, delay: 1ms, bandwidth: 1G}
  - {a: n1, b: s3, delay: 1ms, bandwidth: 1G, risks: [bridge]}
  - {a: n2, b: s2, delay: 1ms, bandwidth: 1G, risks: [bridge]}

channels:
  - {name: express, a: west, b: n3, delay: 500us, type: FGU, slots: 20, maxQueueDelay: 1s}

services:
  - name: studio
    type: hitless
    a: {node: west, interface: camera, prefixes: ["2001:db8:c:1::/64", 192.0.2.0/24]}
    b: {node: east, interface: mixer, prefixes: ["2001:db8:c:2::/64", 198.51.100.0/24]}
    bandwidth: 300M
    packetsPerSecond: 10000
    jitter: 1.5s
  - name: grid
    type: protected
    a: {node: n1, interface: relay, prefixes: ["2001:db8:c:3::/64"]}
    b: {node: s2, interface: control, prefixes: ["2001:db8:c:4::/64"]}
    bandwidth: 100M
    continuity: {interval: 100ms, multiplier: 12}
    waitToRestore: 200ms
  - name: backup
    type: strict
    a: {node: s1, interface: office, prefixes: ["2001:db8:c:5::/64"]}
    b: {node: n3, interface: vault, prefixes: ["2001:db8:c:6::/64"]}
    bandwidth: 500M
  - name: trading
    a: {node: west, interface: desk, prefixes: ["2001:db8:c:7::/64"]}
    b: {node: east, interface: exchange, prefixes: ["2001:db8:c:8::/64"]}
    bandwidth: 100M
    maxDelay: 2ms
