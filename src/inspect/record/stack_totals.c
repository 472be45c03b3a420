#include "inspect/record/stack_totals.h"

#include <string.h>

#include "inspect/record/block_owners.h"
#include "inspect/record/timeline.h"
#include "os/biased_lock.h"
#include "os/scratch.h"

#define FIRST_BUCKET_BITS 14

/* Account 0 is unused. */
#define EMPTY_STACK_ACCOUNT 1

static struct biased_lock lock;
static struct scratch stacks;
static struct scratch accounts;
static struct scratch buckets; /* each the number of a stack, or 0 */
static unsigned bucket_bits;
static size_t hashed_count;

/* An epoch ends at each checkpoint, which so costs nothing until an account next changes. */
static uint64_t epochs[CHECKPOINT_COUNT];
static uint64_t report_count;
static uint64_t live_bytes;
static uint64_t peak_bytes;
static uint64_t recent_peak_bytes; /* since the timeline's last moment */

/* The numbers of the first accounts since the last fork, and since the last that left threads behind. */
static uint32_t first_own_account = EMPTY_STACK_ACCOUNT;
static uint32_t first_sound_account = EMPTY_STACK_ACCOUNT;

/* The charge that was the last change, if it was. As in heaptrack, a block is temporary if the very next call frees one
 * of its stack and size. */
static struct {
    uint32_t account;
    uint64_t bytes;
} newest;

static struct stack *stack_at(uint32_t number) {
    return SCRATCH_FIRST(struct stack, &stacks) + number;
}

static struct account *account_at(uint32_t number) {
    return SCRATCH_FIRST(struct account, &accounts) + number;
}

uint32_t stack_totals_stack_count(void) {
    return (uint32_t)SCRATCH_COUNT(struct stack, &stacks);
}

uint32_t stack_totals_account_count(void) {
    return (uint32_t)SCRATCH_COUNT(struct account, &accounts);
}

bool stack_totals_start(bool is_busy) {
    if (is_busy) biased_lock_favour(&lock);
    bucket_bits = FIRST_BUCKET_BITS;
    if (!scratch_append(&stacks, sizeof(struct stack)) || !scratch_append(&accounts, 2 * sizeof(struct account)))
        return false;
    stack_at(0)->account = EMPTY_STACK_ACCOUNT;
    return timeline_start() && scratch_reserve(&buckets, bit(bucket_bits) * sizeof(uint32_t));
}

static uint32_t *bucket_for(uint32_t caller, const void *key) {
    return SCRATCH_FIRST(uint32_t, &buckets) + hash_to_bits((uintptr_t)key ^ (uint64_t)caller << 32, bucket_bits);
}

static void link_stack(uint32_t number) {
    uint32_t *bucket = bucket_for(stack_at(number)->caller, stack_at(number)->key);
    stack_at(number)->next_in_bucket = *bucket;
    *bucket = number;
}

static COLD void double_buckets(void) {
    if (!scratch_reserve(&buckets, bit(bucket_bits + 1) * sizeof(uint32_t))) return;
    memset(buckets.bytes, 0, bit(bucket_bits++) * sizeof(uint32_t));
    for (uint32_t number = 1; number < stack_totals_stack_count(); number++) {
        if (stack_at(stack_at(number)->caller)->first_callee != number) link_stack(number);
    }
}

/* The empty stack if there is no room. */
static NOINLINE uint32_t add_stack(uint32_t caller, const void *key) {
    uint32_t number = stack_totals_stack_count();
    if (hashed_count >= bit(bucket_bits - 1)) double_buckets();
    struct stack *stack = number < bit(ACCOUNT_BITS) ? scratch_append(&stacks, sizeof *stack) : NULL;
    if (!stack) return 0;
    *stack = (struct stack){.key = key, .caller = caller};
    if (stack_at(caller)->first_callee) {
        link_stack(number);
        hashed_count++;
    } else {
        stack_at(caller)->first_callee = number;
    }
    return number;
}

static uint32_t stack_with_call(uint32_t caller, const void *key) {
    uint32_t first = stack_at(caller)->first_callee;
    if (stack_at(first)->key == key) return first;
    for (uint32_t number = first ? *bucket_for(caller, key) : 0; number; number = stack_at(number)->next_in_bucket) {
        if (stack_at(number)->key == key && stack_at(number)->caller == caller) return number;
    }
    return add_stack(caller, key);
}

/* A typed block is never exempt. */
static bool is_exempt(uint32_t number) {
    for (; number && !stack_at(number)->is_type; number = stack_at(number)->caller) {
        enum library_role role = ((const struct call_site *)stack_at(number)->key)->module->role;
        if (role != RUNTIME_LIBRARY) return role == EXEMPT_LIBRARY;
    }
    return false;
}

static NOINLINE uint32_t open_account(uint32_t stack) {
    uint32_t number = stack_totals_account_count();
    struct account *account = number < bit(ACCOUNT_BITS) ? scratch_append(&accounts, sizeof *account) : NULL;
    if (!account) return EMPTY_STACK_ACCOUNT;
    *account = (struct account){.stack = stack, .inherited = stack_at(stack)->account, .is_exempt = is_exempt(stack)};
    return stack_at(stack)->account = number;
}

struct amount stack_totals_amount_at(const struct account *account, enum checkpoint checkpoint) {
    return account->epochs[checkpoint] == epochs[checkpoint] ? account->kept[checkpoint] : account->live;
}

void stack_totals_add_moment(void) {
    timeline_add(live_bytes, recent_peak_bytes);
    recent_peak_bytes = live_bytes;
}

ALWAYS_INLINE struct account *prepare_to_change(uint32_t number, struct amount change) {
    if (UNLIKELY(timeline_wants_moment(change.bytes))) stack_totals_add_moment();
    struct account *account = account_at(number);
    for (enum checkpoint checkpoint = 0; checkpoint < CHECKPOINT_COUNT; checkpoint++) {
        if (account->epochs[checkpoint] == epochs[checkpoint]) continue;
        account->kept[checkpoint] = account->live;
        account->epochs[checkpoint] = epochs[checkpoint];
    }
    return account;
}

ALWAYS_INLINE void charge(uint32_t account, struct amount amount) {
    amount_add(&prepare_to_change(account, amount)->live, amount);
    live_bytes += amount.bytes;
    if (live_bytes <= recent_peak_bytes) return;
    recent_peak_bytes = live_bytes;
    if (live_bytes <= peak_bytes) return;
    peak_bytes = live_bytes;
    epochs[AT_PEAK]++;
}

uint32_t stack_totals_charge(struct unwinder *unwinder, size_t kept, const struct pac_type *type,
                             struct amount amount) {
    uint32_t stack = kept > 0 ? unwinder->levels[kept - 1].stack : 0;
    bool is_by_bias = biased_lock_acquire(&lock);
    for (struct stack_level *level = unwinder->levels + kept; level < unwinder->levels + unwinder->depth; level++) {
        if (!level->site->is_ours) stack = stack_with_call(stack, level->site);
        level->stack = stack;
    }
    if (UNLIKELY(type) && (stack = stack_with_call(stack, type))) stack_at(stack)->is_type = true;
    uint32_t account = stack_at(stack)->account;
    if (UNLIKELY(account < first_own_account)) account = open_account(stack);
    charge(account, amount);
    amount_add(&account_at(account)->allocated, amount);
    newest.account = account;
    newest.bytes = amount.bytes;
    biased_lock_release(&lock, is_by_bias);
    return account;
}

void stack_totals_charge_account(uint32_t account, struct amount amount) {
    bool is_by_bias = biased_lock_acquire(&lock);
    charge(account, amount);
    biased_lock_release(&lock, is_by_bias);
}

void stack_totals_discharge(uint32_t number, struct amount amount, bool may_be_temporary) {
    bool is_by_bias = biased_lock_acquire(&lock);
    struct account *account = prepare_to_change(number, amount);
    amount_subtract(&account->live, amount);
    if (may_be_temporary && newest.account == number && newest.bytes == amount.bytes)
        amount_add(&account->temporary, amount);
    newest.account = 0;
    live_bytes -= amount.bytes;
    biased_lock_release(&lock, is_by_bias);
}

void stack_totals_add_misjudged(uint32_t account, struct amount amount) {
    bool is_by_bias = biased_lock_acquire(&lock);
    amount_add(&account_at(account)->misjudged, amount);
    biased_lock_release(&lock, is_by_bias);
}

uint64_t stack_totals_peak_bytes(void) {
    bool is_by_bias = biased_lock_acquire(&lock);
    uint64_t bytes = peak_bytes;
    biased_lock_release(&lock, is_by_bias);
    return bytes;
}

void stack_totals_visit_lock(lock_visitor *visit, void *context) {
    visit(biased_lock_plain(&lock), context);
}

const struct stack *stack_totals_stack(uint32_t number) {
    return stack_at(number);
}

const struct account *stack_totals_account(uint32_t number) {
    return account_at(number);
}

void stack_totals_find_largest(struct share *largest, size_t count) {
    for (size_t place = 0; place < count; place++)
        largest[place] = (struct share){0, 0};
    for (uint32_t account = stack_totals_account_count(); account-- > 1;) {
        uint64_t bytes = account_at(account)->live.bytes;
        size_t place = count;
        for (; place > 0 && bytes > largest[place - 1].bytes; place--) {
            if (place < count) largest[place] = largest[place - 1];
        }
        if (place < count) largest[place] = (struct share){bytes, account};
    }
}

void stack_totals_begin_child(bool has_lost_threads) {
    first_own_account = stack_totals_account_count();
    if (has_lost_threads) first_sound_account = first_own_account;
    peak_bytes = recent_peak_bytes = live_bytes;
    epochs[AT_PEAK]++;
    report_count = 0;
    timeline_restart();
}

bool stack_totals_is_inherited(uint32_t account) {
    return account < first_own_account;
}

bool stack_totals_predates_lost_threads(uint32_t account) {
    return account < first_sound_account;
}

uint64_t stack_totals_reports_so_far(void) {
    return report_count;
}

struct amount stack_totals_amount_at_last_report(const struct account *account) {
    return report_count ? stack_totals_amount_at(account, AT_EVEN_REPORT + (report_count - 1) % 2)
                        : (struct amount){0, 0};
}

void stack_totals_begin_report(void) {
    epochs[AT_EVEN_REPORT + report_count % 2]++;
}

void stack_totals_end_report(void) {
    report_count++;
}
