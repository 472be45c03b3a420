/* The socket on which the command receives messages from the library, each on a connection of its own. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct message {
    int sender;
    GString *text; /* after the secret */
    int reply;     /* for a check, the socket on which the sender waits; otherwise -1 */
};

struct inbox {
    uint64_t token;

    /* A message counts if it comes from this user, or else begins with the secret. */
    uid_t trusted_user;
    uint64_t secret;

    int socket;
    GArray *connections;
    GArray *messages; /* that have arrived whole */
};

#define NO_USER ((uid_t)-1)

/* Exits on failure. */
struct inbox inbox_open(uid_t trusted_user);

/* Takes in what comes within `milliseconds`, or -1 for no limit. Returns at once if `other`, a descriptor or -1, can be
 * read. False if the time ran out. */
bool inbox_receive(struct inbox *inbox, int other, int milliseconds);

bool inbox_is_receiving(const struct inbox *inbox);
