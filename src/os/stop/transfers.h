/* System calls that return what they have done so far when a stop breaks them, and how to ask for the rest.
 *
 * A short count is often the true answer, and asking for more might then block. So a call is continued only where it
 * would itself have gone on to the end. The questions are put to the caller's descriptors. */
#pragma once

#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct call {
    long number;
    uint64_t arguments[6];
    long result;
};

struct transfer;

/* The kind of transfer, if the call was one and was cut short; otherwise null. */
const struct transfer *transfer_cut_short(const struct call *call);

/* For a later part of one: whether it has done some, and not all. */
bool transfer_has_more(const struct transfer *transfer, const struct call *call);

/* The program's iovecs must not change. So before the first advance they are copied, if that takes any bytes. */
size_t transfer_copy_size(const struct transfer *transfer, const struct call *call);
void transfer_copy(const struct transfer *transfer, struct call *call, void *room);

/* A send raises SIGPIPE only if it has moved nothing, as the call for the rest may have. So that gets MSG_NOSIGNAL, for
 * which a write to a socket has to become a send, if `may_replace`. Returns the kind of transfer that the call is then.
 * `copy` is the room that transfer_copy has filled. */
const struct transfer *transfer_without_sigpipe(const struct transfer *transfer, struct call *call, void *copy,
                                                bool may_replace);

/* Changes the arguments into those for what the result has left to do. */
void transfer_advance(const struct transfer *transfer, struct call *call);

/* A socket keeps its error for the next call only if this one has moved something. So before the call for the rest,
 * the thread polls the socket, and what poll finds decides how it goes on. */
enum sequel { MAKE_CALL, RETURN_SHORT, MAKE_CALL_IF_BYTES_WAIT };

struct socket_wait {
    struct pollfd socket;
    const uint8_t *sequels; /* an enum sequel for each value of revents; null if there is to be no poll */
    int queued_bytes;
    int timeout_ms; /* the socket's, with or without a poll; -1 for none */
};

struct socket_wait transfer_wait(const struct transfer *transfer, const struct call *call);

/* Whether the kernel gives each piece the socket's whole timeout. Otherwise that is for the call as a whole. */
bool transfer_renews_timeout(const struct transfer *transfer, const struct call *call);

/* Whether it reads a terminal that gives up after VTIME. The kernel restarts that, and its timer with it. */
bool call_is_timed_terminal_read(const struct call *call);
