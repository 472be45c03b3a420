/* The library has no libm, so the two functions that it needs are series. */
#include "inspect/record/sampling.h"

#include "base/bits.h"
#include "base/protocol.h"

#define LOG_OF_2 0.6931471805599453

/* Terms. Both series are then good to nine digits. */
#define TERM_COUNT 10

/* Of a whole number above 0, by way of the inverse hyperbolic tangent. */
static double logarithm(uint64_t number) {
    double mantissa = (double)number / (double)bit(highest_bit(number));
    double ratio = (mantissa - 1) / (mantissa + 1);
    double sum = 0;
    for (int term = TERM_COUNT - 1; term >= 0; term--)
        sum = sum * ratio * ratio + 1.0 / (2 * term + 1);
    return 2 * ratio * sum + highest_bit(number) * LOG_OF_2;
}

/* 1 - e^-x: for a small part of x, and then doubled back. */
static double chance_within(double periods) {
    unsigned halvings = 0;
    for (; periods > 0.5; halvings++)
        periods /= 2;
    double chance = 0;
    for (int term = TERM_COUNT; term > 0; term--)
        chance = (1 - chance) * periods / term;
    for (; halvings > 0; halvings--)
        chance *= 2 - chance;
    return chance;
}

size_t sampling_distance(size_t period, uint64_t random) {
    double periods = 64 * LOG_OF_2 - logarithm(random | 1);
    return periods > 0 ? (size_t)(periods * (double)period) + 1 : 1;
}

static uint64_t rounded(double value) {
    return (uint64_t)(2 * value + 1) / 2;
}

struct amount sampling_scale(size_t period, size_t size) {
    double blocks = 1 / chance_within((double)sampled_size(size) / (double)period);
    return (struct amount){rounded(blocks * (double)size), rounded(blocks * BLOCK_PARTS)};
}
