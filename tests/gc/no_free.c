/* Preloaded in front of pacmalloc, it turns any program into one that never frees. */
void free(void *block) {
    (void)block;
}
