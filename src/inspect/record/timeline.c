#include "inspect/record/timeline.h"

#include "heap/base/metadata.h"
#include "heap/slow/settings.h"
#include "os/clock.h"
#include "os/helper.h"
#include "os/stop/resident.h"

#define MOMENT_MAX 256

/* Milliseconds between moments, at first. The clock is hardly finer. */
#define FIRST_PERIOD 10

/* To read the RSS can take a quarter of a millisecond, which at that rate would be most of the cost of sampling. So
 * there the time between moments is half the process's age, until it has grown to this. */
#define SAMPLED_PERIOD 100

/* A moment reads every account. With a millisecond between moments for each so many, that takes under 1% of the time.
 */
#define ACCOUNTS_PER_MILLISECOND 500

/* Calls. While the clock stands still it is looked at ever less often, down to once in so many. */
#define SKIP_MAX 63

static struct moment *moments;
static size_t length;
static char *helper_stack;

/* Milliseconds. All but the first two count from `start`. */
static uint64_t start;
static uint64_t period;
static uint64_t last_look;
static uint64_t look_before;
static uint64_t due;

static unsigned skip;
unsigned timeline_calls_to_skip;

bool timeline_start(void) {
    moments = metadata_allocate_sparse(MOMENT_MAX * sizeof *moments);
    helper_stack = metadata_allocate_sparse(HELPER_STACK_SIZE);
    timeline_restart();
    return moments && helper_stack;
}

void timeline_restart(void) {
    start = os_milliseconds();
    period = settings.options.sample ? SAMPLED_PERIOD : FIRST_PERIOD;
    length = last_look = look_before = due = timeline_calls_to_skip = 0;
}

bool timeline_look_at_clock(void) {
    look_before = last_look;
    last_look = os_milliseconds() - start;
    timeline_calls_to_skip = skip = last_look == look_before ? (unsigned)min_size(2 * skip + 1, SKIP_MAX) : 0;
    return last_look >= due;
}

/* The first and the last stay. Of each two between them the higher does, with the peak of both. */
static void thin_out(void) {
    size_t kept = 1;
    for (size_t index = 1; index + 2 < length; index += 2) {
        uint64_t peak = max_size(moments[index].peak_bytes, moments[index + 1].peak_bytes);
        moments[kept] = moments[index + (moments[index + 1].live_bytes >= moments[index].live_bytes)];
        moments[kept++].peak_bytes = peak;
    }
    moments[kept++] = moments[length - 1];
    length = kept;
    period = max_size(period, last_look / length);
}

static void append(const struct moment *moment) {
    if (length == MOMENT_MAX) thin_out();
    moments[length++] = *moment;
}

/* After a pause, the heap has been as it is since the calls stopped, and that gets a moment too. */
void timeline_add(uint64_t live_bytes, uint64_t peak_bytes) {
    static struct moment moment; /* the caller's stack may be short */
    uint64_t now = os_milliseconds() - start;
    uint64_t last_call = now - last_look > period ? last_look : look_before;
    moment = (struct moment){last_call, live_bytes, peak_bytes, os_read_resident_size(helper_stack), {{0, 0}}};
    stack_totals_find_largest(moment.largest, SHARE_COUNT);
    if (now - last_call > period && length > 0 && last_call >= moments[length - 1].milliseconds) {
        append(&moment);
        moment.peak_bytes = live_bytes;
    }
    moment.milliseconds = now;
    append(&moment);
    due = now +
          max_size(clamp_size(now / 2, FIRST_PERIOD, period), stack_totals_account_count() / ACCOUNTS_PER_MILLISECOND);
}

size_t timeline_length(void) {
    return length;
}

const struct moment *timeline_moment(size_t index) {
    return &moments[index];
}
