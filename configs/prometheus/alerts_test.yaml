# promtool test rules alerts_test.yaml
#
# Each rule has a series that is sound, one whose trouble is too short, and one that fires.
rule_files: [alerts.yaml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'sixrail_flow_alarm{instance="r1", flow="sound", alarm="unprotected"}', values: 0x48}
      - {series: 'sixrail_flow_alarm{instance="r1", flow="sound", alarm="skew"}', values: 1x48}
      - {series: 'sixrail_flow_alarm{instance="r1", flow="brief", alarm="unprotected"}', values: 0x46 1 1}
      - {series: 'sixrail_flow_alarm{instance="r1", flow="studio", alarm="unprotected"}', values: 0x45 1 1 1}
      - {series: 'sixrail_path_up{instance="r1", monitor="sound"}', values: 1x48}
      - {series: 'sixrail_path_up{instance="r1", monitor="brief"}', values: 1x46 0 0}
      - {series: 'sixrail_path_up{instance="r1", monitor="north"}', values: 1x45 0 0 0}
      - {series: 'sixrail_group_on_protection{instance="r1", group="sound"}', values: 0x48}
      - {series: 'sixrail_group_on_protection{instance="r1", group="restoring"}', values: 0x26 1x21}
      - {series: 'sixrail_group_on_protection{instance="r1", group="bank"}', values: 0x20 1x27}
      - {series: 'sixrail_channel_excess_packets_total{instance="r1", channel="sound"}', values: 0x48}
      - {series: 'sixrail_channel_excess_packets_total{instance="r1", channel="long-ago"}', values: 0 500x47}
      - {series: 'sixrail_channel_excess_packets_total{instance="r1", channel="restarted"}', values: 500x46 0 0}
      - {series: 'sixrail_channel_excess_packets_total{instance="r1", channel="video"}', values: 0x47 9}
      - {series: 'sixrail_intents{instance="r1", kind="sids", state="CONFIGURED"}', values: 7x48}
      - {series: 'sixrail_intents{instance="r1", kind="sids", state="INVALID"}', values: 0x46 1 1}
      - {series: 'sixrail_intents{instance="r1", kind="sids", state="FAILED"}', values: 0x40 2x7}
      - {series: 'sixrail_intents{instance="r1", kind="routes", state="RETRYING"}', values: 0x30 1x17}
      - {series: 'sixrail_intents{instance="r1", kind="routes", state="PENDING"}', values: 3x48}
      - {series: 'sixrail_ready{instance="r1"}', values: 1x46 0 0}
      - {series: 'sixrail_ready{instance="r2"}', values: 1x40 0x7}
    alert_rule_test:
      - eval_time: 12m
        alertname: SixrailFlowUnprotected
        exp_alerts:
          - exp_labels: {instance: r1, flow: studio, alarm: unprotected, severity: warning}
            exp_annotations:
              summary: Only one copy of the flow studio reaches r1.
              description: The next fault loses packets. Find the break with sixrail traceroute --via.
    promql_expr_test:
      - eval_time: 12m
        expr: sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        exp_samples:
          - {value: 1, labels: '{alertname="SixrailFlowUnprotected", instance="r1", flow="studio", alarm="unprotected"}'}
          - {value: 1, labels: '{alertname="SixrailPathDown", instance="r1", monitor="north"}'}
          - {value: 1, labels: '{alertname="SixrailOnProtection", instance="r1", group="bank"}'}
          - {value: 1, labels: '{alertname="SixrailChannelDropping", instance="r1", channel="video"}'}
          - {value: 1, labels: '{alertname="SixrailIntentFailed", instance="r1", kind="sids", state="FAILED"}'}
          - {value: 1, labels: '{alertname="SixrailIntentWaiting", instance="r1", kind="routes", state="PENDING"}'}
          - {value: 1, labels: '{alertname="SixrailNotReady", instance="r2"}'}
