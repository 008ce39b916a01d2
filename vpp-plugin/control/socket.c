/* The packet socket, by which the agent gets punted packets and sends its own.
 *
 * It is a SOCK_SEQPACKET socket, `sixrail.sock` in VPP's runtime folder. Every message starts with
 * a sixrail_message. A client subscribes to a kind of punt by sending the header alone, and takes a
 * connection for each kind, so that none waits behind another. */
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <vlib/vlib.h>

#include <vlib/file.h>
#include <vlib/unix/unix.h>

#include "control.h"

#define LARGEST_PACKET 9216
#define SEND_BUFFER (4 << 20)

static void inject(vlib_main_t *vm, const sixrail_message *header, u8 *packet, u32 size) {
    u32 fib, index = SIXRAIL_NONE;
    sxr_packet p = {.data = packet, .length = size, .total = size};
    if (!sxr_fit_ip6(&p) || sixrail_find_table(FIB_PROTOCOL_IP6, header->table_id, &fib).code) {
        sixrail_count(vm, SXR_DROP_BAD_PAYLOAD, 1);
        return;
    }
    if (vlib_buffer_add_data(vm, &index, packet, p.total)) {
        if (index != SIXRAIL_NONE)
            vlib_buffer_free_one(vm, index);
        sixrail_count(vm, SXR_DROP_NO_BUFFER, 1);
        return;
    }
    vlib_buffer_t *b = vlib_get_buffer(vm, index);
    b->flags |= VNET_BUFFER_F_LOCALLY_ORIGINATED;
    vnet_buffer(b)->sw_if_index[VLIB_RX] = 0;
    vnet_buffer(b)->sw_if_index[VLIB_TX] = fib;
    vlib_frame_t *frame = vlib_get_frame_to_node(vm, ip6_lookup_node.index);
    *(u32 *)vlib_frame_vector_args(frame) = index;
    frame->n_vectors = 1;
    vlib_put_frame_to_node(vm, ip6_lookup_node.index, frame);
}

/* The barrier keeps a worker from writing to the descriptor's next owner. */
static clib_error_t *hang_up(clib_file_t *file) {
    vlib_worker_thread_barrier_sync(vlib_get_main());
    for (u32 kind = 0; kind < SXR_PUNTS; kind++)
        if (sixrail_main.listeners[kind] == (int)file->file_descriptor)
            sixrail_main.listeners[kind] = -1;
    vlib_worker_thread_barrier_release(vlib_get_main());
    clib_file_del(&file_main, file);
    return NULL;
}

static clib_error_t *read_messages(clib_file_t *file) {
    struct {
        sixrail_message header;
        u8 packet[LARGEST_PACKET];
    } m;
    for (u32 i = 0; i < 64; i++) {
        ssize_t size = recv(file->file_descriptor, &m, sizeof m, MSG_DONTWAIT);
        if (size < 0 && (errno == EAGAIN || errno == EINTR))
            break;
        if (size < (ssize_t)sizeof m.header || m.header.version != SIXRAIL_MESSAGE_VERSION)
            return hang_up(file);
        if (m.header.kind == SIXRAIL_INJECT)
            inject(vlib_get_main(), &m.header, m.packet, size - sizeof m.header);
        else if (m.header.kind < SXR_PUNTS)
            sixrail_main.listeners[m.header.kind] = file->file_descriptor;
    }
    return NULL;
}

static clib_error_t *accept_client(clib_file_t *file) {
    int fd = accept(file->file_descriptor, NULL, NULL), size = SEND_BUFFER;
    if (fd < 0)
        return NULL;
    if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &size, sizeof size))
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    /* Without an error function, VPP would close the descriptor and leave it among the listeners.
     */
    clib_file_add(&file_main, &(clib_file_t){.file_descriptor = fd,
                                             .read_function = read_messages,
                                             .error_function = hang_up,
                                             .description = format(NULL, "sixrail packet client")});
    return NULL;
}

/* Without the socket, forwarding still works, so a failure is only logged. */
static clib_error_t *sixrail_socket_listen(vlib_main_t *vm) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    size_t length = snprintf(address.sun_path, sizeof address.sun_path, "%s/sixrail.sock",
                             vlib_unix_get_runtime_dir());
    if (fd < 0 || length >= sizeof address.sun_path ||
        (unlink(address.sun_path) && errno != ENOENT) ||
        bind(fd, (struct sockaddr *)&address, sizeof address) || chmod(address.sun_path, 0660) ||
        listen(fd, 8)) {
        clib_unix_warning("sixrail: OAM and signalling are off, for want of %s", address.sun_path);
        if (fd >= 0)
            close(fd);
        return NULL;
    }
    clib_file_add(&file_main, &(clib_file_t){.file_descriptor = fd,
                                             .read_function = accept_client,
                                             .description = format(NULL, "sixrail packet socket")});
    return NULL;
}

VLIB_MAIN_LOOP_ENTER_FUNCTION(sixrail_socket_listen);
