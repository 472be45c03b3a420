/* expressions DEPTH: builds random expression trees, differentiates them, which shares most of each, and drops them.
 * Built once for each library, which the same work goes through in its own idiom. */
#include <cstdio>
#include <cstdlib>
#include <utility>

#include "sharing/nodes.h"
#include "support/random.h"

enum { NODES_IN_ALL = 1 << 22, KEPT_COUNT = 8 };

static Reference join(Kind kind, Reference left, Reference right) {
    long value = left->value + right->value;
    return make(kind, value, std::move(left), std::move(right));
}

// NOLINTBEGIN(misc-no-recursion): the trees are shallow
static Reference build(unsigned depth, uint64_t *random) {
    uint64_t choice = random_below(random, 1024);
    if (depth == 0) return make(choice % 2 ? VARIABLE : CONSTANT, (long)choice, {}, {});
    Reference left = build(depth - 1, random);
    Reference right = build(depth - 1, random);
    return join(choice % 2 ? SUM : PRODUCT, std::move(left), std::move(right));
}

static Reference differentiate(const Reference &node) {
    if (node->kind < SUM) return make(CONSTANT, node->kind == VARIABLE, {}, {});
    Reference left = differentiate(node->left);
    Reference right = differentiate(node->right);
    if (node->kind == SUM) return join(SUM, std::move(left), std::move(right));
    left = join(PRODUCT, std::move(left), share(node->right));
    right = join(PRODUCT, share(node->left), std::move(right));
    return join(SUM, std::move(left), std::move(right));
}
// NOLINTEND(misc-no-recursion)

int main(int count, char **words) {
    unsigned depth = count == 2 ? (unsigned)strtoul(words[1], nullptr, 10) : 0;
    if (depth == 0 || depth > 20) return 2;
    start_library();
    Reference kept[KEPT_COUNT] = {};
    uint64_t random = 1;
    long sum = 0;
    for (size_t round = 0; round < (size_t)NODES_IN_ALL >> depth; round++) {
        Reference expression = build(depth, &random);
        drop(kept[round % KEPT_COUNT]);
        kept[round % KEPT_COUNT] = differentiate(expression);
        drop(expression);
        sum += kept[round % KEPT_COUNT]->value;
    }
    for (Reference &each : kept)
        drop(each);
    printf("%ld\n", sum);
}
