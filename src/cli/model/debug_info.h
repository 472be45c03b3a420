/* Finds functions, files and lines in one ELF file and its debug information, with libdw. */
#pragma once

#include <libelf.h>

#include "cli/model/dump.h"

/* Call before the rest. Says so if one is no directory. */
void debug_info_search_also(const GPtrArray *directories);

/* Looks first among the files that a running process has mapped, and then as it would see their paths. So it does not
 * matter if they have been replaced, or are in another mount namespace. */
void debug_info_search_process(int id);

/* Keeps a file open, in case it is replaced before its names are needed. */
void debug_info_hold_file(const char *path);

/* Shared by all modules of the same file. A file that has changed since, or has gone, is sought by its build id. */
struct debug_info *debug_info_of(const struct module *module);

/* Appends at least one frame, the innermost first, and leaves their module and offset to the caller. */
void debug_info_add_frames(struct debug_info *info, uint64_t address, GArray *frames);

/* The symbol that covers the address, or null, and how far into it that lies. */
const char *debug_info_symbol(const struct debug_info *info, uint64_t address, uint64_t *offset);

/* Null if the file was not found. */
Elf *debug_info_elf(const struct debug_info *info);

/* Demangled, without a symbol's version, and interned. Null for null. */
const char *readable_name(const char *name);
