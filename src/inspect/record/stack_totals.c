#include "inspect/record/stack_totals.h"

#include <string.h>

#include "os/scratch.h"

#define FIRST_BUCKET_BITS 14

/* Account 0 is unused. */
#define EMPTY_STACK_ACCOUNT 1

static struct lock lock;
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

bool stack_totals_start(void) {
    bucket_bits = FIRST_BUCKET_BITS;
    if (!scratch_append(&stacks, sizeof(struct stack)) || !scratch_append(&accounts, 2 * sizeof(struct account)))
        return false;
    stack_at(0)->account = EMPTY_STACK_ACCOUNT;
    return scratch_reserve(&buckets, bit(bucket_bits) * sizeof(uint32_t));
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
    struct stack *stack = number < INT32_MAX ? scratch_append(&stacks, sizeof *stack) : NULL;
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

static uint32_t account_of(uint32_t stack) {
    if (LIKELY(stack_at(stack)->account)) return stack_at(stack)->account;
    struct account *account = scratch_append(&accounts, sizeof *account);
    if (!account) return EMPTY_STACK_ACCOUNT;
    *account = (struct account){.stack = stack, .is_exempt = is_exempt(stack)};
    return stack_at(stack)->account = stack_totals_account_count() - 1;
}

struct amount stack_totals_amount_at(const struct account *account, enum checkpoint checkpoint) {
    return account->epochs[checkpoint] == epochs[checkpoint] ? account->kept[checkpoint] : account->live;
}

static struct amount *prepare_to_change(uint32_t number) {
    struct account *account = account_at(number);
    for (enum checkpoint checkpoint = 0; checkpoint < CHECKPOINT_COUNT; checkpoint++) {
        if (account->epochs[checkpoint] == epochs[checkpoint]) continue;
        account->kept[checkpoint] = account->live;
        account->epochs[checkpoint] = epochs[checkpoint];
    }
    return &account->live;
}

static void charge(uint32_t account, struct amount amount) {
    amount_add(prepare_to_change(account), amount);
    live_bytes += amount.bytes;
    if (live_bytes <= peak_bytes) return;
    peak_bytes = live_bytes;
    epochs[AT_PEAK]++;
}

uint32_t stack_totals_charge(struct unwinder *unwinder, size_t kept, const struct pac_type *type,
                             struct amount amount) {
    uint32_t stack = kept > 0 ? unwinder->levels[kept - 1].stack : 0;
    lock_acquire(&lock);
    for (struct stack_level *level = unwinder->levels + kept; level < unwinder->levels + unwinder->depth; level++) {
        if (!level->site->is_ours) stack = stack_with_call(stack, level->site);
        level->stack = stack;
    }
    if (UNLIKELY(type) && (stack = stack_with_call(stack, type))) stack_at(stack)->is_type = true;
    uint32_t account = account_of(stack);
    charge(account, amount);
    lock_release(&lock);
    return account;
}

void stack_totals_charge_account(uint32_t account, struct amount amount) {
    lock_acquire(&lock);
    charge(account, amount);
    lock_release(&lock);
}

void stack_totals_discharge(uint32_t account, struct amount amount) {
    lock_acquire(&lock);
    amount_subtract(prepare_to_change(account), amount);
    live_bytes -= amount.bytes;
    lock_release(&lock);
}

void stack_totals_add_misjudged(uint32_t account, struct amount amount) {
    lock_acquire(&lock);
    amount_add(&account_at(account)->misjudged, amount);
    lock_release(&lock);
}

void stack_totals_visit_lock(lock_visitor *visit, void *context) {
    visit(&lock, context);
}

const struct stack *stack_totals_stack(uint32_t number) {
    return stack_at(number);
}

const struct account *stack_totals_account(uint32_t number) {
    return account_at(number);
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
