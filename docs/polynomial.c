/* Expands (1+x+y+z)^20 with typed blocks. Terms never change, so polynomials share them freely.
 *
 *     cc polynomial.c $(pkg-config --cflags --libs pacmalloc) && ./a.out
 */
#include <inttypes.h>
#include <pacmalloc.h>
#include <stdio.h>
#include <stdlib.h>

/* A byte for each variable's power, so that multiplying monomials is adding them. */
#define MONOMIAL(x, y, z) ((x) << 16 | (y) << 8 | (z))

struct term {
    int64_t coefficient;
    uint32_t monomial;
};

/* By rising monomial. */
struct polynomial {
    size_t count;
    const struct term *terms[];
};

static const struct pac_type *term_type;
static const struct pac_type *polynomial_type;

static void *checked(const void *memory) {
    if (!memory) abort();
    return (void *)memory;
}

static const struct term *make_term(int64_t coefficient, uint32_t monomial) {
    struct term *term = checked(pac_block_new(term_type, 0));
    *term = (struct term){coefficient, monomial};
    return term;
}

static const struct polynomial *make_polynomial(const struct term *const *terms, size_t count) {
    struct polynomial *result = checked(pac_block_new(polynomial_type, count * sizeof(void *)));
    for (; result->count < count; result->count++)
        result->terms[result->count] = pac_block_share(terms[result->count]);
    return result;
}

/* A term that only one side has is shared, not copied. */
static const struct polynomial *add(const struct polynomial *a, const struct polynomial *b) {
    const struct term **terms = checked(pac_scope_scratch((a->count + b->count) * sizeof(void *)));
    size_t count = 0;
    for (size_t i = 0, j = 0; i < a->count || j < b->count;) {
        uint32_t left = i < a->count ? a->terms[i]->monomial : UINT32_MAX;
        uint32_t right = j < b->count ? b->terms[j]->monomial : UINT32_MAX;
        if (left != right) {
            terms[count++] = left < right ? a->terms[i++] : b->terms[j++];
            continue;
        }
        int64_t sum = a->terms[i++]->coefficient + b->terms[j++]->coefficient;
        if (sum != 0) terms[count++] = make_term(sum, left);
    }
    return make_polynomial(terms, count);
}

static const struct polynomial *scale(const struct polynomial *a, const struct term *by) {
    if (by->coefficient == 1 && by->monomial == 0) return a;
    const struct term **terms = checked(pac_scope_scratch(a->count * sizeof(void *)));
    for (size_t i = 0; i < a->count; i++)
        terms[i] = make_term(a->terms[i]->coefficient * by->coefficient, a->terms[i]->monomial + by->monomial);
    return make_polynomial(terms, a->count);
}

/* Every partial sum goes as the scope closes, and every term that the product does not share. */
static const struct polynomial *multiply(const struct polynomial *a, const struct polynomial *b) {
    pac_scope scope = pac_scope_open();
    if (!scope) abort();
    const struct polynomial *product = make_polynomial(NULL, 0);
    for (size_t i = 0; i < b->count; i++)
        product = add(product, scale(a, b->terms[i]));
    return pac_scope_close(scope, product);
}

static void describe(const struct polynomial *a) {
    int64_t sum = 0;
    int64_t middle = 0;
    for (size_t i = 0; i < a->count; i++) {
        sum += a->terms[i]->coefficient;
        if (a->terms[i]->monomial == MONOMIAL(5, 5, 5)) middle = a->terms[i]->coefficient;
    }
    printf("%zu terms, which add up to %" PRId64 "; x^5 y^5 z^5 has %" PRId64 "\n", a->count, sum, middle);
}

static void count_blocks(void) {
    struct pac_block_stats stats;
    pac_block_get_stats(NULL, &stats, sizeof stats);
    printf("%zu live blocks\n", stats.blocks);
}

int main(void) {
    struct pac_layout term = {.name = "term", .size = sizeof(struct term)};
    struct pac_layout polynomial = {
        .name = "polynomial", .size = sizeof(struct polynomial), .has_trailing_children = 1};
    term_type = checked(pac_block_define(&term, sizeof term));
    polynomial_type = checked(pac_block_define(&polynomial, sizeof polynomial));

    pac_scope scope = pac_scope_open();
    if (!scope) abort();
    const struct term *terms[] = {make_term(1, 0), make_term(1, MONOMIAL(0, 0, 1)), make_term(1, MONOMIAL(0, 1, 0)),
                                  make_term(1, MONOMIAL(1, 0, 0))};
    const struct polynomial *base = make_polynomial(terms, 4);
    const struct polynomial *power = make_polynomial(terms, 1);
    for (int step = 0; step < 20; step++) {
        const struct polynomial *next = multiply(power, base);
        pac_block_release(power); /* early, or all twenty would wait for the scope */
        power = next;
    }
    describe(power);
    count_blocks();
    pac_scope_close(scope, NULL);
    count_blocks();
    return 0;
}
