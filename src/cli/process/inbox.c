#include "cli/process/inbox.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/protocol.h"
#include "cli/common/messages.h"

/* Of those that have not yet shown the secret, the oldest is dropped when there are more than this. */
#define STRANGER_MAX 256

struct connection {
    int socket;
    bool is_trusted;
    struct message message;
};

static uint64_t random_number(void) {
    uint64_t number = 0;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        fail(STATUS_FAILED, "cannot get random bytes: %s", g_strerror(errno));
    return number | 1;
}

struct inbox inbox_open(uid_t trusted_user) {
    struct inbox inbox = {random_number(),
                          trusted_user,
                          random_number(),
                          socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
                          g_array_new(false, false, sizeof(struct connection)),
                          g_array_new(false, false, sizeof(struct message))};
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length = snprintf(address.sun_path + 1, sizeof address.sun_path - 1, CHANNEL_PREFIX "%" PRIu64, inbox.token);
    socklen_t size = (socklen_t)offsetof(struct sockaddr_un, sun_path) + 1 + (socklen_t)length;
    if (inbox.socket < 0 || bind(inbox.socket, (struct sockaddr *)&address, size) != 0 ||
        listen(inbox.socket, SOMAXCONN) != 0)
        fail(STATUS_FAILED, "cannot open a local socket: %s", g_strerror(errno));
    return inbox;
}

static struct connection *connection_at(const struct inbox *inbox, guint index) {
    return &g_array_index(inbox->connections, struct connection, index);
}

static void hang_up(struct inbox *inbox, guint index) {
    struct connection *connection = connection_at(inbox, index);
    const char *text = connection->message.text->str;
    bool is_check = g_str_has_prefix(text, CHECK_LINE "\n") || g_str_has_prefix(text, LAST_CHECK_LINE "\n");
    if (is_check && connection->is_trusted) {
        connection->message.reply = connection->socket;
    } else {
        close(connection->socket);
    }
    if (connection->is_trusted) {
        g_array_append_val(inbox->messages, connection->message);
    } else {
        g_string_free(connection->message.text, true);
    }
    g_array_remove_index(inbox->connections, index);
}

static void accept_one(struct inbox *inbox) {
    int socket = accept4(inbox->socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (socket < 0) return;
    struct ucred peer = {0, 0, 0};
    getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    struct connection connection = {socket, peer.uid == inbox->trusted_user, {peer.pid, g_string_new(NULL), -1}};
    g_array_append_val(inbox->connections, connection);
    for (guint index = inbox->connections->len, strangers = 0; index-- > 0;) {
        if (!connection_at(inbox, index)->is_trusted && ++strangers > STRANGER_MAX) hang_up(inbox, index);
    }
}

/* False once it is clear that the secret is wrong. */
static bool check_secret(const struct inbox *inbox, struct connection *connection) {
    g_autofree char *expected = g_strdup_printf("secret %" PRIu64 "\n", inbox->secret);
    GString *text = connection->message.text;
    if (text->len < strlen(expected)) return true;
    connection->is_trusted = g_str_has_prefix(text->str, expected);
    g_string_erase(text, 0, (gssize)strlen(expected));
    return connection->is_trusted;
}

static void read_some(struct inbox *inbox, guint index) {
    static char buffer[1 << 16];
    struct connection *connection = connection_at(inbox, index);
    ssize_t count = read(connection->socket, buffer, sizeof buffer);
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) return;
    if (count > 0) g_string_append_len(connection->message.text, buffer, count);
    if (count <= 0 || !(connection->is_trusted || check_secret(inbox, connection))) hang_up(inbox, index);
}

bool inbox_receive(struct inbox *inbox, int other, int milliseconds) {
    guint count = inbox->connections->len;
    struct pollfd *waits = g_new(struct pollfd, count + 2);
    for (guint index = 0; index < count; index++)
        waits[index] = (struct pollfd){connection_at(inbox, index)->socket, POLLIN, 0};
    waits[count] = (struct pollfd){inbox->socket, POLLIN, 0};
    waits[count + 1] = (struct pollfd){other, POLLIN, 0};
    bool has_news = poll(waits, count + 2, milliseconds) != 0;
    for (guint index = count; index-- > 0;) {
        if (waits[index].revents) read_some(inbox, index);
    }
    if (waits[count].revents) accept_one(inbox);
    g_free(waits);
    return has_news;
}

bool inbox_is_receiving(const struct inbox *inbox) {
    for (guint index = 0; index < inbox->connections->len; index++) {
        if (connection_at(inbox, index)->is_trusted) return true;
    }
    return false;
}
