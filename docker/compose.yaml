# One node: etcd, VPP and the agent. All three are on the host's network, where VPP
# finds its interfaces; etcd and REST listen on the loopback only.
#
#   docker compose -f docker/compose.yaml up --build
services:
  etcd:
    image: ${ETCD_IMAGE:-quay.io/coreos/etcd:v3.5.21}
    command:
      - etcd
      - --data-dir=/var/lib/etcd
      - --listen-client-urls=http://127.0.0.1:2379
      - --advertise-client-urls=http://127.0.0.1:2379
      - --listen-peer-urls=http://127.0.0.1:2380
      # Web pages in a browser on the host could write through the gateway.
      - --enable-grpc-gateway=false
      # Every status is a write.
      - --auto-compaction-retention=5m
    network_mode: host
    cap_drop: [ALL]
    volumes: ["etcd:/var/lib/etcd"]
    restart: unless-stopped

  vpp:
    image: sixrail-vpp
    build:
      context: ..
      dockerfile: docker/vpp.Dockerfile
      args: {BASE: "${BASE:-debian:12-slim}"}
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_ADMIN, NET_RAW, IPC_LOCK, SETGID, CHOWN]
    shm_size: 256m
    volumes: ["sockets:/run/vpp"]
    restart: unless-stopped

  agent:
    image: sixrail
    build:
      context: ..
      dockerfile: docker/agent.Dockerfile
    environment:
      MICROSERVICE_LABEL: ${MICROSERVICE_LABEL:-vpp1}
      ETCD_ENDPOINTS: 127.0.0.1:2379
    network_mode: host
    cap_drop: [ALL]
    read_only: true
    volumes: ["sockets:/run/vpp"]
    depends_on: [etcd, vpp]
    restart: unless-stopped

volumes:
  etcd:
  sockets:
