#include "cli/process/supervise.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/wait.h>

#include "base/protocol.h"
#include "cli/common/messages.h"
#include "cli/process/inbox.h"
#include "cli/process/launch.h"
#include "cli/process/status.h"

#define ANNOUNCEMENT "started "

/* Milliseconds that a descendant which is just writing its dump may fall silent for, once the program has ended. */
#define STRAGGLER_PATIENCE 10000

/* Job control stops the whole group, this process with it. */
static sigset_t signals_to_catch(void) {
    sigset_t set;
    sigfillset(&set);
    const int left_alone[] = {SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT};
    for (size_t index = 0; index < G_N_ELEMENTS(left_alone); index++)
        sigdelset(&set, left_alone[index]);
    return set;
}

static pid_t start_program(const char *path, char **words, const sigset_t *mask) {
    sighandler_t inherited = signal(SIGCHLD, SIG_DFL);
    pid_t parent = getpid();
    pid_t child = fork();
    if (child < 0) fail(STATUS_FAILED, "cannot start a process: %s", g_strerror(errno));
    if (child > 0) return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* the one signal that cannot be passed on */
    if (getppid() != parent) _exit(STATUS_FAILED);
    signal(SIGCHLD, inherited);
    sigprocmask(SIG_SETMASK, mask, NULL);
    launch_exec(path, words);
}

/* Whoever is at the other end of the program's input or output should see it close them. */
static void release_standard_streams(void) {
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    dup2(nothing, STDIN_FILENO);
    dup2(nothing, STDOUT_FILENO);
    if (nothing > STDERR_FILENO) close(nothing);
}

/* What the terminal sends reaches the program by itself, but for a hang-up, which goes to the session's leader. */
static void pass_on_signals(int signals, pid_t child) {
    for (struct signalfd_siginfo info; read(signals, &info, sizeof info) == sizeof info;) {
        bool is_from_process = info.ssi_code <= 0 && info.ssi_pid != (uint32_t)child;
        if (is_from_process || (info.ssi_signo == SIGHUP && getsid(0) == getpid())) kill(child, (int)info.ssi_signo);
    }
}

static char *explain_silence(const struct message *announcement, const struct outcome *outcome) {
    int id = announcement->sender;
    const char *command = g_strchomp(announcement->text->str + strlen(ANNOUNCEMENT));
    bool is_program = id == outcome->process_id;
    if (!is_program && status_is_running(id))
        return g_strdup_printf("no report from process %d (%s): it is still running; ask it with `pacmalloc report %d`",
                               id, command, id);
    if (is_program && WIFSIGNALED(outcome->wait_status))
        return g_strdup_printf("no report from process %d (%s): signal %d (%s) ended it before it could write one", id,
                               command, WTERMSIG(outcome->wait_status), g_strsignal(WTERMSIG(outcome->wait_status)));
    return g_strdup_printf("no report from process %d (%s): it %sleft by a raw system call, had no descriptor free, or "
                           "became a program that pacmalloc was not preloaded into",
                           id, command, is_program ? "" : "was killed, ");
}

/* A process announces itself again after each exec. */
static void sort_messages(const GArray *messages, struct outcome *outcome) {
    g_autoptr(GHashTable) awaited = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) reported = g_hash_table_new(NULL, NULL);
    struct message *first = (struct message *)(void *)messages->data;
    for (struct message *message = first; message < first + messages->len; message++) {
        if (g_str_has_prefix(message->text->str, ANNOUNCEMENT)) {
            g_hash_table_insert(awaited, GINT_TO_POINTER(message->sender), message);
        } else if (g_str_has_suffix(message->text->str, "\nend\n")) {
            g_hash_table_add(reported, GINT_TO_POINTER(message->sender));
            g_string_append(outcome->dumps, message->text->str);
        }
    }
    for (struct message *message = first; message < first + messages->len; message++) {
        void *id = GINT_TO_POINTER(message->sender);
        if (g_hash_table_lookup(awaited, id) == message && !g_hash_table_contains(reported, id))
            g_ptr_array_add(outcome->notes, explain_silence(message, outcome));
    }
    if (messages->len == 0) g_ptr_array_add(outcome->notes, g_strdup("no report: the program never started recording"));
}

struct outcome supervise(const char *path, char **words) {
    struct inbox inbox = inbox_open(NO_USER);
    g_autofree char *channel = g_strdup_printf("%" PRIu64 " %" PRIu64, inbox.token, inbox.secret);
    g_setenv(CHANNEL_VARIABLE, channel, true);
    sigset_t caught = signals_to_catch();
    sigset_t mask;
    sigprocmask(SIG_BLOCK, &caught, &mask);
    int signals = signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signals < 0) fail(STATUS_FAILED, "cannot catch signals: %s", g_strerror(errno));

    struct outcome outcome = {start_program(path, words, &mask), 0, g_string_new(NULL), g_ptr_array_new()};
    release_standard_streams();
    while (waitpid(outcome.process_id, &outcome.wait_status, WNOHANG) == 0) {
        inbox_receive(&inbox, signals, -1);
        pass_on_signals(signals, outcome.process_id);
    }
    while (inbox_receive(&inbox, -1, inbox_is_receiving(&inbox) ? STRAGGLER_PATIENCE : 0))
        continue;
    close(inbox.socket);

    /* One that came for the program as it ended is not for this process. */
    for (struct signalfd_siginfo info; read(signals, &info, sizeof info) > 0;)
        continue;
    sigprocmask(SIG_SETMASK, &mask, NULL);
    sort_messages(inbox.messages, &outcome);
    return outcome;
}

void exit_as(int wait_status) {
    if (!WIFSIGNALED(wait_status)) exit(WEXITSTATUS(wait_status));
    int number = WTERMSIG(wait_status);
    prctl(PR_SET_DUMPABLE, 0); /* its core would replace the program's */
    signal(number, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    raise(number);
    exit(128 + number);
}
