/* Protection groups: the bridge and the selector of two monitored paths (RFC 6378, section 3).
 *
 * The agent runs PSC and selects. A group that is not pinned also leaves a failed path by itself,
 * which is quicker, and works while the agent is away. */
#ifndef SXR_GROUP_H
#define SXR_GROUP_H

#include "monitor.h"

typedef enum {
    SXR_ONE_TO_ONE,
    SXR_ONE_PLUS_ONE,
    SXR_ONE_PLUS_ONE_UNIDIRECTIONAL,
} sxr_group_type;

/* A path as its group sees it, after the hold-off time. */
typedef enum {
    SXR_SOUND,
    SXR_SIGNAL_FAIL,
    /* Only the far end has found a defect. */
    SXR_REMOTE_FAIL,
} sxr_condition;

typedef struct {
    /* The working path and the protection path. */
    sxr_monitor *paths[2];
    uint8_t type;
    sxr_time hold_off;
} sxr_group_config;

typedef struct {
    bool on_protection, pinned;
    /* The agent's own. */
    uint64_t memo;
} sxr_selection;

typedef struct {
    sxr_selection selection;
    uint8_t conditions[2];
    /* The node's count of changes to groups, at this one's last. */
    uint64_t serial;
    uint64_t switches;
    /* In Unix time: when the path in use last got a defect, and the last switch. */
    uint64_t detected_at, switched_at;
} sxr_group_state;

typedef struct sxr_group {
    /* A bit for each path that is sent on. Data packets read nothing else. */
    uint32_t bridge;
    sxr_group_config config;

    /* The node's timers' lock guards the rest. */
    sxr_group_state state __attribute__((aligned(SXR_CACHE_LINE)));
    /* The conditions before the hold-off, and when each stopped being sound. */
    uint8_t found[2];
    sxr_time failed_at[2];
} sxr_group;

/* Whether a group, which may be zeroed, could be given a configuration. */
sxr_error sxr_group_check(const sxr_group *group, const sxr_group_config *config);

/* Makes a policy send by a group, on the lists that the configuration's monitors have. The host
 * does so before sxr_node_set_group, and whenever a monitor is set again. Then it routes the lists,
 * as after sxr_policy_set. The group must not move, and must outlive the policy. */
sxr_error sxr_group_policy(const sxr_group *group, const sxr_group_config *config,
                           sxr_policy *policy);

/* Sets up a zeroed group, or changes one and keeps its selection. The configuration must have
 * passed the check. Then the host looks at sxr_timers_due. */
void sxr_node_set_group(sxr_node *node, sxr_group *group, const sxr_group_config *config,
                        sxr_clock clock);
/* Lets go of the monitors. */
void sxr_group_release(sxr_group *group);

/* These three may run beside packets. After a selection the host looks at sxr_timers_due. */
void sxr_group_select(sxr_node *node, sxr_group *group, sxr_selection selection, sxr_clock clock);
sxr_group_state sxr_group_read(sxr_node *node, const sxr_group *group);
uint64_t sxr_groups_serial(sxr_node *node);

/* For the core, under the lock: follows the monitors, and gives when to do so again. */
sxr_time sxr_group_review(sxr_node *node, sxr_group *group, sxr_clock clock);

#endif
