/* What `trace add` shows of the plugin's nodes. A record is text, made while its objects exist. */
#include "nodes.h"

static void record(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b, u8 *text) {
    vec_add1(text, 0);
    memcpy(vlib_add_trace(vm, node, b, vec_len(text)), text, vec_len(text));
    vec_free(text);
}

u8 *sixrail_format_trace(u8 *s, va_list *args) {
    CLIB_UNUSED(vlib_main_t * vm) = va_arg(*args, vlib_main_t *);
    CLIB_UNUSED(vlib_node_t * node) = va_arg(*args, vlib_node_t *);
    return format(s, "%s", va_arg(*args, char *));
}

static u8 *format_verdict(u8 *s, va_list *args) {
    static const char *const actions[] = {
        [SXR_LOOKUP] = "look up",
        [SXR_ADJACENCY] = "to the next hop",
        [SXR_FRAME] = "send the frame",
        [SXR_POLICY] = "into the policy",
        [SXR_SWITCH] = "to the label's next hop",
        [SXR_CHANNEL] = "into the channel",
        [SXR_PUNT] = "to the agent",
        [SXR_REPLY] = "reply",
        [SXR_LEARN_MTU] = "learn a path MTU",
        [SXR_ERROR] = "ICMP error",
        [SXR_DROP] = "drop",
    };
    const sxr_verdict *verdict = va_arg(*args, const sxr_verdict *);
    s = format(s, "%s%s", verdict->ordered ? "in order, " : "", actions[verdict->action]);
    return sxr_failed(*verdict) ? format(s, ", %s", sxr_counter_name(verdict->reason)) : s;
}

void sixrail_trace_sid(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                       const sixrail_sid *sid, sxr_packet p, sxr_verdict verdict) {
    u8 *s = format(NULL, "%s %U", sxr_behaviour_name(sid->core.behaviour), format_ip6_address,
                   &sid->core.address);
    if (p.flow)
        s = format(s, ", flow %s, number %u", ((sixrail_flow *)p.flow)->config.name, p.number);
    s = format(s, ": %U", format_verdict, &verdict);
    if (verdict.action <= SXR_POLICY && p.protocol == SXR_IPV6)
        s = format(s, ", destination %U", format_ip6_address, p.data + SXR_IP6_DESTINATION);
    else if (verdict.action <= SXR_POLICY && p.protocol == SXR_IPV4)
        s = format(s, ", destination %U", format_ip4_address, p.data + SXR_IP4_DESTINATION);
    record(vm, node, b, s);
}

void sixrail_trace_policy(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                          const sixrail_policy *policy, u32 list, u32 number, sxr_verdict verdict) {
    const sxr_policy_config *c = &policy->core.config;
    u8 *s = format(NULL, "policy");
    if (policy->config)
        s = format(s, " %U", format_ip6_address, policy->config->bsid);
    if (list == SIXRAIL_NONE) {
        s = format(s, ": %U", format_verdict, &verdict);
    } else {
        if (c->mode == SXR_REDUNDANT)
            s = format(s, ", number %u", number & (u32)pow2_mask(sxr_field_width(c->field)));
        s = format(s, ": list %u, destination %U", list, format_ip6_address,
                   vlib_buffer_get_current(b) + SXR_IP6_DESTINATION);
    }
    record(vm, node, b, s);
}

void sixrail_trace_message(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                           sxr_counter counter) {
    record(vm, node, b, format(NULL, "ACH6 message: %s", sxr_counter_name(counter)));
}

void sixrail_trace_text(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                        const char *text, u32 value) {
    record(vm, node, b, format(NULL, text, value));
}
