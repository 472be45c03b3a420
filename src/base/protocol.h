/* How the library and the command find each other. docs/formats.md describes the dump that one sends the other. */
#pragma once

/* A dump's first line is this word, a blank and the version. */
#define DUMP_MAGIC "pacmalloc-dump"
#define DUMP_VERSION 1

/* The command listens on an abstract Unix socket whose name is this and a token in decimal. */
#define CHANNEL_PREFIX "pacmalloc-"

/* For the processes that it starts, it sets this to "TOKEN SECRET PROGRAM". Anyone can learn a socket's name, so they
 * begin each message with a line that holds the secret. The last is the id of the one that it has started itself. */
#define CHANNEL_VARIABLE "PACMALLOC_CHANNEL"

/* A process sends this word and its command line whenever it starts to record, and then a line of a blank and its
 * executable. */
#define ANNOUNCEMENT "started"

/* A dump that comes after one of these lines is of a check that the program has asked for, and the process waits for
 * one byte in reply. The second kind stands for the dump at its end. */
#define CHECK_LINE "check"
#define LAST_CHECK_LINE "last-check"
#define REPLY_CLEAN '0'
#define REPLY_LEAKS '1'

/* LeakSanitizer's own. */
#define STATUS_LEAKS 23
#define LSAN_VARIABLE "LSAN_OPTIONS"

/* It asks a running process by sending the token with this signal, to the thread of this name. The kernel allows that
 * to the same user and to root. libc keeps the signal for itself, and only ever sends it to one thread. */
#define REQUEST_SIGNAL 32
#define LISTENER_NAME "pacmalloc-ear"

/* Counts of blocks are in this many parts of one, since a sampled block stands for a fraction more than itself. */
#define BLOCK_PARTS 1024
