#include "managed/mark/grey.h"

#include <string.h>

#include "heap/modes/modes.h"

/* Packets may take this share of the heap, and so many are always allowed. Beyond that, grey objects lie so close
 * together that searching their units is as quick. */
#define PACKET_SHARE 64
#define PACKETS_MIN 16

/* Bytes of marking that take as long as searching a unit's table. */
#define SEARCH_WORK KIB

struct grey_packet {
    struct grey_packet *next;
    size_t count;
    char *objects[];
};

/* The caller holds the heap's lock, which orders the bytes before the marker's search. */
static void overflow(struct pac_managed_heap *heap, char *const *objects, size_t count) {
    for (size_t index = 0; index < count; index++) {
        struct managed_unit *unit = unit_of_object(objects[index]);
        if (is_white(heap, objects[index])) PUT(side_of(objects[index]), START | IS_GREY | heap->black);
        if (!(LOAD(side_of(objects[index])) & IS_GREY) || unit->has_overflowed) continue;
        unit->has_overflowed = true;
        unit->next_overflowed = heap->overflowed;
        heap->overflowed = unit;
    }
}

void grey_spill(struct pac_managed_heap *heap, struct grey_stack *stack, size_t count) {
    if (count == 0) return;
    char *const *objects = stack->objects + stack->count - count;
    size_t packets_max = PACKETS_MIN + LOAD(&heap->space.held) / PACKET_SHARE / (sizeof stack->objects / 2);
    lock_acquire(&heap->lock);
    bool is_allowed = heap->packet_count < packets_max;
    lock_release(&heap->lock);

    int saved_errno = errno;
    size_t size = count * sizeof *objects;
    struct grey_packet *packet = is_allowed ? ordinary_allocate(sizeof *packet + size, GRANULE, false) : NULL;
    errno = saved_errno;
    if (packet) memcpy(packet->objects, objects, size);

    lock_acquire(&heap->lock);
    if (packet) {
        packet->next = heap->packets;
        packet->count = count;
        heap->packets = packet;
        heap->packet_count++;
    } else {
        overflow(heap, objects, count);
    }
    stack->count -= count;
    lock_release(&heap->lock);
}

/* It fills only part of the stack, or the children would overflow it at once. */
static void search_overflowed(struct marker *marker) {
    size_t cell = marker->rescanned_cell;
    while (marker->greys.count < GREY_STACK_MAX / 4 &&
           (cell = side_table_find(marker->rescanned, cell, IS_GREY)) < UNIT_CELLS)
        marker->greys.objects[marker->greys.count++] = object_at(marker->rescanned, cell++);
    marker->rescanned_cell = cell;
    if (cell == UNIT_CELLS) marker->rescanned = NULL;
}

bool grey_refill(struct pac_managed_heap *heap, size_t *budget) {
    struct marker *marker = &heap->marker;
    lock_acquire(&heap->lock);
    struct grey_packet *packet = heap->packets;
    if (packet) {
        heap->packets = packet->next;
        heap->packet_count--;
    } else if (!marker->rescanned && heap->overflowed) {
        marker->rescanned = heap->overflowed;
        marker->rescanned_cell = 0;
        heap->overflowed = marker->rescanned->next_overflowed;
        marker->rescanned->has_overflowed = false;
        spend(budget, SEARCH_WORK);
    }
    lock_release(&heap->lock);
    if (!packet && !marker->rescanned) return false;
    if (packet) {
        memcpy(marker->greys.objects, packet->objects, packet->count * sizeof *packet->objects);
        marker->greys.count = packet->count;
        ordinary_free(packet);
    } else {
        search_overflowed(marker);
    }
    return true;
}

bool grey_none_is_handed_over(struct pac_managed_heap *heap) {
    lock_acquire(&heap->lock);
    bool is_none = !heap->packets && !heap->overflowed;
    lock_release(&heap->lock);
    return is_none;
}

void grey_free_packets(struct pac_managed_heap *heap) {
    for (struct grey_packet *packet = heap->packets, *next = NULL; packet; packet = next) {
        next = packet->next;
        ordinary_free(packet);
    }
}
