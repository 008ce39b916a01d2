# Alert rules for Sixrail's metrics. Name this file under rule_files.
groups:
  - name: sixrail
    rules:
      - alert: SixrailFlowUnprotected
        expr: sixrail_flow_alarm{alarm="unprotected"} == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "Only one copy of the flow {{ $labels.flow }} reaches {{ $labels.instance }}."
          description: The next fault loses packets. Find the break with sixrail traceroute --via.

      - alert: SixrailPathDown
        expr: sixrail_path_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The path {{ $labels.monitor }} of {{ $labels.instance }} is down."
          description: Its continuity checks fail. Find the break with sixrail ping --ach6 --hop-by-hop.

      # This outlasts the default wait to restore, so a fault that has passed by itself is no alert.
      - alert: SixrailOnProtection
        expr: sixrail_group_on_protection == 1
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "The group {{ $labels.group }} of {{ $labels.instance }} uses its protection path."
          description: sixrail get groups shows whether a fault or a command holds it there.

      - alert: SixrailChannelDropping
        expr: rate(sixrail_channel_excess_packets_total[2m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The channel {{ $labels.channel }} of {{ $labels.instance }} drops packets."
          description: More is steered into it than its slots carry. Give it more slots, or less traffic.

      - alert: SixrailIntentFailed
        expr: sixrail_intents{state=~"FAILED|INVALID|UNIMPLEMENTED"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the {{ $labels.kind }} of {{ $labels.instance }}: {{ $labels.state }}."
          description: They are not in force as written. sixrail status gives the reasons.

      - alert: SixrailIntentWaiting
        expr: sixrail_intents{state=~"PENDING|RETRYING"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the {{ $labels.kind }} of {{ $labels.instance }}: {{ $labels.state }}."
          description: They are not in force. sixrail status says what they wait for.

      # While the data plane is away, the metrics of the rules above are absent.
      - alert: SixrailNotReady
        expr: sixrail_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} is not ready."
          description: It has lost etcd or its data plane. /readiness names the cause.
