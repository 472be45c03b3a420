/* Anonymous memory from the kernel. Addresses and sizes are multiples of the page size. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* For madvise, from Linux 5.14 and 6.13. */
enum { POPULATE_READ = 22, GUARD_INSTALL = 102 };

size_t os_page_size(void);

/* Zeroed, writable memory, or null. It is at `hint` only if the kernel agrees. */
void *os_map(void *hint, size_t size);
void *os_map_aligned(void *hint, size_t size, size_t alignment);

/* If the kernel refuses, as it may at its limit on mappings, the pages are still discarded. */
void os_unmap(void *start, size_t size);

/* As os_map, but shared with forks, and not counted against the commit limit. */
void *os_map_shared(size_t size);

/* False if something is there already. */
bool os_map_at(void *start, size_t size);

bool os_is_mapped(void *start, size_t size);

/* Whether forks from now on get these pages. Both sides of a fork pay a fault to write one that they share. */
void os_share_with_forks(void *start, size_t size, bool shares);

/* Resizes a mapping, moving it if need be. Null if it is unchanged. */
void *os_remap(void *start, size_t old_size, size_t new_size);

/* Drops the pages, which then read as zero. False if some may remain, as locked pages do. */
bool os_discard(void *start, size_t size);

/* Maps fresh pages over these, which also ends whatever the program has advised for them. False if nothing changed. */
bool os_renew(void *start, size_t size);

/* Has the kernel break up the huge page around this page, whose contents are lost. Until it is broken up, the kernel
 * holds all of a huge page of which any part is mapped, although RSS counts only that part. */
void os_split_huge_page(void *page);

/* Splits the huge pages there of which a part has gone back already. No contents are lost. */
void os_split_partial_huge_pages(void *start, size_t size);

/* Sets a byte for each page, whose lowest bit says whether it is resident. */
bool os_find_resident(const void *start, size_t size, unsigned char *pages);

/* Takes any address and size. A long stretch is zeroed by dropping its pages, as it may never be used. */
void os_zero(void *start, size_t size);

/* Advice, which the kernel is free to ignore. */
void os_advise_huge_pages(void *start, size_t size, bool wanted);

/* Whether the four bytes at `address` can be read and are all zero. Safe whatever is or is not mapped there. */
bool os_reads_as_zero(const void *address);
bool os_is_readable(const void *address);
