#include "group.h"

#define LONGEST_HOLD_OFF (10 * SXR_SECOND)
/* The two paths of a new group come up in any order, and that is no reason to switch. */
#define START_UP SXR_SECOND

sxr_error sxr_group_check(const sxr_group *group, const sxr_group_config *c) {
    if (c->type > SXR_ONE_PLUS_ONE_UNIDIRECTIONAL)
        return "the type is unknown";
    if (c->hold_off > LONGEST_HOLD_OFF)
        return "the hold-off time is over 10 s";
    if (c->paths[0] == c->paths[1])
        return "a group needs two different monitors";
    if (c->paths[0]->config.table != c->paths[1]->config.table)
        return "the policies of a group must be in one table";
    for (unsigned i = 0; i < 2; i++)
        if (c->paths[i]->group && c->paths[i]->group != group)
            return "another group has one of these monitors";
    return NULL;
}

sxr_error sxr_group_policy(const sxr_group *group, const sxr_group_config *c, sxr_policy *policy) {
    const sxr_list_config lists[] = {c->paths[0]->list.config, c->paths[1]->list.config};
    const sxr_policy_config config = {.mode = SXR_PROTECTED,
                                      .n_lists = 2,
                                      .o_flag_every = c->paths[0]->o_flag_every,
                                      .bridge = &group->bridge};
    return sxr_policy_set(policy, &config, lists);
}

static void connect_paths(sxr_group *g) {
    unsigned chosen = g->state.selection.on_protection;
    bool both = g->config.type != SXR_ONE_TO_ONE;
    __atomic_store_n(&g->bridge, both ? 3 : 1 << chosen, __ATOMIC_RELAXED);
    __atomic_store_n(&g->config.paths[!chosen]->discards, both, __ATOMIC_RELAXED);
    __atomic_store_n(&g->config.paths[chosen]->discards, false, __ATOMIC_RELAXED);
}

static void move(sxr_group *g, sxr_clock clock) {
    g->state.selection.on_protection ^= true;
    g->state.switches++;
    g->state.switched_at = clock.wall;
    connect_paths(g);
}

static bool is_waiting(const sxr_monitor *m) {
    return m->found.session.state != SXR_UNCHECKED && !m->found.session.heard;
}

/* A path's condition before the hold-off. `due` is lowered to when time alone would change it. */
static sxr_condition find(const sxr_monitor *m, const sxr_monitor *other, sxr_time now,
                          sxr_time *due) {
    const sxr_session *s = &m->found.session;
    if (is_waiting(m)) {
        sxr_time until = SXR_MAX(m->changed_at, other->changed_at) + START_UP +
                         s->interval * SXR_MICROSECOND * s->multiplier;
        if (is_waiting(other))
            return SXR_SOUND;
        if (now < until) {
            *due = SXR_MIN(*due, until);
            return SXR_SOUND;
        }
    }
    return s->defect == SXR_NO_DEFECT       ? SXR_SOUND
           : s->defect == SXR_REMOTE_DEFECT ? SXR_REMOTE_FAIL
                                            : SXR_SIGNAL_FAIL;
}

static bool is_usable(const sxr_group *g, sxr_condition condition) {
    return condition == SXR_SOUND ||
           (condition == SXR_REMOTE_FAIL && g->config.type == SXR_ONE_PLUS_ONE_UNIDIRECTIONAL);
}

static bool must_leave(const sxr_group *g, unsigned path) {
    return !is_usable(g, g->state.conditions[path]) && is_usable(g, g->found[!path]) &&
           !is_waiting(g->config.paths[!path]);
}

sxr_time sxr_group_review(sxr_node *node, sxr_group *g, sxr_clock clock) {
    sxr_monitor *const *paths = g->config.paths;
    sxr_group_state *state = &g->state;
    unsigned chosen = state->selection.on_protection;
    sxr_time due = SXR_NEVER;
    bool changed = false;

    for (unsigned i = 0; i < 2; i++) {
        /* A path that was given up unheard stays so, whatever the other one does. */
        sxr_condition found = is_waiting(paths[i]) && g->found[i] == SXR_SIGNAL_FAIL
                                  ? SXR_SIGNAL_FAIL
                                  : find(paths[i], paths[!i], clock.now, &due);
        if (is_usable(g, g->found[i]) && !is_usable(g, found)) {
            g->failed_at[i] = clock.now;
            state->detected_at = i == chosen ? clock.wall : state->detected_at;
        }
        g->found[i] = found;
        sxr_time until = g->failed_at[i] + g->config.hold_off;
        if (!is_usable(g, found) && clock.now < until) {
            due = SXR_MIN(due, until);
        } else if (found != state->conditions[i]) {
            state->conditions[i] = found;
            changed = true;
        }
    }
    if (!state->selection.pinned && must_leave(g, chosen)) {
        move(g, clock);
        changed = true;
    }
    if (changed) {
        state->serial = ++node->timers.serial;
        __atomic_store_n(&node->timers.changed, true, __ATOMIC_RELAXED);
    }
    return due;
}

void sxr_group_release(sxr_group *group) {
    for (unsigned i = 0; i < 2 && group->config.paths[i]; i++) {
        group->config.paths[i]->group = NULL;
        group->config.paths[i]->discards = false;
    }
}

void sxr_node_set_group(sxr_node *node, sxr_group *group, const sxr_group_config *config,
                        sxr_clock clock) {
    sxr_group_release(group);
    for (unsigned i = 0; i < 2; i++) {
        if (config->paths[i] != group->config.paths[i])
            group->found[i] = group->state.conditions[i] = SXR_SOUND;
        config->paths[i]->group = group;
    }
    group->config = *config;
    connect_paths(group);
    sxr_group_select(node, group, group->state.selection, clock);
}

void sxr_group_select(sxr_node *node, sxr_group *group, sxr_selection selection, sxr_clock clock) {
    sxr_lock(&node->timers.locked);
    unsigned chosen = group->state.selection.on_protection;
    /* The agent may not know yet of a failure that would move the group straight back. */
    if (!selection.pinned && must_leave(group, !chosen))
        selection.on_protection = chosen;
    if (selection.on_protection != chosen)
        move(group, clock);
    group->state.selection = selection;
    group->state.serial = ++node->timers.serial;
    sxr_monitor_settle(node, group->config.paths[0], clock);
    sxr_unlock(&node->timers.locked);
}

sxr_group_state sxr_group_read(sxr_node *node, const sxr_group *group) {
    sxr_lock(&node->timers.locked);
    sxr_group_state state = group->state;
    sxr_unlock(&node->timers.locked);
    return state;
}

uint64_t sxr_groups_serial(sxr_node *node) {
    sxr_lock(&node->timers.locked);
    uint64_t serial = node->timers.serial;
    sxr_unlock(&node->timers.locked);
    return serial;
}
