/* Preloaded to show what loading any one library costs. */
int empty_library = 1;
