openapi: 3.0.3
info:
  title: Sixrail agent
  description: >-
    The routes of ligato's vpp-agent, and Sixrail's additions. Any route may also answer 401 without the
    agent's token, if it has one, and 403 to a foreign Host or Origin.
servers: [{url: /}]
security: [{}, {token: []}]
paths:
  /configuration:
    get:
      summary: The node's valid intents in etcd, whoever wrote them
      responses:
        "200":
          description: YAML, or JSON if the Accept header asks for it.
          content: &config
            application/yaml: {schema: {$ref: "#/components/schemas/Config"}}
            application/json: {schema: {$ref: "#/components/schemas/Config"}}
        "429": &busy {$ref: "#/components/responses/Busy"}
        "503": &unavailable {$ref: "#/components/responses/Unavailable"}
    put:
      summary: Write intents to etcd, and wait until each has a status
      parameters:
        - name: replace
          in: query
          description: Also drop what REST wrote earlier and this body lacks.
          allowEmptyValue: true
          schema: {type: boolean}
      requestBody: {required: true, content: *config}
      responses:
        "200": &empty {$ref: "#/components/responses/Empty"}
        "400": &problems {$ref: "#/components/responses/Problems"}
        "413": &refused {$ref: "#/components/responses/Refused"}
        "429": *busy
        "503": *unavailable
  /configuration/validate:
    post:
      summary: Check intents without writing them
      requestBody: {required: true, content: *config}
      responses: {"200": *empty, "400": *problems, "413": *refused, "429": *busy}
  /scheduler/status:
    get:
      summary: What became of the intents
      parameters:
        - &descriptor {name: descriptor, in: query, description: "A kind, such as vpp-sr-localsid.", schema: {type: string}}
        - &key-prefix {name: key-prefix, in: query, description: What the keys start with., schema: {type: string}}
        - {name: key, in: query, description: "One key, below the node's prefix.", schema: {type: string}}
      responses:
        "200":
          description: A list, or one status if key is given.
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Status"}
                  - {type: array, items: {$ref: "#/components/schemas/Status"}}
        "400": *refused
        "429": *busy
  /scheduler/dump:
    get:
      summary: The values of a kind
      parameters:
        - *descriptor
        - *key-prefix
        - name: view
          in: query
          description: SB reads the data plane, NB is what etcd asks for, cached is what the data plane was last known to hold.
          schema: {type: string, enum: [SB, NB, cached], default: SB}
      responses:
        "200":
          description: The values, or what can be asked for if nothing is selected.
          content:
            application/json:
              schema:
                oneOf:
                  - type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [Key, Value, Origin, Metadata]
                      properties:
                        Key: {type: string}
                        Value: {$ref: "#/components/schemas/Value"}
                        Origin: {type: integer, enum: [1]}
                        Metadata: {type: object, nullable: true}
                  - type: object
                    additionalProperties: false
                    properties:
                      Descriptors: &texts {type: array, items: {type: string}}
                      KeyPrefixes: *texts
                      Views: *texts
        "400": *refused
        "429": *busy
        "503": *unavailable
  /scheduler/txn-history:
    get:
      summary: The last 1,000 transactions
      parameters:
        - {name: seq-num, in: query, description: One transaction., schema: &count {type: integer, format: int64, minimum: 0}}
        - {name: since, in: query, description: Nanoseconds since 1970., schema: *count}
        - {name: until, in: query, description: Nanoseconds since 1970., schema: *count}
        - {name: format, in: query, schema: {type: string, enum: [json, text], default: json}}
      responses:
        "200":
          description: A list, oldest first, or one transaction if seq-num is given.
          content:
            text/plain: {schema: {type: string}}
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Txn"}
                  - {type: array, items: {$ref: "#/components/schemas/Txn"}}
        "400": *refused
        "404": *refused
        "429": *busy
  /scheduler/downstream-resync:
    post:
      summary: Read the data plane back and repair it
      parameters:
        - {name: retry, in: query, description: Failures are retried whatever this says., schema: {type: boolean}}
        - {name: verbose, in: query, description: The reply lists the repairs whatever this says., schema: {type: boolean}}
      responses:
        "200":
          description: The repairs.
          content: {application/json: {schema: {$ref: "#/components/schemas/Txn"}}}
        "400": *refused
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/interfaces:
    get:
      summary: The agent's interfaces in the data plane
      responses: &interfaces
        "200":
          description: The interfaces by name.
          content:
            application/json:
              schema:
                type: object
                additionalProperties:
                  type: object
                  additionalProperties: false
                  required: [interface, counters]
                  properties:
                    interface: &intent {$ref: "#/components/schemas/Intent"}
                    counters:
                      type: object
                      additionalProperties: false
                      properties:
                        Received: &traffic {$ref: "#/components/schemas/Traffic"}
                        Sent: *traffic
                        Drops: *count
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/interfaces/afpacket: {get: {summary: Those of type AF_PACKET, responses: *interfaces}}
  /dump/vpp/v2/interfaces/ethernet: {get: {summary: Those of type DPDK, responses: *interfaces}}
  /dump/vpp/v2/interfaces/loopback: {get: {summary: Those of type SOFTWARE_LOOPBACK, responses: *interfaces}}
  /dump/vpp/v2/interfaces/memif: {get: {summary: Those of type MEMIF, responses: *interfaces}}
  /dump/vpp/v2/interfaces/tap: {get: {summary: Those of type TAP, responses: *interfaces}}
  /dump/vpp/v2/routes:
    get:
      summary: The agent's routes in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Route: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/arps:
    get:
      summary: The agent's neighbours in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Arp: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/vrfs:
    get:
      summary: The agent's VRFs in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Vrf: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/srv6/global:
    get:
      summary: The agent's SRv6 settings in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Global: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/srv6/steerings:
    get:
      summary: The agent's steerings in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Steering: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/srv6/localsids:
    get:
      summary: The agent's local SIDs in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {LocalSID: *intent, Counters: *traffic}}}}}
        "429": *busy
        "503": *unavailable
  /dump/vpp/v2/srv6/policies:
    get:
      summary: The agent's policies in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Policy: *intent, Counters: *traffic}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/merge-flows:
    get:
      summary: The agent's merge flows in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {MergeFlow: *intent, Counters: {$ref: "#/components/schemas/FlowCounters"}}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/labels:
    get:
      summary: The static labels in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {LabelSwap: *intent, Counters: *traffic}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/channels:
    get:
      summary: The channels in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Channel: *intent, Counters: {$ref: "#/components/schemas/ChannelCounters"}}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/connections:
    get:
      summary: The connections that the agent signals
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Connection: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/carriers:
    get:
      summary: The carriers in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Carrier: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/oam:
    get:
      summary: The OAM settings in force
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Oam: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/probes:
    get:
      summary: The loop probes that the agent runs
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Probe: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/ach6:
    get:
      summary: The ACH6 settings in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Ach6: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/path-monitors:
    get:
      summary: The path monitors in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {PathMonitor: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/protection-groups:
    get:
      summary: The protection groups in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {ProtectionGroup: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/link-capacities:
    get:
      summary: The link capacities in the data plane
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {LinkCapacity: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/reservations:
    get:
      summary: The reservations that the agent signals
      responses:
        "200":
          description: A list in the order of the keys.
          content: {application/json: {schema: {type: array, items: {type: object, additionalProperties: false, properties: {Reservation: *intent}}}}}
        "429": *busy
        "503": *unavailable
  /dump/sixrail/v1/counters:
    get:
      summary: The counters of the whole node
      responses:
        "200":
          description: Drops by reason, and other events by name.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                properties:
                  Drops: &counts {type: object, additionalProperties: *count}
                  Events: *counts
        "429": *busy
        "503": *unavailable
  /oam/ping:
    post:
      summary: Ping an address or a SID
      requestBody: &probing
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ProbeRequest"}}}
      responses: &probed
        "200":
          description: One line for each event, as it happens. Each path has a path, its probes and a summary. Hanging up ends the run.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/ProbeEvent"}}}
        "400": *refused
        "413": *refused
        "429": *refused
        "503": *unavailable
  /oam/traceroute:
    post: {summary: Trace the route to an address or a SID, requestBody: *probing, responses: *probed}
  /oam/ach6/ping:
    post:
      summary: Send ACH6 echo requests on a path
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/EchoRequest"}}}
      responses:
        "200":
          description: One line for each event, as for a ping.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/EchoEvent"}}}
        "400": *refused
        "413": *refused
        "429": *refused
        "503": *unavailable
  /oam/copies:
    get:
      summary: Watch the copies of packets with the O-flag
      responses:
        "200":
          description: A line with the node, and then one for each copy, until the client hangs up.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/WatchEvent"}}}
        "429": *refused
  /protection/lockout:
    post:
      summary: Keep a group's traffic on the working path, even if that fails
      parameters: &group
        - {name: group, in: query, required: true, description: The name of a protection group., schema: {type: string}}
      responses: &commanded
        "200":
          description: How the group stands at this end, with the command in force.
          content: {application/json: {schema: {$ref: "#/components/schemas/ProtectionStatus"}}}
        "400": *refused
        "404": *refused
        "409": *refused
        "503": *unavailable
  /protection/force:
    post: {summary: "Keep a group's traffic on the protection path, even if that fails", parameters: *group, responses: *commanded}
  /protection/manual:
    post: {summary: "Move a group's traffic to the protection path, until either path fails", parameters: *group, responses: *commanded}
  /protection/clear:
    post: {summary: Take back this end's command, parameters: *group, responses: *commanded}
  /vpp/command:
    post:
      summary: Run a command of VPP's command line
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [vppclicommand], properties: {vppclicommand: {type: string}}}
      responses:
        "200":
          description: What the command printed.
          content: {application/json: {schema: {type: string}}}
        "400": *refused
        "413": *refused
        "429": *busy
        "501": *refused
        "503": *unavailable
  /status/node:
    get:
      summary: What the node is and can do, as it publishes in etcd
      responses:
        "200":
          description: A NodeStatus message. Fields that are false, 0 or empty are left out.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                properties:
                  label: {type: string}
                  version: {type: string}
                  dataplane: {type: string, enum: [vpp, linux]}
                  dataplaneVersion: {type: string}
                  ready: {type: boolean}
                  error: {type: string}
                  behaviours: *texts
                  interfaceTypes: *texts
                  limits: *counts
                  mergeFlowsInUse: *count
                  carriers: {type: array, items: {type: object, description: A CarrierStatus message.}}
                  signalling: {type: object, description: A SignallingStatus message.}
                  links: {type: array, items: {type: object, description: A LinkStatus message.}}
  /liveness:
    get:
      summary: Whether the agent runs
      responses:
        "200": &probe {$ref: "#/components/responses/Probe"}
  /readiness:
    get:
      summary: Whether etcd and the data plane answer and the intents have been programmed
      responses: {"200": *probe, "503": *probe}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses:
        "200":
          description: The exposition format.
          content: {text/plain: {schema: {type: string}}}
  /info/version:
    get:
      summary: The agent's version
      responses:
        "200":
          description: The version and the platform.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                properties: {App: {type: string}, Version: {type: string}, GoVersion: {type: string}, OS: {type: string}, Arch: {type: string}}
  /info/configuration/jsonschema:
    get:
      summary: The JSON Schema of a configuration, for editors
      responses: &document
        "200":
          description: The document.
          content: {application/json: {schema: {type: object}}}
  /info/openapi:
    get: {summary: This description, responses: *document}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  responses:
    Empty:
      description: Success.
      content: {application/json: {schema: {type: object, additionalProperties: false}}}
    Refused:
      description: The request cannot be served as it is.
      content: &error {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unavailable:
      description: etcd or the data plane does not answer.
      content: *error
    Busy:
      description: Too many such requests run or wait already.
      headers: {Retry-After: {schema: {type: integer}}}
      content: *error
    Problems:
      description: The faults in the body, or an Error for one in a parameter. Nothing was written.
      content:
        application/json:
          schema:
            oneOf:
              - {$ref: "#/components/schemas/Error"}
              - type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [path, error, error_config_part]
                  properties:
                    path: {type: string, example: "vppConfig.routes[0].dstNetwork"}
                    error: {type: string}
                    error_config_part: {type: string, description: "The intent at fault, as JSON."}
                    line: {type: integer}
    Probe:
      description: The agent's state. A request without the token gets no body.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            properties:
              build_version: {type: string}
              state: {type: integer, enum: [1, 2], description: "1 if all is well, 2 if not."}
              error: {type: string}
  schemas:
    Config:
      type: object
      description: A node's intents. /info/configuration/jsonschema describes every field.
      properties:
        vppConfig: {type: object}
        sixrailConfig: {type: object}
    Intent:
      type: object
      description: One intent, as in a Config but with its fields in snake_case.
    Error:
      type: object
      additionalProperties: false
      required: [Error]
      properties: {Error: {type: string}}
    Status:
      type: object
      additionalProperties: false
      required: [value]
      properties:
        value:
          type: object
          additionalProperties: false
          required: [key, state]
          properties:
            key: {type: string}
            state: {type: string, enum: [NONEXISTENT, UNIMPLEMENTED, CONFIGURED, PENDING, INVALID, FAILED, RETRYING]}
            error: {type: string}
            last_operation: {type: string, enum: [VALIDATE, CREATE, UPDATE, DELETE]}
            details: *texts
            revision: {type: string, description: The etcd revision of the value.}
            alarms: *texts
            probe: {type: object, description: A ProbeStatus message.}
            connection: {type: object, description: A ConnectionStatus message.}
            path: {type: object, description: A PathStatus message.}
            protection: {type: object, description: A ProtectionStatus message.}
            reservation: {type: object, description: A ReservationStatus message.}
    ProtectionStatus:
      type: object
      additionalProperties: false
      required: [active, state, remote, command, sent, received, switches]
      properties:
        active: {type: string, enum: [WORKING, PROTECTION]}
        state: {type: string, enum: [NORMAL, UNAVAILABLE, PROTECTING_FAILURE, PROTECTING_ADMINISTRATIVE, WAIT_TO_RESTORE, DO_NOT_REVERT]}
        remote: {type: boolean, description: Whether the far end's request is the cause of the state.}
        command: {type: string, enum: [CLEAR, LOCKOUT, FORCE, MANUAL]}
        sent: {type: string, example: "FS(1,1)"}
        received: {type: string, description: Empty until the far end has been heard.}
        switches: {type: string, description: How often the traffic has moved.}
        switchedAt: {type: string, format: date-time}
        detectedAt: {type: string, format: date-time}
    Value:
      type: object
      additionalProperties: false
      required: [ProtoMsgName, ProtoMsgData]
      properties:
        ProtoMsgName: {type: string}
        ProtoMsgData: {type: object, description: "One intent, as in a Config."}
    Txn:
      type: object
      additionalProperties: false
      required: [SeqNum, Start, Stop, TxnType, Description, Executed]
      properties:
        SeqNum: *count
        Start: {type: string, format: date-time}
        Stop: {type: string, format: date-time}
        TxnType: {type: string, enum: [NBTransaction, RetryFailedOps]}
        ResyncType: {type: string, enum: [FullResync, DownstreamResync]}
        Description: {type: string}
        Omitted: {type: integer, description: How many operations there were after those listed.}
        Executed:
          type: array
          maxItems: 100
          items:
            type: object
            additionalProperties: false
            required: [Operation, Key]
            properties:
              Operation: {type: string, enum: [CREATE, UPDATE, DELETE]}
              Key: {type: string}
              PrevValue: {$ref: "#/components/schemas/Value"}
              NewValue: {$ref: "#/components/schemas/Value"}
              NewErrMsg: {type: string}
    Traffic:
      type: object
      additionalProperties: false
      properties: {Packets: *count, Bytes: *count}
    FlowCounters:
      type: object
      additionalProperties: false
      properties:
        Passed: *count
        Duplicate: *count
        OutOfOrder: *count
        Lost: *count
        Rogue: *count
        Resets: *count
        Late: *count
        Alarms:
          type: object
          additionalProperties: false
          properties: {Unprotected: {type: boolean}, Degraded: {type: boolean}, Skew: {type: boolean}}
    ChannelCounters:
      type: object
      additionalProperties: false
      properties: {Up: {type: boolean}, Sent: *traffic, Received: *traffic, Excess: *count}
    ProbeRequest:
      type: object
      additionalProperties: false
      description: It needs a target, via or policy. Where two defaults are given, the second is traceroute's.
      properties:
        target: {type: string, description: "An IPv6 address or a SID. Unset, the last segment."}
        via: {type: array, maxItems: 16, items: {type: string}, description: SIDs in the order of travel.}
        policy: {type: string, description: The binding SID of a policy or a connection. Not with via or vrf.}
        source: {type: string, description: An address or SID of the node.}
        vrf: *count
        protocol: {type: string, enum: [icmp, udp], description: "Unset, icmp or udp."}
        count: {type: integer, minimum: 1, maximum: 100000, description: "For each path, or up to 10 for each hop. Unset, 5 or 3."}
        interval: {type: string, description: "2ms to 1m. Unset, 200ms or 20ms."}
        timeout: {type: string, default: 2s, description: 1ms to 1m.}
        size: {type: integer, minimum: 16, maximum: 9000, default: 56, description: The bytes after the ICMPv6 or UDP header.}
        trafficClass: {type: integer, minimum: 0, maximum: 255}
        flowLabel: {type: integer, minimum: 0, maximum: 1048575}
        oFlag: {type: boolean}
        hopLimit: {type: integer, minimum: 1, maximum: 255, description: "A ping's, or a trace's highest. Unset, 64 or 30."}
        silentHops: {type: integer, minimum: 1, maximum: 255, description: "A trace ends after so many hops in a row without an answer. Unset, 3."}
    ProbeEvent:
      type: object
      additionalProperties: false
      maxProperties: 1
      properties:
        path:
          type: object
          additionalProperties: false
          required: [number, of, target]
          properties: {number: *count, of: *count, source: {type: string}, via: *texts, target: {type: string}, size: *count}
        probe:
          type: object
          additionalProperties: false
          required: [number, hopLimit, outcome]
          properties:
            number: *count
            hopLimit: *count
            outcome: {type: string, enum: [reached, expired, failed, lost, duplicate]}
            from: {type: string}
            roundTripMs: {type: number}
            explanation: {type: string}
            quote:
              type: object
              additionalProperties: false
              description: An ICMPv6 error, and the probe as it was at the node that sent that.
              properties:
                icmpType: *count
                icmpCode: *count
                destination: {type: string}
                srh:
                  type: object
                  additionalProperties: false
                  description: The segments are in the header's order, the last to be visited first.
                  properties: {segments: *texts, segmentsLeft: *count, flags: *count, tag: *count}
        summary:
          type: object
          additionalProperties: false
          required: [sent, reached]
          properties:
            sent: *count
            reached: *count
            duplicates: *count
            minMs: {type: number}
            meanMs: {type: number}
            maxMs: {type: number}
            conclusion: {type: string, description: "Where a trace ended, or why nothing was sent."}
    EchoRequest:
      type: object
      additionalProperties: false
      description: It needs a monitor or a policy.
      properties:
        monitor: {type: string, description: The name of a path monitor.}
        policy: {type: string, description: "The binding SID of a policy with a pathSegment, or of a protection group."}
        hopByHop: {type: boolean, description: Has every mid-point answer too.}
        count: {type: integer, minimum: 1, maximum: 100000, default: 5}
        interval: {type: string, default: 200ms, description: 10ms to 1m.}
        timeout: {type: string, default: 2s, description: 1ms to 1m.}
        size: {type: integer, minimum: 44, maximum: 8000, default: 44, description: "The bytes of a request's body: 44, or from 48. Hop by hop, up to 253."}
    EchoEvent:
      type: object
      additionalProperties: false
      maxProperties: 1
      properties:
        path:
          type: object
          additionalProperties: false
          required: [number, of, policy, pathSegment, segments]
          properties:
            number: *count
            of: *count
            monitor: {type: string}
            policy: {type: string}
            pathSegment: {type: string}
            source: {type: string}
            segments: *texts
            size: *count
        probe:
          type: object
          additionalProperties: false
          required: [number, answers]
          properties:
            number: *count
            error: {type: string, description: Why the request could not be sent.}
            answers:
              type: array
              items:
                type: object
                additionalProperties: false
                properties:
                  segment: {type: integer, description: "The place in the segment list, from 1."}
                  sid: {type: string}
                  role: &role {type: string, enum: [mid-point, egress, unmonitored egress]}
                  roundTripMs: &number {type: number}
        summary:
          type: object
          additionalProperties: false
          required: [sent, reached]
          properties:
            sent: *count
            reached: *count
            minMs: *number
            meanMs: *number
            maxMs: *number
            conclusion: {type: string, description: "What is amiss, if anything is."}
            hops:
              type: array
              items:
                type: object
                additionalProperties: false
                properties: {segment: *count, sid: {type: string}, role: *role, reached: *count, minMs: *number, meanMs: *number, maxMs: *number}
    WatchEvent:
      type: object
      additionalProperties: false
      maxProperties: 1
      properties:
        node:
          type: object
          additionalProperties: false
          properties: {label: {type: string}, copyRate: {type: integer, description: 0 if the node disregards the O-flag.}}
        copy:
          type: object
          additionalProperties: false
          required: [time, sid, size, packet]
          properties:
            time: {type: string, format: date-time}
            sid: {type: string}
            vrf: *count
            size: {type: integer, description: That of the whole packet.}
            packet: {type: string, format: byte, description: "Up to 512 bytes, from the IPv6 header on."}
            missed: {type: integer, description: The copies before this one that the client was too slow for.}
