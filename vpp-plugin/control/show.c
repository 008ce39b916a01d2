/* `show sixrail ...` in vppctl. */
#include <vnet/dpo/drop_dpo.h>
#include <vnet/dpo/load_balance.h>

#include "control.h"

static u8 *format_traffic(u8 *s, va_list *args) {
    vlib_combined_counter_main_t *counters = va_arg(*args, vlib_combined_counter_main_t *);
    vlib_counter_t count;
    vlib_get_combined_counter(counters, va_arg(*args, u32), &count);
    return format(s, "%Lu packets, %Lu bytes", count.packets, count.bytes);
}

static u8 *format_interface(u8 *s, va_list *args) {
    u32 sw_if_index = va_arg(*args, u32);
    if (sw_if_index == SIXRAIL_NONE)
        return format(s, "a deleted interface");
    return format(s, "%U", format_vnet_sw_if_index_name, vnet_get_main(), sw_if_index);
}

static u8 *format_field(u8 *s, va_list *args) {
    const sxr_field *field = va_arg(*args, const sxr_field *);
    if (!field->bits)
        return format(s, "number in the Tag");
    return format(s, "number in bits %u-%u", field->offset, field->offset + field->bits - 1);
}

static u8 *format_sid_settings(u8 *s, va_list *args) {
    const sixrail_sid *sid = va_arg(*args, const sixrail_sid *);
    const vl_api_sixrail_sid_t *c = &sid->config;
    s = format(s, "%s%s%s%s", sxr_behaviour_name(c->behaviour), c->psp ? " PSP" : "",
               c->usp ? " USP" : "", c->usd ? " USD" : "");
    if (c->csid_block)
        s = format(s, " NEXT-CSID, block /%u", c->csid_block);
    switch (sid->core.behaviour) {
    case SXR_END_X:
    case SXR_END_DX4:
    case SXR_END_DX6:
        return format(s, ", to %U on %U",
                      c->next_hop.af == ADDRESS_IP4 ? format_ip4_address : format_ip6_address,
                      &c->next_hop.un, format_interface, sid->sw_if_index);
    case SXR_END_DX2:
        s = format(s, ", to %U", format_interface, sid->sw_if_index);
        return c->vlan ? format(s, ", VLAN %u", c->vlan) : s;
    case SXR_END_B6:
    case SXR_END_R:
        return format(s, ", policy %U", format_ip6_address, c->policy_bsid);
    case SXR_END_BXC:
        for (u32 i = 0; i < sid->core.n_channels; i++)
            s = format(s, "%s%s", i ? ", " : ", channels ",
                       ((sixrail_channel *)sid->core.channels[i])->name);
        return c->fallback ? format(s, ", or else routing") : s;
    case SXR_END_XCOPD:
        return format(s, ", %u labels", sid->core.labels->n_labels);
    case SXR_END_COPC:
        return format(s, ", for %U", format_ip6_address, c->data_sid);
    case SXR_END:
        return s;
    case SXR_END_M:
        s = format(s, ", %U", format_field, &sid->core.field);
        break;
    }
    return format(s, ", lookup in table %u", c->lookup_table_id);
}

static clib_error_t *show_sids(vlib_main_t *vm, unformat_input_t *input, vlib_cli_command_t *cmd) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_sid *sid;
    pool_foreach (sid, sm->sids) {
        if (sid->internal)
            continue;
        vlib_cli_output(vm, "%U/%u table %u: %U", format_ip6_address, &sid->core.address,
                        sid->core.prefix_length, sid->config.table_id, format_sid_settings, sid);
        vlib_cli_output(vm, "  %U", format_traffic, &sm->sid_counters, (u32)(sid - sm->sids));
    }
    return NULL;
}

static void show_list(vlib_main_t *vm, const sixrail_policy *policy, u32 i) {
    const sxr_list *list = policy->core.lists + i;
    u32 out = fib_entry_get_resolving_interface(policy->routes[i].entry);
    u32 usable = sxr_list_usable(&policy->core, list, sixrail_now(vm));
    u8 *s = format(NULL, "  list %u: <", i);
    for (u32 j = 0; j < list->config.n_segments; j++)
        s = format(s, "%s%U", j ? ", " : "", format_ip6_address, list->config.segments + j);
    s = format(s, ">");
    if (policy->core.config.mode == SXR_WEIGHTED)
        s = format(s, ", weight %u", clib_max(list->config.weight, 1));
    if (!sxr_is_unspecified(list->config.path_segment.bytes))
        s = format(s, ", Path Segment %U", format_ip6_address, &list->config.path_segment);
    if (out != SIXRAIL_NONE)
        s = format(s, ", by %U", format_interface, out);
    else if (dpo_is_drop(load_balance_get_bucket(policy->routes[i].dpo.dpoi_index, 0)))
        s = format(s, ", no route");
    s = usable ? format(s, ", packets up to %u", usable) : format(s, ", no source address");
    vlib_cli_output(vm, "%v", s);
    vec_free(s);
}

static void show_policy(vlib_main_t *vm, sixrail_policy *policy) {
    static const char *const modes[] = {"weighted", "spray", "redundancy", "protection group"};
    sixrail_main_t *sm = &sixrail_main;
    const sxr_policy_config *c = &policy->core.config;
    u8 *s = format(NULL, "%U table %u: %s%s, %s", format_ip6_address, policy->config->bsid,
                   policy->config->table_id, c->insert ? "insertion" : "H.Encaps",
                   c->reduced ? " reduced" : "", modes[c->mode]);
    if (c->mode == SXR_REDUNDANT)
        s = format(s, ", %s %U", c->carried ? "carried" : "generated", format_field, &c->field);
    if (c->o_flag_every)
        s = format(s, ", O-flag on 1 in %u", c->o_flag_every);
    if (c->mode == SXR_REDUNDANT && !c->carried)
        s = format(s, ", next %u", policy->core.counter & pow2_mask(sxr_field_width(c->field)));
    vlib_cli_output(vm, "%v", s);
    vec_free(s);
    for (u32 i = 0; i < c->n_lists; i++)
        show_list(vm, policy, i);
    vlib_cli_output(vm, "  %U", format_traffic, &sm->policy_counters, (u32)(policy - sm->policies));
}

static clib_error_t *show_policies(vlib_main_t *vm, unformat_input_t *input,
                                   vlib_cli_command_t *cmd) {
    sixrail_policy *policy;
    pool_foreach (policy, sixrail_main.policies)
        if (policy->config)
            show_policy(vm, policy);
    return NULL;
}

static clib_error_t *show_steering(vlib_main_t *vm, unformat_input_t *input,
                                   vlib_cli_command_t *cmd) {
    sixrail_steering *s;
    pool_foreach (s, sixrail_main.steerings) {
        const vl_api_sixrail_steering_t *c = &s->config;
        if (c->is_l2)
            vlib_cli_output(vm, "%s: frames from %U into policy %U", c->name, format_interface,
                            c->sw_if_index, format_ip6_address, c->policy_bsid);
        else
            vlib_cli_output(vm, "%s: %U/%u table %u into policy %U", c->name,
                            c->prefix.address.af == ADDRESS_IP4 ? format_ip4_address
                                                                : format_ip6_address,
                            &c->prefix.address.un, c->prefix.len, c->table_id, format_ip6_address,
                            c->policy_bsid);
    }
    return NULL;
}

static void show_flow(vlib_main_t *vm, sixrail_flow *flow) {
    const vl_api_sixrail_flow_t *c = &flow->config;
    sxr_flow_counters counters = sxr_flow_count(&flow->core, sixrail_flow_time(vm));
    u8 alarms = flow->core.alarms, *s = format(NULL, "%s:", c->name);
    for (u32 i = 0; i < c->n_sids; i++)
        s = format(s, " %U", format_ip6_address, c->sids[i]);
    s = format(s, "\n  window %u, reset timeout %.1f ms, %u copies", c->window,
               c->reset_timeout_us / 1e3, c->copies);
    if (c->output == SIXRAIL_API_TO_POLICY)
        s = format(s, ", into policy %U", format_ip6_address, c->policy_bsid);
    else if (c->output == SIXRAIL_API_TO_INTERFACE)
        s = format(s, ", frames to %U", format_interface, flow->sw_if_index);
    if (c->order_depth)
        s = format(s, "\n  ordered: waits up to %.1f ms, holds %u of %u packets",
                   c->order_delay_us / 1e3, flow->core.order.held, c->order_depth);
    s = format(s,
               "\n  passed %Lu, duplicate %Lu, out of order %Lu, lost %Lu, rogue %Lu, resets %Lu, "
               "late %Lu",
               counters.passed, counters.duplicate, counters.out_of_order, counters.lost,
               counters.rogue, counters.resets, counters.late);
    if (alarms)
        s = format(s, "\n  alarms:%s%s%s", alarms & SXR_ALARM_UNPROTECTED ? " unprotected" : "",
                   alarms & SXR_ALARM_DEGRADED ? " degraded" : "",
                   alarms & SXR_ALARM_SKEW ? " skew" : "");
    vlib_cli_output(vm, "%v", s);
    vec_free(s);
}

static clib_error_t *show_flows(vlib_main_t *vm, unformat_input_t *input, vlib_cli_command_t *cmd) {
    sixrail_flow **flow;
    pool_foreach (flow, sixrail_main.flows)
        show_flow(vm, *flow);
    return NULL;
}

static void show_label(vl_api_sixrail_label_t *c, sxr_traffic traffic, void *vm) {
    vlib_cli_output(vm, "%U -> %U, to %U on %U%s%s: %Lu packets, %Lu bytes", format_ip6_address,
                    c->in_sid, format_ip6_address, c->out_sid, format_ip6_address, c->next_hop,
                    format_interface, c->sw_if_index, c->keep_srh ? ", keeps the SRH" : "",
                    c->tag ? ", signalled" : "", traffic.packets, traffic.bytes);
}

static clib_error_t *show_labels(vlib_main_t *vm, unformat_input_t *input,
                                 vlib_cli_command_t *cmd) {
    sixrail_labels_walk(show_label, vm);
    return NULL;
}

static u8 *format_channel_type(u8 *s, va_list *args) {
    static const char *const names[] = {NULL, "MTN", "FGU", "OTN"};
    u32 type = va_arg(*args, u32);
    return type && type < ARRAY_LEN(names) ? format(s, "%s", names[type])
                                           : format(s, "type %u", type);
}

static void show_channel(vlib_main_t *vm, const sixrail_channel *channel) {
    const vl_api_sixrail_channel_t *c = channel->config;
    sixrail_channel_traffic traffic = sixrail_channel_count(channel);
    u8 *map = NULL,
       *handoff = c->vlan ? format(NULL, "VLAN %u", c->vlan) : format(NULL, "the whole port");
    vec_add(map, c->slot_map, c->map_length);
    vlib_cli_output(vm, "  %s: %U %u, %U, %v, %s", c->name, format_channel_type, c->type, c->id,
                    format_interface, channel->sw_if_index, handoff,
                    channel->core.up ? "up" : "down");
    vlib_cli_output(vm, "    slots %v, %.3f Mbit/s, queue up to %.3f ms", map, c->kbps / 1e3,
                    c->max_delay_us / 1e3);
    vlib_cli_output(vm, "    sent %Lu, received %Lu, excess %Lu", traffic.sent.packets,
                    traffic.received.packets, traffic.excess);
    vec_free(map);
    vec_free(handoff);
}

static clib_error_t *show_channels(vlib_main_t *vm, unformat_input_t *input,
                                   vlib_cli_command_t *cmd) {
    sixrail_carrier **each;
    pool_foreach (each, sixrail_main.carriers) {
        const sixrail_carrier *carrier = *each;
        const vl_api_sixrail_carrier_t *c = &carrier->config;
        vlib_cli_output(vm, "%s: %U on %U, %u slots, other traffic up to %.3f Mbit/s", c->name,
                        format_channel_type, c->type, format_interface, c->sw_if_index, c->slots,
                        c->sw_if_index == SIXRAIL_NONE
                            ? 0
                            : sixrail_main.interfaces[c->sw_if_index].rest_kbps / 1e3);
        for (u32 vlan = 0; vlan < ARRAY_LEN(carrier->by_vlan); vlan++)
            if (carrier->by_vlan[vlan])
                show_channel(vm, carrier->by_vlan[vlan]);
    }
    return NULL;
}

static clib_error_t *show_counters(vlib_main_t *vm, unformat_input_t *input,
                                   vlib_cli_command_t *cmd) {
    for (sxr_counter counter = 0; counter < SXR_COUNTERS; counter++)
        vlib_cli_output(vm, "%12Lu  %-18s %s", sixrail_counter_total(counter),
                        sxr_counter_name(counter), sxr_counter_text(counter));
    return NULL;
}

SIXRAIL_SHOW(sids);
SIXRAIL_SHOW(policies);
SIXRAIL_SHOW(steering);
SIXRAIL_SHOW(flows);
SIXRAIL_SHOW(labels);
SIXRAIL_SHOW(channels);
SIXRAIL_SHOW(counters);
