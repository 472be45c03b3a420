#include "cli/process/ask.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>

#include "base/protocol.h"
#include "cli/common/messages.h"
#include "cli/process/inbox.h"
#include "cli/process/status.h"

/* Milliseconds. The process connects before it starts on the long part of its work. */
#define LOOK_PERIOD 100
#define PATIENCE 30000

/* Looks, a millisecond apart, for a listener that may just be being replaced. */
#define ABSENCE_LOOKS 50

/* The first id in the folder whose status has this value in this field, or 0. */
static int find_in(const char *folder, const char *field, const char *value) {
    g_autoptr(GArray) ids = status_find(folder, field, value);
    return ids->len > 0 ? g_array_index(ids, int, 0) : 0;
}

static int find_listener(int process) {
    g_autofree char *folder = g_strdup_printf("/proc/%d/task", process);
    int thread = find_in(folder, "Name", LISTENER_NAME);
    return thread == process ? 0 : thread;
}

/* A shell's $! is the command that started the program. */
static int program_of(int process) {
    g_autofree char *name = status_field(process, "Name");
    g_autofree char *id = g_strdup_printf("%d", process);
    int child = g_strcmp0(name, "pacmalloc") == 0 && !find_listener(process) ? find_in("/proc", "PPid", id) : 0;
    return child ? child : process;
}

/* Of any thread, beyond what the command has too, as in a container. Filters are counted from Linux 5.9. */
static bool has_own_filter(int process) {
    long own_mode = status_number(getpid(), "Seccomp", 0);
    long own_count = status_number(getpid(), "Seccomp_filters", 0);
    g_autofree char *folder = g_strdup_printf("/proc/%d/task", process);
    g_autoptr(GDir) listing = g_dir_open(folder, 0, NULL);
    for (const char *name; listing && (name = g_dir_read_name(listing));) {
        int thread = (int)strtol(name, NULL, 10);
        if (status_number(thread, "Seccomp", 0) > own_mode || status_number(thread, "Seccomp_filters", 0) > own_count)
            return true;
    }
    return false;
}

/* An abstract socket is known only in its own network namespace. Joining another takes root. */
static void join_network_of(int process) {
    g_autofree char *path = g_strdup_printf("/proc/%d/ns/net", process);
    g_autofree char *theirs = g_file_read_link(path, NULL);
    g_autofree char *ours = g_file_read_link("/proc/self/ns/net", NULL);
    if (!theirs || g_strcmp0(theirs, ours) == 0) return;
    int namespace = open(path, O_RDONLY | O_CLOEXEC);
    if (setns(namespace, CLONE_NEWNET) != 0)
        fail(STATUS_FAILED, "process %d is in another network namespace, which cannot be joined: %s", process,
             g_strerror(errno));
    close(namespace);
}

/* False if there is no such thread. */
static bool send_request(int process, int listener, uint64_t token) {
    siginfo_t info = {.si_signo = REQUEST_SIGNAL, .si_code = SI_QUEUE};
    info.si_value.sival_ptr = (void *)token;
    if (syscall(SYS_rt_tgsigqueueinfo, process, listener, REQUEST_SIGNAL, &info) == 0) return true;
    if (errno == ESRCH) return false;
    fail(STATUS_FAILED, "cannot ask process %d: %s", process,
         errno == EPERM ? "only its own user and root can" : g_strerror(errno));
}

/* A process replaces its listener when it changes identity, and a request can be lost with the old one. */
static GString *await_answer(struct inbox *inbox, int process, int listener) {
    bool is_asked = false;
    for (int waited = 0; waited < PATIENCE;) {
        if (!is_asked && listener) {
            inbox->trusted_user = (uid_t)status_number(listener, "Uid", 1);
            is_asked = send_request(process, listener, inbox->token);
        }
        if (!inbox_receive(inbox, -1, LOOK_PERIOD) && !inbox_is_receiving(inbox)) {
            if (!status_is_running(process)) fail(STATUS_FAILED, "process %d ended before it answered", process);
            waited += LOOK_PERIOD;
            int current = find_listener(process);
            is_asked &= current == listener;
            listener = current;
        }

        /* If a snapshot dies halfway, the process answers again. */
        for (guint index = 0; index < inbox->messages->len; index++) {
            GString *text = g_array_index(inbox->messages, struct message, index).text;
            if (g_str_has_suffix(text->str, "\nend\n")) return text;
        }
    }
    fail(STATUS_FAILED, "process %d does not answer: it may be stopped, or have no descriptor free", process);
}

GString *ask_process(const char *id, int *asked) {
    guint64 number = 0;
    g_autofree char *digits = g_strstrip(g_strdup(id));
    if (!g_ascii_string_to_unsigned(digits, 10, 1, G_MAXINT, &number, NULL))
        fail(STATUS_USAGE, "\"%s\" is not a process id", id);
    if (!status_is_running((int)number)) fail(STATUS_FAILED, "there is no process %s", digits);
    int process = *asked = program_of((int)number);
    int listener = find_listener(process);
    for (int look = 0; !listener && look < ABSENCE_LOOKS; look++) {
        g_usleep(1000);
        listener = find_listener(process);
    }
    if (!listener && has_own_filter(process))
        fail(STATUS_FAILED,
             "process %d is not listening, and has a seccomp filter. Under `pacmalloc leaks` or `pacmalloc profile`, "
             "that means that the filter forbids the thread, the signals or the Unix socket that an answer needs: "
             "allow those, or wait for the report at its end",
             process);
    if (!listener)
        fail(STATUS_FAILED, "process %d is not listening: start it with `pacmalloc leaks` or `pacmalloc profile`",
             process);
    join_network_of(process);
    struct inbox inbox = inbox_open(NO_USER);
    return await_answer(&inbox, process, listener);
}
