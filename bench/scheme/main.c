/* A bytecode Scheme: the managed heap's client, and a way to compare collectors. README.md describes the language. */
#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "scheme/errors.h"
#include "scheme/primitives.h"
#include "scheme/reader.h"
#include "scheme/syntax.h"
#include "scheme/vm.h"

static const char usage[] = "usage: scheme [OPTION...] FILE...\n"
                            "Runs the files in order. - is the standard input.\n"
                            "  --figures           print the share of the time that collections took\n"
                            "  --limit=SIZE        cap the heap; a size may end in k, m or g\n"
                            "For the managed heap:\n"
                            "  --nursery=SIZE      fix the size of each thread's nursery\n"
                            "  --collector-thread  run major collections on a thread of their own\n"
                            "  --torture-collect   collect at every allocation\n"
                            "  --torture-move      move all that may move at every collection\n";

struct settings {
    struct heap_options heap;
    bool prints_figures;
};

static _Noreturn void refuse_usage(void) {
    fputs(usage, stderr);
    exit(2);
}

static size_t parse_size(const char *text) {
    static const char units[] = "kmg";
    char *end;
    size_t size = strtoul(text, &end, 10);
    const char *unit = *end ? strchr(units, *end) : NULL;
    int shift = unit ? 10 * (int)(unit - units + 1) : 0;
    if (!isdigit((unsigned char)*text) || end[unit != NULL] || size == 0 || size >= SIZE_MAX >> shift)
        fail("\"%s\" is no size; write one like 512k or 64m", text);
    return size << shift;
}

static struct settings parse_options(int argc, char **argv) {
    static const struct option options[] = {
        {"figures", no_argument, NULL, 'f'},
        {"limit", required_argument, NULL, 'l'},
        {"nursery", required_argument, NULL, 'n'},
        {"collector-thread", no_argument, NULL, 't'},
        {"torture-collect", no_argument, NULL, 'c'},
        {"torture-move", no_argument, NULL, 'm'},
        {0},
    };
    struct settings settings = {0};
    for (int letter; (letter = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        if (letter == '?') refuse_usage();
        if (letter == 'l') settings.heap.limit = parse_size(optarg);
        if (letter == 'n') settings.heap.nursery_size = parse_size(optarg);
        settings.prints_figures |= letter == 'f';
        settings.heap.has_collector_thread |= letter == 't';
        settings.heap.always_collects |= letter == 'c';
        settings.heap.always_moves |= letter == 'm';
    }
    if (optind == argc) refuse_usage();
    return settings;
}

static double seconds_now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void define_primitives(struct vm *vm, const struct primitive *primitive) {
    for (; primitive->name; primitive++) {
        struct symbol *symbol = symbol_named(vm, primitive->name);
        heap_store(vm, symbol, &symbol->global, (value)primitive + TAG_PRIMITIVE);
    }
}

static void run_text(struct vm *vm, const char *name, const char *text) {
    struct reader reader = {name, text, text};
    for (value form; (form = read_datum(vm, &reader)) != ABSENT;)
        vm_call(vm, compile(vm, form, text == prelude));
}

struct source {
    const char *path;
    char *text;
};

static void *read_source(void *data) {
    struct source *source = data;
    FILE *file = strcmp(source->path, "-") == 0 ? stdin : fopen(source->path, "r");
    size_t capacity = 0;
    ssize_t length = file ? getdelim(&source->text, &capacity, 0, file) : -1;
    if (!file || ferror(file)) fail("cannot read %s: %s", source->path, strerror(errno));
    if (length > 0 && source->text[length - 1] == 0) fail("%s is not text: it has a zero byte", source->path);
    if (length < 0 && source->text) *source->text = 0;
    if (file != stdin) fclose(file);
    return NULL;
}

static void run_file(struct vm *vm, const char *path) {
    struct source source = {path, NULL};
    heap_wait(vm, read_source, &source);
    if (source.text) run_text(vm, path, source.text);
    free(source.text);
}

int main(int argc, char **argv) {
    struct settings settings = parse_options(argc, argv);
    double start = seconds_now();
    const char *problem = heap_start(&settings.heap, layouts, TYPE_COUNT);
    if (problem) fail("%s", problem);

    struct vm vm;
    vm_start(&vm);
    vm_push(&vm, new_world(&vm));
    define_syntax(&vm);
    define_primitives(&vm, data_primitives);
    define_primitives(&vm, number_primitives);
    define_primitives(&vm, table_primitives);
    define_primitives(&vm, thread_primitives);
    run_text(&vm, "the prelude", prelude);
    for (int index = optind; index < argc; index++)
        run_file(&vm, argv[index]);

    if (settings.prints_figures)
        printf("figure: %% of time in collection = %f\n", 100 * heap_pause_seconds() / (seconds_now() - start));
    vm_end(&vm);
    if (fflush(stdout) != 0 || ferror(stdout)) fail("cannot write the output");
    return 0;
}
