/* The psql console once a visitor has logged in: simple and extended queries. No sockets. */
#pragma once

#include "proxy/admin/commands.h"

enum {
    CONSOLE_MAX_STATEMENTS = 128,
    CONSOLE_MAX_PORTALS = 8,
};

typedef struct Prepared Prepared;

/* Set `host` and zero the rest to start. */
typedef struct {
    const AdminHost *host;
    Prepared *statements, *portals;
    bool skips_to_sync;
} Console;

void console_free(Console *console);

/* Answers one whole message. */
VisitState console_read(Console *console, char kind, Bytes body, Buffer *out);

void console_write_ready(Buffer *out);

/* Writes an ErrorResponse of severity FATAL, and returns VISIT_OVER. */
VisitState console_end(Buffer *out, const char *sqlstate, const char *message);
