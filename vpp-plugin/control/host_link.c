/* The Linux interfaces under af_packet.
 *
 * af_packet takes no notice of them. It keeps its link up without a carrier, so routes do not move
 * away, and it goes on queueing. If its ring fills while the Linux interface is down, it never asks
 * the kernel to send again. */
#include <linux/ethtool.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <vlib/vlib.h>

#include <vlib/file.h>
#include <vnet/interface/rx_queue_funcs.h>

#include "control.h"

/* The Linux index behind each sw_if_index that follows one, or 0. */
static u32 *followed;
/* Hears of every change to a link, and serves for ioctls. */
static int netlink = -1;

static bool find_name(u32 ifindex, struct ifreq *request) {
    *request = (struct ifreq){.ifr_ifindex = ifindex};
    return ioctl(netlink, SIOCGIFNAME, request) == 0;
}

/* Has the kernel send, or without a carrier discard, what waits in the transmit ring. A receive
 * queue has the same socket. */
static void flush(vnet_main_t *vnm, const vnet_hw_interface_t *hw) {
    u32 *queue;
    vec_foreach (queue, hw->rx_queue_indices) {
        u32 index = vnet_hw_if_get_rx_queue(vnm, *queue)->file_index;
        clib_file_t *file = clib_file_get(&file_main, index);
        if (file)
            send(file->file_descriptor, NULL, 0, MSG_DONTWAIT);
    }
}

static void follow(u32 sw_if_index) {
    vnet_main_t *vnm = vnet_get_main();
    vnet_hw_interface_t *hw = vnet_get_sup_hw_interface(vnm, sw_if_index);
    struct ifreq request;
    if (!vnet_sw_interface_is_admin_up(vnm, sw_if_index))
        return;
    bool exists = find_name(followed[sw_if_index], &request);
    bool up = exists && !ioctl(netlink, SIOCGIFFLAGS, &request) && request.ifr_flags & IFF_RUNNING;
    if (!exists || up != !!(hw->flags & VNET_HW_INTERFACE_FLAG_LINK_UP)) {
        vlib_worker_thread_barrier_sync(vnm->vlib_main);
        clib_error_t *error =
            exists ? vnet_hw_interface_set_flags(vnm, hw->hw_if_index,
                                                 up ? VNET_HW_INTERFACE_FLAG_LINK_UP : 0)
                   : vnet_sw_interface_set_flags(vnm, sw_if_index, 0);
        vlib_worker_thread_barrier_release(vnm->vlib_main);
        clib_error_report(error);
    }
    flush(vnm, hw);
}

/* The messages are not read: asking afresh is right even when some were lost. */
static clib_error_t *links_changed(clib_file_t *file) {
    while (recv(netlink, NULL, 0, MSG_DONTWAIT) >= 0 || errno == ENOBUFS)
        ;
    for (u32 i = 0; i < vec_len(followed); i++) {
        if (followed[i])
            follow(i);
    }
    return NULL;
}

static sixrail_result listen_to_links(void) {
    if (netlink >= 0)
        return SIXRAIL_OK;
    struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = RTMGRP_LINK};
    int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address)) {
        if (fd >= 0)
            close(fd);
        return SIXRAIL_REFUSE(SYSCALL_ERROR_1, "VPP cannot open a netlink socket");
    }
    netlink = fd;
    clib_file_add(&file_main, &(clib_file_t){.file_descriptor = fd,
                                             .read_function = links_changed,
                                             .error_function = links_changed,
                                             .description = format(0, "sixrail host links")});
    return SIXRAIL_OK;
}

static bool has_offload(struct ifreq request, u32 command) {
    struct ethtool_value value = {.cmd = command};
    request.ifr_data = (void *)&value;
    return !ioctl(netlink, SIOCETHTOOL, &request) && value.data;
}

sixrail_result sixrail_host_link_get(u8 *name, sixrail_host_link *link) {
    const sixrail_result missing = SIXRAIL_REFUSE(
        NO_MATCHING_INTERFACE,
        "VPP's network namespace has no interface of this name; make it, or move it there");
    struct ifreq request = {0};
    SIXRAIL_TRY(sixrail_check_name(name, IFNAMSIZ));
    SIXRAIL_TRY(listen_to_links());
    memcpy(request.ifr_name, name, IFNAMSIZ);
    if (ioctl(netlink, SIOCGIFINDEX, &request))
        return missing;
    link->ifindex = request.ifr_ifindex;
    if (ioctl(netlink, SIOCGIFMTU, &request))
        return missing;
    link->mtu = request.ifr_mtu;
    if (ioctl(netlink, SIOCGIFHWADDR, &request))
        return missing;
    if (request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
        return SIXRAIL_REFUSE(NON_ETHERNET, "it is not an Ethernet interface");
    memcpy(link->mac, request.ifr_hwaddr.sa_data, sizeof link->mac);
    link->offloads = has_offload(request, ETHTOOL_GTXCSUM) || has_offload(request, ETHTOOL_GGSO);
    return SIXRAIL_OK;
}

sixrail_result sixrail_host_link_follow(u32 sw_if_index, u32 ifindex, u32 min_mtu) {
    vnet_main_t *vnm = vnet_get_main();
    struct ifreq request;
    SIXRAIL_TRY(sixrail_check_interface(sw_if_index));
    vnet_hw_interface_t *hw = vnet_get_sup_hw_interface(vnm, sw_if_index);
    if (hw->sw_if_index != sw_if_index ||
        strcmp(vnet_get_device_class(vnm, hw->dev_class_index)->name, "af-packet"))
        return SIXRAIL_REFUSE(INVALID_SW_IF_INDEX, "it is not an af_packet interface");
    SIXRAIL_TRY(listen_to_links());
    if (!find_name(ifindex, &request) || ioctl(netlink, SIOCGIFMTU, &request))
        return SIXRAIL_REFUSE(NO_MATCHING_INTERFACE, "the Linux interface is gone");
    if ((u32)request.ifr_mtu < min_mtu) {
        request.ifr_mtu = min_mtu;
        if (ioctl(netlink, SIOCSIFMTU, &request))
            return SIXRAIL_REFUSE(INVALID_VALUE, "mtu: the Linux interface takes none so large");
    }
    vec_validate(followed, sw_if_index);
    followed[sw_if_index] = ifindex;
    follow(sw_if_index);
    return SIXRAIL_OK;
}

static clib_error_t *host_link_add_del(vnet_main_t *vnm, u32 sw_if_index, u32 is_add) {
    if (sw_if_index < vec_len(followed))
        followed[sw_if_index] = 0;
    return NULL;
}

VNET_SW_INTERFACE_ADD_DEL_FUNCTION(host_link_add_del);
