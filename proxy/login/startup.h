/* The packets with which a client opens a connection. No sockets. */
#pragma once

#include "proxy/wire/refusal.h"

enum {
    STARTUP_CODE_CANCEL = 1234 << 16 | 5678,
    STARTUP_CODE_SSL = 1234 << 16 | 5679,
    STARTUP_CODE_GSS = 1234 << 16 | 5680,
    STARTUP_HEAD_SIZE = 8,    /* a length that counts itself, then a code or a protocol version */
    STARTUP_MAX_SIZE = 10004, /* PostgreSQL's limit */
};

typedef enum {
    STARTUP_INCOMPLETE,
    STARTUP_INVALID,
    STARTUP_DIRECT_TLS, /* the input is the start of a TLS handshake */
    STARTUP_SSL_REQUEST,
    STARTUP_GSS_REQUEST,
    STARTUP_CANCEL,
    STARTUP_LOGIN,
} StartupKind;

/* Borrows from the input. The strings are set for STARTUP_LOGIN, and empty where the client gave none. */
typedef struct {
    Bytes packet;
    const char *user, *database, *application;
    bool is_replication;
} Startup;

/* Reads the packet at the front of `input`. STARTUP_INVALID comes with a refusal. */
StartupKind startup_decode(Bytes input, Startup *startup, Refusal *refusal);
