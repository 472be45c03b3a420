/* The only pointer to a block is somewhere awkward, or has an awkward shape. */
#include <dlfcn.h>
#include <fcntl.h>
#include <mqueue.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "gc/errands.h"
#include "gc/witness.h"

static char *volatile in_static;
static char *volatile *place;

static void hold_in_static(uintptr_t hidden, size_t size) {
    (void)size;
    in_static = REVEALED(hidden);
}

static void hold_in_place(uintptr_t hidden, size_t size) {
    (void)size;
    *place = REVEALED(hidden);
}

TEST_IN_GC_MODES(static_data_is_a_root) {
    check_root(hold_in_static);
}

static void hold_interior(uintptr_t hidden, size_t size) {
    *place = REVEALED(hidden) + size * 3 / 4 + 1;
}

static void hold_past_end(uintptr_t hidden, size_t size) {
    *place = REVEALED(hidden) + size;
}

static void hold_tagged(uintptr_t hidden, size_t size) {
    *place = size ? REVEALED(hidden ^ UINT64_C(0xfffc) << 48 ^ 3) : NULL;
}

TEST_IN_GC_MODES(interior_past_the_end_and_tagged_pointers_count_in_roots_and_in_blocks) {
    char *volatile *places[] = {&in_static, collected_block(24), (char **)collected_block(300000) + 37499};
    for (size_t index = 0; index < 3; index++) {
        place = places[index];
        check_root(hold_interior);
        check_root(hold_past_end);
        check_root(hold_tagged);
    }
}

TEST(an_ordinary_block_is_a_root_until_it_is_freed) {
    for (size_t sample = 1; sample < SAMPLE_COUNT; sample++) {
        pile_make(min_size(100 * sample_sizes[sample], MIB), sample_sizes[sample]);
        char **holder = calloc(1, sample_sizes[sample]);
        place = holder + sample_sizes[sample] / sizeof *holder - 1;
        check_root(hold_in_place);
        struct witness witness = witness_make(48);
        hold_in_place(witness.hidden, 48);
        free(holder);
        collect_cleanly();
        assert_false(witness_is_alive(witness));
    }
}

static _Thread_local char *volatile in_tls;
static pthread_key_t key;
static void (*keep)(void *pointer);

static void keep_in_own_tls(void *pointer) {
    in_tls = pointer;
}

static void keep_in_key(void *pointer) {
    pthread_setspecific(key, pointer);
}

static void keep_hidden(uintptr_t hidden) {
    keep(REVEALED(hidden));
}

static void hold_here(uintptr_t hidden, size_t size) {
    (void)size;
    keep_hidden(hidden);
}

static void hold_there(uintptr_t hidden, size_t size) {
    (void)size;
    on_other_thread(keep_hidden, hidden);
}

static void check_on_both_threads(void (*keeper)(void *pointer)) {
    keep = keeper;
    check_root(hold_here);
    check_root(hold_there);
}

TEST_IN_GC_MODES(thread_local_storage_and_keys_are_roots) {
    check_on_both_threads(keep_in_own_tls);
    pthread_key_create(&key, NULL);
    check_on_both_threads(keep_in_key);
    for (int count = 0; count < 100; count++) /* past the keys that fit in the thread's record */
        pthread_key_create(&key, NULL);
    check_on_both_threads(keep_in_key);
}

TEST_IN_GC_MODES(a_library_loaded_later_is_a_root) {
    collect_cleanly();
    void *library = dlopen("libgc_library.so", RTLD_NOW);
    assert_non_null(library);
    check_on_both_threads((void (*)(void *))dlsym(library, "keep_in_data"));
    check_on_both_threads((void (*)(void *))dlsym(library, "keep_in_tls"));
}

static void keep_as_signal_stack(void *pointer) {
    assert_int_equal(sigaltstack(&(stack_t){pointer, pointer ? 0 : SS_DISABLE, 100000}, NULL), 0);
}

TEST_WITH_EACH_STOP(a_signal_stack_that_only_the_kernel_knows_is_a_root) {
    keep = keep_as_signal_stack;
    void (*const holders[])(uintptr_t, size_t) = {hold_here, hold_there};
    for (size_t index = 0; index < 2; index++) {
        struct witness witness = witness_make(100000);
        holders[index](witness.hidden, 0);
        collect_cleanly();
        assert_true(witness_is_alive(witness));
        holders[index](HIDDEN_ADDRESS(NULL), 0);
        collect_cleanly();
        assert_false(witness_is_alive(witness));
    }
}

static char **map(size_t size, int flags, int file) {
    char **start = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, file, 0);
    assert_ptr_not_equal(start, MAP_FAILED);
    return start;
}

static int file_of(size_t size) {
    int file = fileno(tmpfile());
    assert_int_equal(ftruncate(file, (off_t)size), 0);
    return file;
}

static void check_own_mappings(void) {
    int memory_file = memfd_create("roots", 0);
    assert_int_equal(ftruncate(memory_file, MIB), 0);
    char **starts[] = {map(MIB, MAP_PRIVATE | MAP_ANONYMOUS, -1), map(MIB, MAP_SHARED | MAP_ANONYMOUS, -1),
                       map(MIB, MAP_SHARED, memory_file),         map(MIB, MAP_SHARED, file_of(MIB)),
                       map(MIB, MAP_PRIVATE, file_of(MIB)),       (char **)align_up(sbrk(2 * MIB), 8)};
    for (size_t index = 0; index < COUNT_OF(starts) - !ON_GLIBC; index++) { /* musl's sbrk always fails */
        place = starts[index] + 100000;
        check_root(hold_in_place);
    }
}

TEST_WITH(the_programs_own_mappings_are_roots, "", "gc=collect") {
    check_own_mappings();
}

/* As after a daemon has dropped root: /proc/self/pagemap and mem are closed to it, and so is ptrace. */
TEST_WITH(a_process_that_is_not_dumpable_is_collected_too, "gc=collect") {
    if (geteuid() == 0) assert_int_equal(setuid(65534), 0);
    prctl(PR_SET_DUMPABLE, 0);
    check_on_both_threads(keep_in_own_tls);
    check_own_mappings();
}

static int protection;

static void hold_and_protect(uintptr_t hidden, size_t size) {
    mprotect((void *)place, 1, PROT_READ | PROT_WRITE);
    hold_in_place(hidden, size);
    mprotect((void *)place, 1, protection);
}

TEST_WITH(memory_that_was_protected_after_it_was_written_is_a_root, "gc=collect") {
    void *volatile block = aligned_alloc(64 * KIB, 256 * KIB);
    char **places[] = {map(MIB, MAP_PRIVATE | MAP_ANONYMOUS, -1), block};
    for (size_t index = 0; index < 4; index++) {
        place = places[index / 2];
        protection = index % 2 ? PROT_NONE : PROT_READ;
        check_root(hold_and_protect);
    }
}

static int poller;

static void hold_in_epoll(uintptr_t hidden, size_t size) {
    static int source;
    if (size) source = eventfd(0, 0);
    struct epoll_event event = {EPOLLIN, {.ptr = REVEALED(hidden)}};
    assert_int_equal(epoll_ctl(poller, size ? EPOLL_CTL_ADD : EPOLL_CTL_DEL, source, &event), 0);
}

TEST_IN_GC_MODES(epoll_data_is_a_root) {
    poller = epoll_create1(0);
    for (int count = 0; count < 300; count++)
        hold_in_epoll(HIDDEN_ADDRESS(NULL), 1);
    check_root(hold_in_epoll);
}

static void hold_in_timer(uintptr_t hidden, size_t size) {
    static timer_t timer;
    struct sigevent event = {
        .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGALRM, .sigev_value.sival_ptr = REVEALED(hidden)};
    assert_int_equal(size ? timer_create(CLOCK_MONOTONIC, &event, &timer) : timer_delete(timer), 0);
}

TEST_WITH(a_timers_value_is_a_root, "gc=collect") {
    if (access("/proc/self/timers", R_OK) != 0) skip();
    check_root(hold_in_timer);
}

static void hold_as_stream_buffer(uintptr_t hidden, size_t size) {
    static uintptr_t hidden_stream; /* only libc's list of streams has its address */
    if (size) hidden_stream = HIDDEN_ADDRESS(fopen("/dev/null", "w"));
    FILE *stream = (FILE *)(void *)REVEALED(hidden_stream);
    assert_int_equal(size ? setvbuf(stream, REVEALED(hidden), _IOFBF, size) : fclose(stream), 0);
}

TEST_IN_GC_MODES(libcs_own_structures_are_roots) {
    setenv("KEPT", "by libc", 1);
    check_root(hold_as_stream_buffer);
    pile_make(MIB, 16);
    assert_string_equal(getenv("KEPT"), "by libc");
}

static char *volatile bytes;

static void hold_in_bytes(uintptr_t hidden, size_t size) {
    (void)size;
    for (size_t index = 0; index < sizeof hidden; index++)
        ((volatile char *)bytes)[index] = (char)(~hidden >> 8 * index);
}

static void check_unaligned_root(void *at) {
    bytes = at;
    check_root(hold_in_bytes);
}

TEST_WITH(an_unaligned_pointer_counts_in_roots_and_in_blocks, "gc=collect", "gc=collect,checks=full") {
    static char in_data[16];
    char on_stack[16] = {0};
    char *places[] = {in_data + 1, on_stack + 2, (char *)collected_block(11) + 3, (char *)collected_block(5000) + 4988,
                      (char *)collected_block(5 * MIB) + 5 * MIB - 9};
    for (size_t index = 0; index < COUNT_OF(places); index++)
        check_unaligned_root(places[index]);
}

/* Long ranges are scanned in batches, shared out in pieces and copied in parts. Each cut is at one of these offsets. */
TEST_WITH(an_unaligned_pointer_may_straddle_any_cut, "gc=collect") {
    char *guarded = (char *)map(MIB, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    assert_int_equal(mprotect(guarded, 64 * KIB, PROT_NONE), 0); /* so that the range starts here */
    char *starts[] = {collected_block(MIB), guarded + 64 * KIB, (char *)map(MIB, MAP_SHARED | MAP_ANONYMOUS, -1)};
    static struct witness witnesses[COUNT_OF(starts)][256];
    for (size_t index = 0; index < COUNT_OF(starts); index++) {
        for (size_t cut = 0; cut < COUNT_OF(*witnesses); cut++) {
            witnesses[index][cut] = witness_make(48);
            bytes = starts[index] + (cut + 1) * KIB - 1 - cut % 5;
            hold_in_bytes(witnesses[index][cut].hidden, 0);
        }
    }
    collect_cleanly();
    for (size_t index = 0; index < COUNT_OF(starts); index++) {
        for (size_t cut = 0; cut < COUNT_OF(*witnesses); cut++)
            assert_true(starts[index] && witness_is_alive(witnesses[index][cut]));
    }
}

/* As a compiler leaves the pages that it has filled, while it goes on writing to the next. */
static void hold_across_code_pages(uintptr_t hidden, size_t size) {
    char *page = align_down(bytes, (size_t)getpagesize());
    assert_int_equal(mprotect(page, 1, PROT_READ | PROT_WRITE), 0);
    hold_in_bytes(hidden, size);
    assert_int_equal(mprotect(page, 1, PROT_READ | PROT_EXEC), 0);
}

TEST_WITH(an_operand_in_generated_code_may_straddle_two_protections, "gc=collect") {
    char *volatile buffers[] = {(char *)map(MIB, MAP_PRIVATE | MAP_ANONYMOUS, -1), aligned_alloc(64 * KIB, 256 * KIB)};
    for (size_t index = 0; index < COUNT_OF(buffers); index++) {
        bytes = buffers[index] + 128 * KIB - 3;
        check_root(hold_across_code_pages);
    }
}

static void hold_in_keyed_page(uintptr_t hidden, size_t size) {
    static int own_key;
    if (!own_key) own_key = (int)syscall(SYS_pkey_alloc, 0, 0);
    if (own_key < 0) skip();
    assert_int_equal(syscall(SYS_pkey_mprotect, place, getpagesize(), PROT_READ | PROT_WRITE, own_key), 0);
    hold_in_place(hidden, size);
    long closed_key = syscall(SYS_pkey_alloc, 0, 1 /* PKEY_DISABLE_ACCESS */);
    assert_int_equal(syscall(SYS_pkey_mprotect, place, getpagesize(), PROT_READ | PROT_WRITE, closed_key), 0);
}

TEST_WITH(memory_that_a_protection_key_closes_is_a_root, "gc=collect") {
    place = map(MIB, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    check_root(hold_in_keyed_page);
    assert_int_equal(write(fileno(tmpfile()), (void *)place, 1), -1); /* the key is closed again */
}

static mqd_t queue;
static _Atomic uintptr_t hidden_notified;

static void note_value(union sigval value) {
    hidden_notified = HIDDEN_ADDRESS(value.sival_ptr);
}

static void ask_for_notification(uintptr_t hidden) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_value.sival_ptr = REVEALED(hidden)};
    event.sigev_notify_function = note_value;
    event.sigev_notify_attributes = &attributes;
    assert_int_equal(mq_notify(queue, &event), 0);
}

/* With checks=full, a copy of the attributes that had been reclaimed would be poison, and start no thread. */
TEST_WITH(what_mq_notify_leaves_with_the_kernel_is_kept, "gc=collect,checks=full") {
    char name[32];
    snprintf(name, sizeof name, "/pacmalloc-test-%d", getpid());
    queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, NULL);
    if (queue == (mqd_t)-1) skip();
    mq_unlink(name);
    if (mq_notify(queue, NULL) != 0) skip(); /* an emulator may lack it */
    struct witness witness = witness_make(48);
    on_other_thread(ask_for_notification, witness.hidden);
    collect_cleanly();
    assert_true(witness_is_alive(witness));
    assert_int_equal(mq_send(queue, "", 1, 0), 0);
    for (size_t waits = 0; waits < 60000 && !hidden_notified; waits++)
        usleep(1000);
    assert_int_equal(hidden_notified, witness.hidden);
}
