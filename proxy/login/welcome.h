/* What a server sends between AuthenticationOk and its first ReadyForQuery, read as it passes. The login can
 * still fail there, as for a database that does not exist. No sockets. */
#pragma once

#include "proxy/wire/refusal.h"

enum {
    WELCOME_WINDOW = 96, /* of each message: an error's SQLSTATE comes right after its severity */
};

typedef enum {
    WELCOME_READING,
    WELCOME_READY,
    WELCOME_REJECTED,
} WelcomeState;

/* Zeroed is ready. */
typedef struct {
    WelcomeState state;
    uint32_t backend_pid;         /* 0 until it is announced */
    char sqlstate[SQLSTATE_SIZE]; /* of a rejection; empty if there was none to read */
    char window[WELCOME_WINDOW];
    size_t window_size;
    size_t to_skip;
} Welcome;

/* Takes the server's bytes, cut anywhere, until the state is no longer WELCOME_READING. */
void welcome_read(Welcome *welcome, Bytes data);
