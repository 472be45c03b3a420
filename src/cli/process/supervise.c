#include "cli/process/supervise.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "base/protocol.h"
#include "cli/common/messages.h"
#include "cli/process/daemons.h"
#include "cli/process/inbox.h"
#include "cli/process/launch.h"
#include "cli/process/status.h"

/* Milliseconds that a descendant which is just writing its dump may fall silent for, once the program has ended. */
#define STRAGGLER_PATIENCE 10000

/* Milliseconds between looks at which daemons are left. */
#define DAEMON_PERIOD 500

/* A process that has announced itself, as it does again after each exec. */
struct member {
    int id;
    char *command;
    char *executable;
    bool has_reported;
};

struct supervisor {
    const struct arguments *arguments;
    dump_taker *take;
    void *context;
    struct inbox inbox;
    int signals;
    GPtrArray *members;
    GHashTable *members_by_id; /* the newest of each */
    GHashTable *daemons;       /* the ids that have been waited for, and have not become another program since */
    struct outcome outcome;
};

/* Job control stops the whole group, this process with it. */
static sigset_t signals_to_catch(void) {
    sigset_t set;
    sigfillset(&set);
    const int left_alone[] = {SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT};
    for (size_t index = 0; index < G_N_ELEMENTS(left_alone); index++)
        sigdelset(&set, left_alone[index]);
    return set;
}

static pid_t start_program(const char *path, char **words, const sigset_t *mask, const struct inbox *inbox) {
    sighandler_t inherited = signal(SIGCHLD, SIG_DFL);
    pid_t parent = getpid();
    pid_t child = fork();
    if (child < 0) fail(STATUS_FAILED, "cannot start a process: %s", g_strerror(errno));
    if (child > 0) return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* the one signal that cannot be passed on */
    if (getppid() != parent) _exit(STATUS_FAILED);
    g_autofree char *channel = g_strdup_printf("%" PRIu64 " %" PRIu64 " %d", inbox->token, inbox->secret, getpid());
    g_setenv(CHANNEL_VARIABLE, channel, true);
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

/* What the terminal sends reaches the program by itself, but for a hang-up, which goes to the session's leader. A
 * daemon has left the terminal. */
static void pass_on_signals(int signals, const int *ids, guint count) {
    for (struct signalfd_siginfo info; read(signals, &info, sizeof info) == sizeof info;) {
        int number = (int)info.ssi_signo;
        bool is_from_terminal = info.ssi_code == SI_KERNEL && (number == SIGINT || number == SIGQUIT);
        for (const int *id = ids; id < ids + count; id++) {
            bool is_from_process = info.ssi_code <= 0 && info.ssi_pid != (uint32_t)*id;
            if (is_from_process || (number == SIGHUP && getsid(0) == getpid()) ||
                (is_from_terminal && getsid(*id) != getsid(0)))
                kill(*id, number);
        }
    }
}

static struct member *member_with(const struct supervisor *supervisor, int id) {
    return g_hash_table_lookup(supervisor->members_by_id, GINT_TO_POINTER(id));
}

static void note_announcement(struct supervisor *supervisor, const struct message *message) {
    g_auto(GStrv) lines = g_strsplit(message->text->str + strlen(ANNOUNCEMENT " "), "\n ", 2);
    if (g_strv_length(lines) < 2) return;
    struct member *member = member_with(supervisor, message->sender);
    if (member) g_hash_table_remove(supervisor->daemons, GINT_TO_POINTER(member->id));
    if (!member || member->has_reported) {
        member = g_new0(struct member, 1);
        g_ptr_array_add(supervisor->members, member);
        g_hash_table_insert(supervisor->members_by_id, GINT_TO_POINTER(message->sender), member);
    }
    *member =
        (struct member){message->sender, g_strchomp(g_strdup(lines[0])), g_strchomp(g_strcompress(lines[1])), false};
}

static void hand_on_dump(const struct supervisor *supervisor, struct message *message) {
    enum occasion occasion = AT_THE_END;
    if (message->reply >= 0) {
        occasion = g_str_has_prefix(message->text->str, LAST_CHECK_LINE) ? AT_THE_LAST_CHECK : AT_A_CHECK;
        g_string_erase(message->text, 0, (gssize)strcspn(message->text->str, "\n") + 1);
    }
    bool has_leaks = supervisor->take(g_steal_pointer(&message->text), occasion, supervisor->context);
    if (message->reply >= 0) send(message->reply, &(char){has_leaks ? REPLY_LEAKS : REPLY_CLEAN}, 1, MSG_NOSIGNAL);
    struct member *member = member_with(supervisor, message->sender);
    if (member && occasion != AT_A_CHECK) member->has_reported = true;
}

/* As inbox_receive, and deals with each message that is whole. */
static bool receive(struct supervisor *supervisor, int other, int milliseconds) {
    bool has_news = inbox_receive(&supervisor->inbox, other, milliseconds);
    GArray *messages = supervisor->inbox.messages;
    for (guint index = 0; index < messages->len; index++) {
        struct message *message = &g_array_index(messages, struct message, index);
        if (g_str_has_prefix(message->text->str, ANNOUNCEMENT " ")) {
            note_announcement(supervisor, message);
        } else if (g_str_has_suffix(message->text->str, "\nend\n")) {
            hand_on_dump(supervisor, message);
        }
        if (message->reply >= 0) close(message->reply);
        if (message->text) g_string_free(message->text, true);
    }
    g_array_set_size(messages, 0);
    return has_news;
}

static void receive_stragglers(struct supervisor *supervisor) {
    while (receive(supervisor, -1, inbox_is_receiving(&supervisor->inbox) ? STRAGGLER_PATIENCE : 0))
        continue;
}

/* Orphans become children of this process, and are reaped on the way. */
static void await_program(struct supervisor *supervisor) {
    struct outcome *outcome = &supervisor->outcome;
    for (int ended = 0; ended != outcome->process_id;) {
        ended = waitpid(-1, &outcome->wait_status, WNOHANG);
        if (ended < 0) fail(STATUS_FAILED, "cannot wait for the program: %s", g_strerror(errno));
        if (ended != 0) continue;
        receive(supervisor, supervisor->signals, -1);
        pass_on_signals(supervisor->signals, &outcome->process_id, 1);
    }
}

/* Until a child ends, or for one period. Returns that child, or 0. */
static int await_any(struct supervisor *supervisor, const GArray *daemons) {
    int64_t deadline = g_get_monotonic_time() + DAEMON_PERIOD * G_TIME_SPAN_MILLISECOND;
    for (;;) {
        pass_on_signals(supervisor->signals, &g_array_index(daemons, int, 0), daemons->len);
        int ended = waitpid(-1, NULL, WNOHANG);
        if (ended != 0 || g_get_monotonic_time() >= deadline) return MAX(ended, 0);
        receive(supervisor, supervisor->signals, DAEMON_PERIOD);
    }
}

/* A daemon may fork and end just as the processes are listed. So the list is believed only if no child has ended since.
 */
static void await_daemons(struct supervisor *supervisor) {
    const struct member *program = member_with(supervisor, supervisor->outcome.process_id);
    bool has_said = false;
    while (waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0) {
        g_autoptr(GArray) daemons = daemons_find(supervisor->arguments, program ? program->executable : NULL);
        if (daemons->len == 0 && waitpid(-1, NULL, WNOHANG) <= 0) return;
        if (daemons->len == 0) continue;
        for (guint index = 0; index < daemons->len; index++)
            g_hash_table_add(supervisor->daemons, GINT_TO_POINTER(g_array_index(daemons, int, index)));
        int ended = await_any(supervisor, daemons);
        if (ended == 0 && !has_said)
            say("the program goes on as process %d: waiting for that to end (--wait none would not)",
                g_array_index(daemons, int, 0));
        has_said |= ended == 0;
    }
}

static char *explain_silence(const struct member *member, const struct outcome *outcome) {
    int id = member->id;
    bool is_program = id == outcome->process_id;
    if (!is_program && status_is_running(id))
        return g_strdup_printf(
            "no report from process %d (%s): it is still running; ask it with `pacmalloc report %d`, "
            "or use --wait all",
            id, member->command, id);
    if (is_program && WIFSIGNALED(outcome->wait_status))
        return g_strdup_printf("no report from process %d (%s): signal %d (%s) ended it before it could write one", id,
                               member->command, WTERMSIG(outcome->wait_status),
                               g_strsignal(WTERMSIG(outcome->wait_status)));
    return g_strdup_printf(
        "no report from process %d (%s): it %shad no descriptor free, had a seccomp filter that forbids a Unix socket, "
        "became a program that pacmalloc was not preloaded into, or left by a raw system call that was not seen",
        id, member->command, is_program ? "" : "was killed, ");
}

static void explain_silences(struct supervisor *supervisor) {
    struct outcome *outcome = &supervisor->outcome;
    for (guint index = 0; index < supervisor->members->len; index++) {
        const struct member *member = g_ptr_array_index(supervisor->members, index);
        if (member->has_reported ||
            !selection_has(&supervisor->arguments->selection, member->executable, member->command))
            continue;
        g_ptr_array_add(outcome->notes, explain_silence(member, outcome));
        bool is_daemon = g_hash_table_contains(supervisor->daemons, GINT_TO_POINTER(member->id));
        outcome->lacks_a_report |= member->id == outcome->process_id || (is_daemon && !status_is_running(member->id));
    }
    if (supervisor->members->len == 0)
        g_ptr_array_add(outcome->notes, "no report: the program never started recording");
}

struct outcome supervise(const struct arguments *arguments, const char *path, dump_taker *take, void *context) {
    struct supervisor supervisor = {arguments,
                                    take,
                                    context,
                                    inbox_open(NO_USER),
                                    .members = g_ptr_array_new(),
                                    .members_by_id = g_hash_table_new(NULL, NULL),
                                    .daemons = g_hash_table_new(NULL, NULL)};
    sigset_t caught = signals_to_catch();
    sigset_t mask;
    sigprocmask(SIG_BLOCK, &caught, &mask);
    supervisor.signals = signalfd(-1, &caught, SFD_CLOEXEC | SFD_NONBLOCK);
    if (supervisor.signals < 0) fail(STATUS_FAILED, "cannot catch signals: %s", g_strerror(errno));

    bool waits = arguments->waiting != WAIT_FOR_NONE;
    prctl(PR_SET_CHILD_SUBREAPER, waits);
    supervisor.outcome = (struct outcome){start_program(path, arguments->operands, &mask, &supervisor.inbox), 0,
                                          g_ptr_array_new(), false};
    release_standard_streams();
    await_program(&supervisor);
    receive_stragglers(&supervisor);
    if (waits && supervisor.outcome.wait_status == 0) await_daemons(&supervisor);
    receive_stragglers(&supervisor);
    close(supervisor.inbox.socket);

    /* One that came for the program as it ended is not for this process. */
    for (struct signalfd_siginfo info; read(supervisor.signals, &info, sizeof info) > 0;)
        continue;
    sigprocmask(SIG_SETMASK, &mask, NULL);
    explain_silences(&supervisor);
    return supervisor.outcome;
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
