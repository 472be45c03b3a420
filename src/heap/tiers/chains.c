#include "heap/tiers/chains.h"

struct __attribute__((may_alias)) links {
    uintptr_t next;
    uintptr_t previous;
};

static unsigned chain_for(size_t size) {
    return geometric_bin(size / GRANULE, CHAIN_PRECISION);
}

void chains_add(struct chains *chains, struct chunk *chunk, size_t size) {
    write_header(chunk, size | CHUNK_IS_FREE);
    struct chunk *after = chunk_at(chunk, (ptrdiff_t)size);
    *footer_before(after) = size;
    after->preceded_by = FREE_CHUNK;

    unsigned chain = chain_for(size);
    struct links *links = block_of(chunk);
    struct links *next = chains->heads[chain];
    links->next = link_encode(links, next);
    links->previous = link_encode(links, NULL);
    if (next) next->previous = link_encode(next, links);
    chains->heads[chain] = links;
    chains->occupied[chain / 64] |= bit(chain % 64);
    chains->occupied_words |= bit(chain / 64);
    chains->free_bytes += size;
    chains->count++;
}

static void remove_head(struct chains *chains, unsigned chain, struct links *links, struct links *next) {
    if (UNLIKELY(chains->heads[chain] != links)) report_misuse(BROKEN_LINK, links);
    chains->heads[chain] = next;
    if (next) return;
    chains->occupied[chain / 64] &= ~bit(chain % 64);
    if (chains->occupied[chain / 64] == 0) chains->occupied_words &= ~bit(chain / 64);
}

void chains_remove(struct chains *chains, struct chunk *chunk) {
    struct links *links = block_of(chunk);
    struct links *next = link_decode(links, links->next);
    struct links *previous = link_decode(links, links->previous);
    if (next) {
        if (UNLIKELY(next->previous != link_encode(next, links))) report_misuse(BROKEN_LINK, next);
        next->previous = link_encode(next, previous);
    }
    if (previous) {
        if (UNLIKELY(previous->next != link_encode(previous, links))) report_misuse(BROKEN_LINK, previous);
        previous->next = link_encode(previous, next);
    } else {
        remove_head(chains, chain_for(chunk_size(chunk)), links, next);
    }
    chains->free_bytes -= chunk_size(chunk);
    chains->count--;
}

static struct chunk *first_above(const struct chains *chains, unsigned chain) {
    unsigned word = chain / 64;
    uint64_t bits = bits_above(chains->occupied[word], chain % 64);
    if (!bits) {
        uint64_t words = bits_above(chains->occupied_words, word);
        if (!words) return NULL;
        word = lowest_bit(words);
        bits = chains->occupied[word];
    }
    return verified(chunk_of(chains->heads[word * 64 + lowest_bit(bits)]));
}

/* The size's own chain comes first, so that a program that uses one size gets its own holes back. */
struct chunk *chains_good_fit(const struct chains *chains, size_t size) {
    unsigned chain = chain_for(size);
    void *head = chains->heads[chain];
    if (head && chunk_size(chunk_of(head)) >= size) return verified(chunk_of(head));
    return first_above(chains, chain);
}

struct chunk *chains_next(const struct chains *chains, struct chunk *chunk, size_t least) {
    if (!chunk) return first_above(chains, chain_for(least) - 1);
    struct links *links = block_of(chunk);
    void *next = link_decode(links, links->next);
    return next ? verified(chunk_of(next)) : first_above(chains, chain_for(chunk_size(chunk)));
}

static const char *check_chain(const struct chains *chains, unsigned chain, size_t *count, size_t *bytes) {
    const struct links *previous = NULL;
    for (struct links *links = chains->heads[chain]; links; links = link_decode(links, links->next)) {
        REQUIRE(kind_at(links) == KIND_CHUNKS, "a chain leads outside the arenas");
        const struct chunk *chunk = chunk_of(links);
        REQUIRE(header_is_intact(chunk) && is_free(chunk), "a chained chunk is not free");
        REQUIRE(chain_for(chunk_size(chunk)) == chain, "a chunk is on the wrong chain");
        REQUIRE(links->previous == link_encode(links, previous) && link_is_valid(links, links->next),
                "a chain is badly linked");
        previous = links;
        *count += 1;
        *bytes += chunk_size(chunk);
    }
    return NULL;
}

const char *chains_check(const struct chains *chains) {
    size_t bytes = 0;
    size_t count = 0;
    for (unsigned chain = 0; chain < COUNT_OF(chains->heads); chain++) {
        uint64_t word = chains->occupied[chain / 64];
        REQUIRE(!chains->heads[chain] == !(word & bit(chain % 64)), "a chain disagrees with its bit");
        REQUIRE(!word == !(chains->occupied_words & bit(chain / 64)), "the chain bitmaps disagree");
        const char *broken = check_chain(chains, chain, &count, &bytes);
        REQUIRE(!broken, broken);
    }
    REQUIRE(bytes == chains->free_bytes && count == chains->count, "the chains do not add up to their total");
    return NULL;
}
