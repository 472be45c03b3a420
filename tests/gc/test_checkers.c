/* The quarantine and the scopes are damaged in each way that their checkers look for. */
#include <string.h>

#include "gc/quarantine/bitmap.h"
#include "gc/quarantine/quarantine.h"
#include "heap/base/integrity.h"
#include "heap/startup.h"
#include "pacmalloc.h"
#include "support/cases.h"
#include "typed/thread.h"

static void assert_broken(const char *rule) {
    const char *broken = pac_check_heap();
    assert_non_null(broken);
    if (!strstr(broken, rule)) fail_msg("expected \"%s\", got \"%s\"", rule, broken);
}

static void assert_flip_is_seen(void *place, uint64_t bits, const char *rule) {
    assert_null(pac_check_heap());
    *(any_word *)place ^= bits;
    assert_broken(rule);
    *(any_word *)place ^= bits;
}

static void assert_bitmap_flip_is_seen(const char *granule, const char *rule) {
    assert_flip_is_seen((void *)bitmap_word((uintptr_t)granule), first_bits_of(range_of(granule, 1)), rule);
}

/* A young heap serves small sizes from chunks. */
static char *block_in_slab(void) {
    for (;;) {
        char *block = pac_malloc(48);
        if (is_slab_kind(kind_at(block))) return block;
    }
}

TEST_WITH(damage_to_the_quarantine_is_seen, "gc=quarantine") {
    heap_start();
    quarantine_start();
    struct range stray = range_of(pac_gc_malloc(1), GRANULE);
    bitmap_add(stray);
    assert_broken("what is no block");
    bitmap_remove(stray);
    if (!PROCESS_HAS_ONE_THREAD) return; /* musl does not say */
    char *volatile blocks[] = {block_in_slab(), pac_malloc(5000), pac_malloc(8 * MIB), block_in_slab()};
    for (size_t index = 0; index < 3; index++)
        pac_free(blocks[index]);
    assert_bitmap_flip_is_seen(blocks[0] + GRANULE, "only part of a block");
    assert_bitmap_flip_is_seen(blocks[1] + GRANULE, "only part of a block");
    assert_bitmap_flip_is_seen(blocks[2] + GRANULE, "what is no block");
    assert_bitmap_flip_is_seen(blocks[3] + GRANULE, "what is no block");
    assert_flip_is_seen(blocks[0] + sizeof(void *), key_for(blocks[0]), "a block in quarantine is free");
}

TEST_WITH(damage_to_a_scope_is_seen, "", "checks=full") {
    const struct pac_type *type =
        pac_block_define(&(struct pac_layout){.name = "leaf", .size = 8}, sizeof(struct pac_layout));
    pac_scope_open();
    pac_scope_scratch(100);
    pac_scope_open();
    void *member = pac_block_new(type, 0);
    pac_block_release(pac_block_new(type, 0));
    pac_scope_scratch(10000);
    struct scope *scope = typed_thread->innermost;
    assert_flip_is_seen(&typed_thread->depth, 3, "disagrees with its depth");
    assert_flip_is_seen(&scope->id, scope->id, "id is out of order");
    assert_flip_is_seen(&scope->count, 1, "not just its first places");
    assert_flip_is_seen(&scope->members[0], 8, "no typed block");
    assert_flip_is_seen(&scope->dead_bytes, scope->dead_bytes, "miscounts its dead");
    assert_flip_is_seen(&scope->scratch_before.piece, 16, "not on its thread's list");
    assert_flip_is_seen(&typed_thread->scratch.left, 16, "does not end with its piece");
    header_of(member)->depth = 1;
    assert_broken("another depth");
}
