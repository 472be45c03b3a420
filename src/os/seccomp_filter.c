#include "os/seccomp_filter.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#define ARCHITECTURE AUDIT_ARCH_X86_64
#else
#define ARCHITECTURE AUDIT_ARCH_AARCH64
#endif

static uint32_t load(const struct sock_filter *step, const struct seccomp_data *data, const uint32_t *memory) {
    uint32_t value = step->k;
    if (BPF_MODE(step->code) == BPF_ABS) memcpy(&value, (const char *)data + step->k, sizeof value);
    if (BPF_MODE(step->code) == BPF_MEM) value = memory[step->k];
    return BPF_MODE(step->code) == BPF_LEN ? sizeof *data : value;
}

static uint32_t calculate(unsigned operation, uint32_t left, uint32_t right) {
    switch (operation) {
    case BPF_ADD:
        return left + right;
    case BPF_SUB:
        return left - right;
    case BPF_MUL:
        return left * right;
    case BPF_DIV:
        return right ? left / right : 0;
    case BPF_AND:
        return left & right;
    case BPF_OR:
        return left | right;
    case BPF_XOR:
        return left ^ right;
    case BPF_LSH:
        return left << right % 32;
    case BPF_RSH:
        return left >> right % 32;
    default:
        return -left;
    }
}

static uint32_t steps_skipped(const struct sock_filter *step, uint32_t left, uint32_t right) {
    switch (BPF_OP(step->code)) {
    case BPF_JEQ:
        return left == right ? step->jt : step->jf;
    case BPF_JGT:
        return left > right ? step->jt : step->jf;
    case BPF_JGE:
        return left >= right ? step->jt : step->jf;
    case BPF_JSET:
        return left & right ? step->jt : step->jf;
    default:
        return step->k;
    }
}

static uint32_t action_of(const struct sock_filter *step, const struct seccomp_data *data) {
    uint32_t accumulator = 0;
    uint32_t index = 0;
    uint32_t memory[BPF_MEMWORDS] = {0};
    for (;; step++) {
        uint32_t operand = BPF_SRC(step->code) == BPF_X ? index : step->k;
        switch (BPF_CLASS(step->code)) {
        case BPF_LD:
            accumulator = load(step, data, memory);
            break;
        case BPF_LDX:
            index = load(step, data, memory);
            break;
        case BPF_ST:
            memory[step->k] = accumulator;
            break;
        case BPF_STX:
            memory[step->k] = index;
            break;
        case BPF_ALU:
            accumulator = calculate(BPF_OP(step->code), accumulator, operand);
            break;
        case BPF_JMP:
            step += steps_skipped(step, accumulator, operand);
            break;
        case BPF_RET:
            return BPF_RVAL(step->code) == BPF_A ? accumulator : step->k;
        default:
            accumulator = index = BPF_MISCOP(step->code) == BPF_TAX ? accumulator : index;
        }
    }
}

enum filter_verdict seccomp_filter_judge(const struct sock_filter *steps, const struct filtered_call *call) {
    struct seccomp_data data = {.nr = call->number, .arch = ARCHITECTURE};
    memcpy(data.args, call->arguments, sizeof data.args);
    uint32_t action = action_of(steps, &data) & SECCOMP_RET_ACTION_FULL;
    if (action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG) return CALL_IS_MADE;
    return action == SECCOMP_RET_ERRNO ? CALL_FAILS : CALL_IS_PUNISHED;
}
