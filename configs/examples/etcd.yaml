# How to reach an etcd cluster, for ETCD_CONFIG.
endpoints: ["https://192.0.2.10:2379", "https://192.0.2.11:2379", "https://192.0.2.12:2379"]
ca-file: /etc/sixrail/etcd-ca.pem
cert-file: /etc/sixrail/r1.pem
key-file: /etc/sixrail/r1-key.pem
