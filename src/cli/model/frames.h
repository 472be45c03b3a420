/* Turns stacks into frames with names. Nothing is looked up until it is asked for, or more than once. */
#pragma once

#include "cli/model/debug_info.h"

/* The frames of the stack's innermost call alone, innermost first. They last, and are the same for the same call. A
 * type has one, named "type NAME". */
const GArray *frames_of_call(const struct stack *stack);

/* Whether its innermost call is made by main, so that its callers are of no interest. */
bool stack_starts_at_main(const struct stack *stack);

/* Pointers to the frames of the stack's calls, innermost first, and up to main if it has that. The caller frees the
 * array. */
GPtrArray *frames_of_stack(const struct stack *stack);

bool stack_is_in_libc(const struct stack *stack);

/* What to label a stack by: its first frame that is not in the standard library of C, C++ or Rust, nor in a mere
 * wrapper of malloc. If it has none, its innermost; and null for the empty stack. */
const struct frame *first_own_frame(const struct stack *stack);

/* "FILE:LINE", or else "MODULE+0xOFFSET" and its build id, by which it can be looked up later. */
char *frame_place(const struct frame *frame);

/* As in "the static variable cache+16, in /usr/bin/server". */
char *path_root_in_words(const struct path *path);

/* The symbol that a path starts from, or null. */
const char *path_root_symbol(const struct path *path, uint64_t *offset);
