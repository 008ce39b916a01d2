/* The names of everything that a node counts as a whole. Users see them in vppctl, the stats
 * segment and the metrics, so a name never changes. */
#ifndef SXR_COUNTERS_H
#define SXR_COUNTERS_H

#define SXR_DROPS(_)                                                                             \
    _(TRUNCATED, truncated, "a header is cut short or a length is beyond the packet")            \
    _(HEADER_CHAIN, header_chain,                                                                \
      "more than 8 extension headers, or more than one buffer of them")                          \
    _(HOP_LIMIT, hop_limit, "the hop limit or TTL ran out")                                      \
    _(BAD_SRH, bad_srh, "Last Entry or Segments Left is beyond the segment list")                \
    _(ROUTING_TYPE, routing_type, "a routing header that is no SRH has segments left")           \
    _(SEGMENTS_LEFT, segments_left, "segments are left at a SID that must be the last")          \
    _(UPPER_LAYER, upper_layer, "the SID does not take this payload")                            \
    _(UDP_PROBE, udp_probe, "UDP for a SID, answered with Port Unreachable")                     \
    _(FRAGMENT, fragment, "a fragment for a SID, which does not reassemble")                     \
    _(BAD_PAYLOAD, bad_payload, "the inner packet is malformed")                                 \
    _(UNROUTABLE, unroutable, "the next address is link-local, or a multicast segment")          \
    _(UNKNOWN_SID, unknown_sid, "an address in a locator that is no SID")                        \
    _(DOMAIN_EDGE, domain_edge, "a packet for a SID came from outside the SR domain")            \
    _(TOO_BIG, too_big, "the packet would not fit its path once encapsulated")                   \
    _(NO_SOURCE, no_source, "the node has no source address for the outer header")               \
    _(NOT_IPV6, not_ipv6, "an SRH can be inserted only into IPv6")                               \
    _(POLICY_LOOP, policy_loop, "the packet entered more than 4 policies on this node")          \
    _(NO_NUMBER, no_number, "the packet carries no sequence number, or too narrow a one")        \
    _(UNKNOWN_FLOW, unknown_flow, "no merge flow has this flow ID")                              \
    _(DUPLICATE, duplicate, "an earlier copy of the packet has passed")                          \
    _(ROGUE, rogue, "the sequence number is outside the window")                                 \
    _(UNKNOWN_LABEL, unknown_label, "the label has no entry in the switching table")             \
    _(CHANNEL_UNKNOWN, channel_unknown, "no channel has this type and ID")                       \
    _(CHANNEL_UNLISTED, channel_unlisted, "the SID may not select this channel")                 \
    _(CHANNEL_DOWN, channel_down, "the channel or its port is down")                             \
    _(CHANNEL_DELETED, channel_deleted, "the SID lists a channel that is not configured")        \
    _(CHANNEL_EXCESS, channel_excess, "the packet was beyond the channel's rate and queue")      \
    _(PORT_EXCESS, port_excess, "other traffic was beyond what is left of a port")               \
    _(ACH6_MALFORMED, ach6_malformed, "an ACH6 message is too short or breaks its format")       \
    _(ACH6_UNKNOWN_TYPE, ach6_unknown_type, "nothing here handles the ACH6 channel type")        \
    _(ACH6_UNKNOWN_PATH, ach6_unknown_path, "no monitor has the ACH6 message's Path Segment")    \
    _(ACH6_UNEXPECTED, ach6_unexpected, "a check or an answer that the monitor did not ask for") \
    _(MISCONNECTED, misconnected, "a continuity check came by another path than its own")        \
    _(UNSELECTED, unselected, "the packet came by the path that its 1+1 group does not use")     \
    _(RESERVATION_EXCESS, reservation_excess, "the packet was beyond its path's reserved rate")  \
    _(NO_LISTENER, no_listener, "a packet for the agent, which is away or behind")               \
    _(NO_OUTPUT, no_output, "the interface to send on is missing")                               \
    _(NO_BUFFER, no_buffer, "no buffer for a copy or for the headers")                           \
    _(QUEUE_FULL, queue_full, "a queue on the way to the core or between threads was full")      \
    _(RATE_LIMITED, rate_limited, "a request to a SID came faster than it is served")

#define SXR_EVENTS(_)                                                                           \
    _(ICMP_SENT, icmp_sent, "ICMP errors sent")                                                 \
    _(ICMP_SUPPRESSED, icmp_suppressed, "ICMP errors held back by the rate limit or by rule")   \
    _(ECHO_REPLIES, echo_replies, "echo requests to a SID that were answered")                  \
    _(MTU_REPORTS, mtu_reports, "Packet Too Big messages received")                             \
    _(COPY_TOO_BIG, copy_too_big, "packets that fitted only some lists of their policy")        \
    _(OAM_COPIES, oam_copies, "copies of packets with the O-flag that went to the agent")       \
    _(OAM_LIMITED, oam_limited, "such copies that the rate limit or a busy agent prevented")    \
    _(PUNTED, punted, "answers, signalling and ACH6 messages that went to the agent")           \
    _(CHANNEL_FALLBACK, channel_fallback, "packets that were routed for want of their channel") \
    _(ACH6_SENT, ach6_sent, "checks, measurements and answers that the data plane sent")        \
    _(ACH6_TAKEN, ach6_taken, "ACH6 messages that the data plane acted on")                     \
    _(ACH6_PASSED, ach6_passed,                                                                 \
      "ACH6 messages of no use here, such as unknown types, whose packets went on")             \
    _(SEGMENTED, segmented, "offloaded large frames cut into packets")

/* Drop reasons come first, then events. */
typedef enum {
#define SXR_COUNTER(id, name, text) SXR_DROP_##id,
    SXR_DROPS(SXR_COUNTER)
#undef SXR_COUNTER
#define SXR_COUNTER(id, name, text) SXR_EVENT_##id,
    SXR_EVENTS(SXR_COUNTER)
#undef SXR_COUNTER
        SXR_COUNTERS,
    SXR_FIRST_EVENT = SXR_EVENT_ICMP_SENT,
} sxr_counter;

const char *sxr_counter_name(sxr_counter counter);
const char *sxr_counter_text(sxr_counter counter);

#endif
