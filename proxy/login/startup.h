/* The packets with which a client opens a connection. No sockets. */
#pragma once

#include "proxy/wire/refusal.h"

enum {
    STARTUP_CODE_CANCEL = 1234 << 16 | 5678,
    STARTUP_CODE_SSL = 1234 << 16 | 5679,
    STARTUP_CODE_GSS = 1234 << 16 | 5680,
    STARTUP_MAX_APPLICATION = 63, /* what PostgreSQL keeps of application_name */
    STARTUP_HEAD_SIZE = 8,        /* a length that counts itself, then a code or a protocol version */
    STARTUP_MAX_SIZE = 10004,     /* PostgreSQL's limit */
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

/* Appends a login's packet with "NAME - ADDRESS" as its application_name, where NAME is cut so that
 * PostgreSQL keeps the address. A packet that would grow too long for PostgreSQL is appended as it is. */
void startup_add_host(Buffer *out, const Startup *startup, const char *address);

/* What a server's first answer to a startup packet says of the server. */
typedef enum {
    ANSWER_INCOMPLETE,
    ANSWER_ACCEPTING,     /* it takes connections, though perhaps not this one */
    ANSWER_NOT_ACCEPTING, /* it is starting, recovering or shutting down */
    ANSWER_GARBLED,
} Answer;

Answer startup_judge_answer(Bytes input);
