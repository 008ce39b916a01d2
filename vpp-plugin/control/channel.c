/* Channels. Each is an interface whose output node drops: only End.BXC can send through it, so no
 * route can. */
#include <vnet/ethernet/ethernet.h>

#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_channel_t *)0)->name

static sixrail_index by_name, by_key;
static u32 n_configured;

static u8 *format_name(u8 *s, va_list *args) {
    return format(s, "channel%u", va_arg(*args, u32));
}

static u8 *format_device(u8 *s, va_list *args) {
    const sixrail_channel *channel = sixrail_main.channels[va_arg(*args, u32)];
    return format(s, "Sixrail channel %s", channel ? channel->name : (u8 *)"");
}

VNET_DEVICE_CLASS(sixrail_channel_device_class) = {
    .name = "sixrail-channel",
    .format_device_name = format_name,
    .format_device = format_device,
};

VNET_HW_INTERFACE_CLASS(sixrail_channel_hw_class) = {
    .name = "sixrail-channel",
    .flags = VNET_HW_INTERFACE_CLASS_FLAG_P2P,
};

static uword no_output(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_count(vm, SXR_DROP_NO_OUTPUT, frame->n_vectors);
    vlib_buffer_free(vm, vlib_frame_vector_args(frame), frame->n_vectors);
    return frame->n_vectors;
}

/* Without it, VPP would use its null-node, which frees a frame that the graph goes on using. */
VLIB_REGISTER_NODE(sixrail_no_output_node) = {
    .name = "sixrail-no-output",
    .function = no_output,
    .vector_size = sizeof(u32),
};

static void report(clib_error_t *error) {
    clib_error_report(error);
}

/* Borrowing the port's addresses lets IP in, and gives ICMP errors a source. */
static void borrow_addresses(sixrail_channel *channel, u32 port) {
    if (channel->port == port)
        return;
    if (channel->port != SIXRAIL_NONE)
        vnet_sw_interface_update_unnumbered(channel->sw_if_index, channel->port, false);
    if (port != SIXRAIL_NONE)
        vnet_sw_interface_update_unnumbered(channel->sw_if_index, port, true);
    channel->port = port;
}

/* Makes a channel follow its port's state, address and MTU. */
static void refresh(sixrail_channel *channel) {
    vnet_main_t *vnm = vnet_get_main();
    const vl_api_sixrail_channel_t *c = channel->config;
    u32 port = channel->carrier->config.sw_if_index;
    bool link = port != SIXRAIL_NONE && vnet_sw_interface_is_up(vnm, port);

    borrow_addresses(channel, port);
    if (port != SIXRAIL_NONE) {
        u32 mtu = vnet_sw_interface_get_mtu(vnm, port, VNET_MTU_IP6);
        channel->edge = sixrail_output_edge(port);
        channel->core.mtu = clib_min(c->mtu && c->mtu < mtu ? c->mtu : mtu, UINT16_MAX);
        sxr_channel_address(&channel->core, c->peer_mac,
                            vnet_sw_interface_get_hw_address(vnm, port), c->vlan);
        vnet_sw_interface_set_mtu(vnm, channel->sw_if_index, channel->core.mtu);
    }
    report(vnet_hw_interface_set_flags(vnm, channel->hw_if_index,
                                       link ? VNET_HW_INTERFACE_FLAG_LINK_UP : 0));
    channel->core.up = link && c->enabled;
}

void sixrail_channels_refresh(const sixrail_carrier *carrier) {
    sixrail_channel **channel;
    pool_foreach (channel, sixrail_main.channels)
        if ((*channel)->carrier == carrier)
            refresh(*channel);
}

static void publish_table(void) {
    sixrail_main.node.channels = (sxr_channel **)sixrail_main.channels;
    sixrail_main.node.n_channels = vec_len(sixrail_main.channels);
}

static sixrail_channel *find(const u8 *name) {
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    return index == SIXRAIL_NONE ? NULL : sixrail_main.channels[index];
}

sixrail_channel *sixrail_channel_use(const u8 *name) {
    sixrail_channel *channel = find(name), **slot;
    if (!channel) {
        channel = clib_mem_alloc_aligned(sizeof *channel, CLIB_CACHE_LINE_BYTES);
        pool_get(sixrail_main.channels, slot);
        *channel =
            (sixrail_channel){.core.host = slot - sixrail_main.channels, .port = SIXRAIL_NONE};
        *slot = channel;
        memcpy(channel->name, name, NAME_SIZE);
        vec_validate_aligned(channel->queues, vlib_get_n_threads() - 1, CLIB_CACHE_LINE_BYTES);
        sixrail_index_put(&by_name, name, NAME_SIZE, channel->core.host);
        publish_table();
    }
    channel->users++;
    return channel;
}

void sixrail_channel_release(sixrail_channel *channel) {
    if (--channel->users > 0)
        return;
    sixrail_index_remove(&by_name, channel->name, NAME_SIZE);
    sixrail_main.channels[channel->core.host] = NULL;
    pool_put_index(sixrail_main.channels, channel->core.host);
    vec_free(channel->queues);
    clib_mem_free(channel);
}

static void add_interface(sixrail_channel *channel) {
    vnet_main_t *vnm = vnet_get_main();
    u32 index = channel->core.host;
    channel->hw_if_index = vnet_register_interface(vnm, sixrail_channel_device_class.index, index,
                                                   sixrail_channel_hw_class.index, index);
    vnet_set_interface_output_node(vnm, channel->hw_if_index, sixrail_no_output_node.index);
    channel->sw_if_index = vnet_get_hw_interface(vnm, channel->hw_if_index)->sw_if_index;
    vnet_set_sw_interface_tag(vnm, format(NULL, "%s%c", channel->name, 0), channel->sw_if_index);
    n_configured++;
}

static void join(sixrail_channel *channel, sixrail_carrier *carrier) {
    channel->carrier = carrier;
    carrier->by_vlan[channel->config->vlan] = channel;
    carrier->channel_kbps += channel->config->kbps;
    carrier->n_channels++;
    sixrail_port_share(carrier->config.sw_if_index);
    sixrail_index_put(&by_key, &channel->core.key, sizeof channel->core.key, channel->core.host);
}

static void leave(sixrail_channel *channel) {
    sixrail_carrier *carrier = channel->carrier;
    carrier->by_vlan[channel->config->vlan] = NULL;
    carrier->channel_kbps -= channel->config->kbps;
    carrier->n_channels--;
    sixrail_port_share(carrier->config.sw_if_index);
    sixrail_index_remove(&by_key, &channel->core.key, sizeof channel->core.key);
    clib_mem_free(channel->config);
    channel->config = NULL;
    channel->carrier = NULL;
}

static sixrail_result check(const vl_api_sixrail_channel_t *c, const sixrail_channel *old,
                            const sixrail_carrier *carrier) {
    u64 key = sxr_channel_key(c->type, c->id);
    u32 holder = sixrail_index_get(&by_key, &key, sizeof key);
    if (old && old->config && old->config->owner != c->owner)
        return SIXRAIL_NOT_OWNER;
    if (!(old && old->config) && n_configured == SXR_MAX_CHANNELS)
        return SIXRAIL_REFUSE(LIMIT_EXCEEDED, "the node is at the limit \"channels\" of 4096");
    if (c->type == 0 || c->vlan > 4094 || (c->mtu && c->mtu < SXR_IP6_MINIMUM_MTU))
        return SIXRAIL_REFUSE(INVALID_VALUE,
                              "the type is 0, the VLAN over 4094 or the MTU under 1280");
    for (u32 i = 0; i < c->map_length; i++)
        if (c->slot_map[i] < ' ' || c->slot_map[i] > '~')
            return SIXRAIL_REFUSE(INVALID_VALUE, "the slot map is not printable");
    if (holder != SIXRAIL_NONE && sixrail_main.channels[holder] != old)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another channel has this type and ID");
    if (carrier->by_vlan[c->vlan] && carrier->by_vlan[c->vlan] != old)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another channel has this VLAN");
    return sixrail_checked(sxr_shaper_configure(&(sxr_shaper){0}, c->kbps, c->overhead,
                                                c->max_delay_us * SXR_MICROSECOND));
}

sixrail_result sixrail_channel_set(vl_api_sixrail_channel_t *config) {
    vnet_main_t *vnm = vnet_get_main();
    sixrail_carrier *carrier;

    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(sixrail_check_name(config->name, NAME_SIZE));
    SIXRAIL_TRY(sixrail_carrier_find(config->carrier, &carrier));
    sixrail_channel *channel = find(config->name);
    SIXRAIL_TRY(check(config, channel, carrier));

    if (channel && channel->config) {
        /* What waits is framed for the old way, where another channel may come to be. */
        if (channel->carrier != carrier || channel->config->vlan != config->vlan)
            sixrail_channel_discard(channel);
        leave(channel);
    } else {
        add_interface(channel = sixrail_channel_use(config->name));
    }
    u32 size = sixrail_channel_size(config);
    channel->config = memcpy(clib_mem_alloc(size), config, size);
    channel->core.key = sxr_channel_key(config->type, config->id);
    channel->core.configured = true;
    sxr_shaper_configure(&channel->core.shaper, config->kbps, config->overhead,
                         config->max_delay_us * SXR_MICROSECOND);
    join(channel, carrier);
    vnet_hw_interface_set_link_speed(vnm, channel->hw_if_index, config->kbps);
    report(vnet_sw_interface_set_flags(vnm, channel->sw_if_index,
                                       config->enabled ? VNET_SW_INTERFACE_FLAG_ADMIN_UP : 0));
    refresh(channel);
    return SIXRAIL_OK;
}

sixrail_result sixrail_channel_del(u32 owner, u8 *name) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    sixrail_channel *channel = find(name);
    if (!channel || !channel->config)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such channel");
    if (channel->config->owner != owner)
        return SIXRAIL_NOT_OWNER;
    sixrail_channel_discard(channel);
    borrow_addresses(channel, SIXRAIL_NONE);
    leave(channel);
    channel->core.configured = channel->core.up = false;
    vnet_clear_sw_interface_tag(vnet_get_main(), channel->sw_if_index);
    vnet_delete_hw_interface(vnet_get_main(), channel->hw_if_index);
    n_configured--;
    sixrail_channel_release(channel);
    return SIXRAIL_OK;
}

sixrail_channel_traffic sixrail_channel_count(const sixrail_channel *channel) {
    vnet_interface_main_t *im = &vnet_get_main()->interface_main;
    sixrail_channel_traffic traffic = {
        .excess = vlib_get_simple_counter(im->sw_if_counters + VNET_INTERFACE_COUNTER_TX_ERROR,
                                          channel->sw_if_index)};
    vlib_get_combined_counter(im->combined_sw_if_counters + VNET_INTERFACE_COUNTER_TX,
                              channel->sw_if_index, &traffic.sent);
    vlib_get_combined_counter(im->combined_sw_if_counters + VNET_INTERFACE_COUNTER_RX,
                              channel->sw_if_index, &traffic.received);
    return traffic;
}

static sixrail_channel *channel_of(vnet_main_t *vnm, u32 sw_if_index) {
    const vnet_hw_interface_t *hw = vnet_get_sup_hw_interface(vnm, sw_if_index);
    if (hw->dev_class_index != sixrail_channel_device_class.index || hw->sw_if_index != sw_if_index)
        return NULL;
    sixrail_channel *channel = sixrail_main.channels[hw->dev_instance];
    return channel->config ? channel : NULL;
}

static void port_changed(u32 sw_if_index) {
    sixrail_main_t *sm = &sixrail_main;
    if (sw_if_index < vec_len(sm->interfaces) && sm->interfaces[sw_if_index].carrier)
        sixrail_channels_refresh(sm->interfaces[sw_if_index].carrier);
}

/* An operator may set a channel's state and MTU as any interface's. */
static clib_error_t *admin_changed(vnet_main_t *vnm, u32 sw_if_index, u32 flags) {
    sixrail_channel *channel = channel_of(vnm, sw_if_index);
    if (channel) {
        channel->config->enabled = flags & VNET_SW_INTERFACE_FLAG_ADMIN_UP;
        refresh(channel);
    }
    port_changed(sw_if_index);
    return NULL;
}

static clib_error_t *mtu_changed(vnet_main_t *vnm, u32 sw_if_index, u32 flags) {
    sixrail_channel *channel = channel_of(vnm, sw_if_index);
    u32 mtu = vnet_sw_interface_get_mtu(vnm, sw_if_index, VNET_MTU_L3);
    if (channel && mtu != channel->core.mtu) {
        channel->config->mtu = clib_min(clib_max(mtu, SXR_IP6_MINIMUM_MTU), UINT16_MAX);
        refresh(channel);
    }
    port_changed(sw_if_index);
    return NULL;
}

/* VPP calls this before it records the new state. */
static clib_error_t *link_changed(vnet_main_t *vnm, u32 hw_if_index, u32 flags) {
    vnet_hw_interface_t *hw = vnet_get_hw_interface(vnm, hw_if_index);
    vnet_hw_interface_flags_t recorded = hw->flags;
    hw->flags =
        (recorded & ~VNET_HW_INTERFACE_FLAG_LINK_UP) | (flags & VNET_HW_INTERFACE_FLAG_LINK_UP);
    port_changed(hw->sw_if_index);
    hw->flags = recorded;
    return NULL;
}

static void address_changed(ethernet_main_t *em, u32 sw_if_index, uword opaque) {
    port_changed(sw_if_index);
}

VNET_SW_INTERFACE_ADMIN_UP_DOWN_FUNCTION(admin_changed);
VNET_SW_INTERFACE_MTU_CHANGE_FUNCTION(mtu_changed);
VNET_HW_INTERFACE_LINK_UP_DOWN_FUNCTION(link_changed);

static clib_error_t *sixrail_channel_init(vlib_main_t *vm) {
    ethernet_address_change_ctx_t context = {.function = address_changed};
    vec_add1(ethernet_main.address_change_callbacks, context);
    return NULL;
}

VLIB_INIT_FUNCTION(sixrail_channel_init) = {.runs_after = VLIB_INITS("ethernet_init")};
