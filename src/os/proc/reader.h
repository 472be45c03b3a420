/* Reads the files and folders of /proc without allocating. One file and one folder may be open at a time, in the
 * whole process. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Not /proc/self, whose memory and descriptors read as empty once the main thread has exited. */
#define PROC_SELF "/proc/thread-self/"

/* A descriptor, or a negative number. A relative `path` starts from `folder`. */
int proc_open(int folder, const char *path);
void proc_close(int descriptor);

/* If no descriptor is free, raises the soft limit by enough to read /proc, and returns the one to put back; else 0. */
uint64_t proc_lend_descriptors(void);
void proc_limit_descriptors(uint64_t count);

/* Calls `visit` with each line, without its newline and cut to a few KiB, until it returns false. The result is false
 * then, and if the file cannot be read to its end. */
bool proc_read_lines(int folder, const char *path, bool (*visit)(const char *line, void *context), void *context);

/* Likewise with each name in the open folder that is a number. */
bool proc_list(int folder, bool (*visit)(const char *name, void *context), void *context);

/* The number after `name` on the first line that begins with that, or 0. */
uint64_t proc_read_field(int folder, const char *path, const char *name, unsigned base);

/* The size of the table of descriptors, which all of them are below; or 0 if there is no telling. */
size_t proc_descriptor_slots(void);

/* Lines and names so far. The kernel formats each, so they are a measure of what reading has cost. */
size_t proc_records_read(void);

/* For work that takes the place of so many. */
void proc_add_records(size_t count);

/* Sets that count back, for one who starts again because a table has grown. The next reading will not have to. */
void proc_rewind_records(size_t count);

/* These read from `*text` and move it on. A number may have blanks before it. */
uint64_t parse_number(const char **text, unsigned base);
bool parse_prefix(const char **text, const char *prefix);
void skip_fields(const char **text, size_t count);

/* Moves past the first `needle`, if there is one. */
bool skip_past(const char **text, const char *needle);
