/* The numbers of the valgrind client requests that the heap makes. */
#pragma once

enum valgrind_request {
    REQUEST_ALLOCATED = 0x1301,
    REQUEST_FREED = 0x1302,
    REQUEST_RESIZED = 0x130b,
    REQUEST_SILENCE = 0x1801,

    REQUEST_FORBID = 0x4d430000,
    REQUEST_GET_VALIDITY = 0x4d430008,

    REQUEST_HAPPENS_BEFORE = 0x48470121,
    REQUEST_HAPPENS_AFTER = 0x48470122,
    REQUEST_UNTRACK = 0x48470127,
    REQUEST_GET_TRACKING = 0x4847012e,
};
