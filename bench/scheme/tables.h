/* Hash tables with chains. Threads that share one must hold a mutex around it. */
#pragma once

#include "scheme/values.h"

struct table *new_table(struct vm *vm, enum table_kind kind);

/* ABSENT if the key is not there. */
value table_get(struct vm *vm, struct table *table, value key);
void table_put(struct vm *vm, struct table *table, value key, value datum);
