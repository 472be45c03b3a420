#include "inspect/report/destination.h"

#include <errno.h>

#include "base/protocol.h"
#include "heap/slow/settings.h"
#include "inspect/report/dump_lines.h"
#include "os/channel.h"
#include "os/orphans.h"
#include "os/output.h"
#include "os/proc/reader.h"
#include "os/process.h"
#include "os/sandbox.h"
#include "os/scheduler.h"

/* Names tried for a file, since process ids come round again. */
#define FILE_ATTEMPTS 10000

static uint64_t command_token; /* 0 for none */
static uint64_t command_secret;

static int first_thread; /* whose id is the process's */

static int channel;
static struct text file_name; /* empty for a socket */

bool destination_start(void) {
    const char *variable = os_trusted_variable(CHANNEL_VARIABLE);
    if (variable) {
        command_token = parse_number(&variable, 10);
        command_secret = parse_number(&variable, 10);
        int program = (int)parse_number(&variable, 10);
        if (program) os_hide_adoption(program);
    }
    os_note_standard_error();
    if (!os_channel_prepare(settings.options.dump_directory))
        os_print_reason("there will be no dump unless this directory is made: ", os_channel_directory());
    return dump_lines_start();
}

uint64_t destination_process_id(void) {
    int id = os_process_id();
    return (uint64_t)(id > 0 ? id : first_thread);
}

bool destination_is_command(void) {
    return command_token != 0;
}

bool destination_open_requester(uint64_t token) {
    file_name = (struct text){0};
    channel = os_channel_connect(token);
    if (channel >= 0) dump_lines_open(channel);
    return channel >= 0;
}

static bool open_to_command(void) {
    if (!command_token || !destination_open_requester(command_token)) return false;
    DUMP_LINE("secret", NULL, command_secret);
    return true;
}

void destination_announce(const char *executable, const char *command_line) {
    first_thread = os_thread_id();
    if (!open_to_command()) return;
    os_note_adopter(os_channel_peer(channel));
    dump_lines_add(ANNOUNCEMENT, NULL, 0, command_line);
    dump_lines_add("", NULL, 0, executable ? executable : "");
    destination_close();
}

/* A sandbox may forbid the calls that make the line harmless. */
static void tell_of_file(bool is_whole) {
    if (os_is_sandboxed()) return;
    struct text message = {0};
    text_add(&message,
             is_whole ? "to read the report, run: pacmalloc show " : "no report, because this cannot be written: ");
    text_add(&message, os_channel_directory());
    text_add(&message, "/");
    text_add(&message, file_name.bytes);
    os_offer_line(&message);
}

static bool open_file(void) {
    channel = -EEXIST;
    for (unsigned attempt = 0; attempt < FILE_ATTEMPTS && channel == -EEXIST; attempt++) {
        file_name = (struct text){0};
        text_add(&file_name, "pacmalloc.");
        text_add_number(&file_name, destination_process_id());
        text_add(&file_name, attempt > 0 ? "-" : "");
        if (attempt > 0) text_add_number(&file_name, attempt);
        text_add(&file_name, ".dump");
        channel = os_channel_create(file_name.bytes);
    }
    channel >= 0 ? dump_lines_open(channel) : tell_of_file(false);
    return channel >= 0;
}

bool destination_open_own(const char *heading) {
    if (!open_to_command()) return open_file();
    if (heading) dump_lines_add(heading, NULL, 0, NULL);
    return true;
}

bool destination_close(void) {
    bool is_whole = dump_lines_finish();
    os_channel_close(channel);
    if (file_name.length > 0 && !is_whole) os_take_back_size_signal();
    if (file_name.length > 0) tell_of_file(is_whole);
    return is_whole;
}

int destination_close_check(bool is_wanted) {
    if (file_name.length == 0) {
        if (dump_lines_finish()) return channel;
    } else if (!is_wanted) {
        if (!dump_lines_finish()) os_take_back_size_signal();
        os_channel_remove(file_name.bytes);
        file_name = (struct text){0};
    }
    destination_close();
    return -1;
}

bool destination_await_verdict(int descriptor, bool otherwise) {
    char reply = os_channel_await_reply(descriptor);
    os_channel_close(descriptor);
    return reply ? reply == REPLY_LEAKS : otherwise;
}
