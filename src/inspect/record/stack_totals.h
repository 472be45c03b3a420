/* Every distinct stack that has allocated, what each has live, and how often each has called. One lock guards it all.
 *
 * The stacks form a calling context tree, so that a new one costs only the calls that it does not share.
 *
 * A forked child opens a new account for each stack that it allocates from. So the number of a block's account tells
 * whether the block was inherited, and a fork touches no record. */
#pragma once

#include "inspect/record/sampling.h"
#include "inspect/stacks/unwinder.h"
#include "pacmalloc.h"

/* A stack is its innermost call and the stack of its caller, which has a lower number. Stack 0 is empty.
 * Most stacks are only ever continued in one way, so the first callee of each is found from it, and is in no bucket. */
struct stack {
    const void *key; /* a call site, or a type */
    uint32_t caller;
    uint32_t first_callee;
    uint32_t next_in_bucket;
    uint32_t account : 31; /* 0 unless it has allocated itself */
    uint32_t is_type : 1;  /* a typed block has its type as an innermost call */
};

/* Moments at which every account's figures are kept. Reports take turns at two, since one may fail. */
enum checkpoint { AT_PEAK, AT_EVEN_REPORT, AT_ODD_REPORT, CHECKPOINT_COUNT };

/* `kept` holds for a checkpoint only while `epochs` is current. Otherwise `live` has not changed since. */
struct account {
    struct amount live;
    struct amount kept[CHECKPOINT_COUNT];
    uint64_t epochs[CHECKPOINT_COUNT];
    struct amount allocated; /* so far */
    struct amount temporary; /* of those, freed again with no other call in between */
    struct amount misjudged; /* by a dry run */
    uint32_t stack;
    uint32_t inherited; /* the account that the same stack had before the last fork, or 0 */
    bool is_exempt;     /* its innermost call outside the runtime is an exempt library's */
};

struct share {
    uint64_t bytes; /* 0 where there are too few */
    uint32_t account;
};

/* False if there is no memory. `is_busy`: every call will come here, so the lock favours the calling thread. */
bool stack_totals_start(bool is_busy);

/* Charges the stack that the unwinder has just walked, of which `kept` levels have been here before. Returns its
 * account, which is never 0. If memory is short, that is the account of the empty stack. `type` may be null. */
uint32_t stack_totals_charge(struct unwinder *unwinder, size_t kept, const struct pac_type *type, struct amount amount);

void stack_totals_charge_account(uint32_t account, struct amount amount);

/* `may_be_temporary` is false if there has been a call since the last charge, which the recorder has not seen. */
void stack_totals_discharge(uint32_t account, struct amount amount, bool may_be_temporary);
void stack_totals_add_misjudged(uint32_t account, struct amount amount);

uint64_t stack_totals_peak_bytes(void);

void stack_totals_visit_lock(lock_visitor *visit, void *context);

/* For the rest, the caller holds that lock. */
uint32_t stack_totals_stack_count(void);
uint32_t stack_totals_account_count(void);
const struct stack *stack_totals_stack(uint32_t number);
const struct account *stack_totals_account(uint32_t number);
struct amount stack_totals_amount_at(const struct account *account, enum checkpoint checkpoint);

/* The accounts with the most live bytes now, largest first. */
void stack_totals_find_largest(struct share *largest, size_t count);

/* In a forked child. Its peak, its calls and its timeline start afresh. */
void stack_totals_begin_child(bool has_lost_threads);

/* Whether an account is from before the last fork; and from before one that left threads behind. */
bool stack_totals_is_inherited(uint32_t account);
bool stack_totals_predates_lost_threads(uint32_t account);

uint64_t stack_totals_reports_so_far(void);
struct amount stack_totals_amount_at_last_report(const struct account *account);

/* Puts the present on the timeline. */
void stack_totals_add_moment(void);

/* At the moment that a report describes, and once it has been delivered. */
void stack_totals_begin_report(void);
void stack_totals_end_report(void);
