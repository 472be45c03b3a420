/* The one policy on how much freed memory the heap keeps for reuse. docs/memory.md says it in a paragraph.
 *
 * Every cache borrows its capacity from one budget: each thread's lists, each shard's idle memory, and the page heap's
 * dirty units. The budget follows the live data. A borrower that has proved to be in a loop, by soon taking again what
 * it had to give back, may go beyond it, up to a bound. A borrower comes here only when its need changes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "os/lock.h"

/* Milliseconds from one sweep to the next: long beside a request or a frame, short beside a change of load. */
#define SWEEP_PERIOD 1000

/* A loan grows by this share more than is needed, and a borrower that is refused sheds this share more than it must. */
#define LOAN_MARGIN_SHARE 4

/* In bytes. Starts zeroed, and its borrower's lock guards it. */
struct loan {
    size_t bytes;
    _Atomic size_t *group; /* null, or the sum lent to a shard and its threads, which share one bound on loops */
    size_t proven;         /* to be reused */
    size_t given_back;     /* for want of a larger loan, and not yet taken again */
    size_t retaken;        /* from the page heap or the kernel, since `given_at`. The borrower adds to it */
    uint64_t given_at;     /* milliseconds */
};

void budget_start(size_t processor_count);

/* Sets the loan to as much of `wanted` as may be had now, which can be less than it was. */
void budget_ask(struct loan *loan, size_t wanted);

/* For a borrower with `idle` bytes, which is more than its loan. Asks for more, and returns how many it may keep. */
size_t budget_settle(struct loan *loan, size_t idle);

/* Lowers the loan to at most `bytes`. With `forgets`, what has been proved beyond that is void too. */
void budget_repay(struct loan *loan, size_t bytes, bool forgets);

void budget_regroup(struct loan *loan, _Atomic size_t *group);

/* Gives the kernel the page heap's dirty units beyond their loan. Call with no lock held, after adding to them. The
 * first stops at about `most` bytes, and returns whether that was all. */
bool budget_settle_some_pages(size_t most);

static inline void budget_settle_pages(void) {
    budget_settle_some_pages(SIZE_MAX);
}

/* Bytes on loan: a bound on all that is cached or idle, but for a little that each borrower may have for nothing. */
size_t budget_lent(void);

/* As mallopt's M_TRIM_THRESHOLD: the budget is now this, and what fits it is kept for however long. */
void budget_fix(size_t bytes);
bool budget_keeps_all(void);

/* Gives the kernel these many of the page heap's dirty bytes, and repays their loan. Returns how many went. */
size_t budget_release_pages(size_t bytes);

void budget_visit_lock(lock_visitor *visit, void *context);
