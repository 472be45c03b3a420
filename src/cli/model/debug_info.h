/* Finds functions, files and lines in one ELF file and its debug information, with libdw. */
#pragma once

#include "cli/model/dump.h"

/* One function at one place. Inlining gives an address several. What is not known is null, or 0. */
struct frame {
    const char *function;
    const char *file;
    unsigned line;
    bool is_inlined;
    const struct module *module;
    uint64_t offset; /* in the call, as an address of the module's file */
};

/* Call before the rest. */
void debug_info_search_also(const GPtrArray *directories);

/* Shared by all modules of the same file. A file that has changed since, or has gone, is sought by its build id. */
struct debug_info *debug_info_of(const struct module *module);

/* Appends at least one frame, the innermost first, and leaves their module and offset to the caller. */
void debug_info_add_frames(struct debug_info *info, uint64_t address, GArray *frames);

/* The symbol that covers the address, or null, and how far into it that lies. */
const char *debug_info_symbol(const struct debug_info *info, uint64_t address, uint64_t *offset);
