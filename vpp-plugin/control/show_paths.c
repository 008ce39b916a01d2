/* `show sixrail paths`, `protection` and `reservations` in vppctl. */
#include "control.h"

static f64 milliseconds(i64 nanoseconds) {
    return nanoseconds / 1e6;
}

static void show_session(vlib_main_t *vm, const sixrail_monitor *m, const sxr_findings *found) {
    static const char *const states[] = {"unchecked", "down", "init", "up"};
    static const char *const defects[] = {"", ", loss of continuity", ", misconnection",
                                          ", remote defect"};
    const sxr_session *s = &found->session;
    vlib_cli_output(vm, "%s: %s%s, policy %U, Path Segment %U, reverse %U", m->config.name,
                    states[s->state], defects[s->defect], format_ip6_address, m->config.policy_bsid,
                    format_ip6_address, &m->core.list.config.path_segment, format_ip6_address,
                    m->config.reverse_path_segment);
    if (s->state != SXR_UNCHECKED)
        vlib_cli_output(vm,
                        "  checks every %.1f ms x %u: sent %Lu, received %Lu, misconnected %Lu, "
                        "failures %Lu",
                        s->interval / 1e3, s->multiplier, s->sent, s->received, s->misconnected,
                        s->failures);
}

static void show_delay(vlib_main_t *vm, const sixrail_monitor *m, const sxr_delay *d) {
    vlib_cli_output(vm,
                    "  delay: round trip %.3f ms (%.3f to %.3f), jitter %.3f ms, forward %.3f ms, "
                    "backward %.3f ms, %Lu samples",
                    milliseconds(d->round_trip), milliseconds(d->minimum), milliseconds(d->maximum),
                    milliseconds(d->jitter), milliseconds(d->forward), milliseconds(d->backward),
                    d->samples);
    for (const sxr_hop_delay *hop = d->hops; hop < d->hops + d->n_hops; hop++)
        vlib_cli_output(vm, "    to %U: %.3f ms", format_ip6_address,
                        m->core.list.config.segments + hop->segment, milliseconds(hop->delay));
}

static clib_error_t *show_paths(vlib_main_t *vm, unformat_input_t *input, vlib_cli_command_t *cmd) {
    sixrail_monitor **each;
    pool_foreach (each, sixrail_main.monitors) {
        sxr_findings found = sxr_monitor_findings(&sixrail_main.node, &(*each)->core);
        sxr_tally data = sxr_monitor_tally(&sixrail_main.node, &(*each)->core);
        const sxr_loss *l = &found.loss;
        show_session(vm, *each, &found);
        vlib_cli_output(vm, "  data: sent %Lu, received %Lu", data.sent, data.received);
        if (found.delay.samples)
            show_delay(vm, *each, &found.delay);
        if (l->samples)
            vlib_cli_output(vm, "  loss: forward %Lu of %Lu, backward %Lu of %Lu",
                            sxr_lost(l->forward), l->forward.sent, sxr_lost(l->backward),
                            l->backward.sent);
    }
    return NULL;
}

static clib_error_t *show_protection(vlib_main_t *vm, unformat_input_t *input,
                                     vlib_cli_command_t *cmd) {
    static const char *const types[] = {"1:1", "1+1", "1+1 unidirectional"};
    static const char *const conditions[] = {"sound", "signal fail", "failed at the far end"};
    sixrail_group **each;
    pool_foreach (each, sixrail_main.groups) {
        const vl_api_sixrail_group_t *c = &(*each)->config;
        sxr_group_state state = sxr_group_read(&sixrail_main.node, &(*each)->core);
        vlib_cli_output(vm, "%s: %U, %s, on %s%s, %Lu switches", c->name, format_ip6_address,
                        c->bsid, types[c->type],
                        state.selection.on_protection ? "protection" : "working",
                        state.selection.pinned ? ", pinned" : "", state.switches);
        vlib_cli_output(vm, "  working %s: %s", c->working, conditions[state.conditions[0]]);
        vlib_cli_output(vm, "  protection %s: %s", c->protection, conditions[state.conditions[1]]);
    }
    return NULL;
}

static clib_error_t *show_reservations(vlib_main_t *vm, unformat_input_t *input,
                                       vlib_cli_command_t *cmd) {
    const sxr_table *table = &sixrail_main.node.policers;
    const sixrail_interface *port;
    vec_foreach (port, sixrail_main.interfaces)
        if (port->capacity.kbps)
            vlib_cli_output(vm, "%U: capacity %.3f Mbit/s, beside the channels %.3f Mbit/s",
                            format_vnet_sw_if_index_name, vnet_get_main(),
                            port->capacity.sw_if_index, port->capacity.kbps / 1e3,
                            port->rest_kbps / 1e3);
    for (u32 i = 0; i < table->size; i++) {
        const sixrail_policer *policer = table->entries[i].object;
        if (policer)
            vlib_cli_output(vm, "%U: %.3f Mbit/s, passed %Lu, excess %Lu", format_ip6_address,
                            policer->config.match, policer->config.kbps / 1e3, policer->core.passed,
                            policer->core.excess);
    }
    return NULL;
}

SIXRAIL_SHOW(paths);
SIXRAIL_SHOW(protection);
SIXRAIL_SHOW(reservations);
