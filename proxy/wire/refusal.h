/* Why the proxy ends a connection, in the words that the client gets. */
#pragma once

#include "base/buffer.h"

#define SQLSTATE_CONNECTION_FAILURE "08006"
#define SQLSTATE_PROTOCOL_VIOLATION "08P01"
#define SQLSTATE_NOT_SUPPORTED "0A000"
#define SQLSTATE_NOT_AUTHORIZED "28000"
#define SQLSTATE_BAD_PASSWORD "28P01"
#define SQLSTATE_OUT_OF_MEMORY "53200"
#define SQLSTATE_TOO_MANY_CONNECTIONS "53300"
#define SQLSTATE_CANCELED "57014"
#define SQLSTATE_SHUTDOWN "57P01"
#define SQLSTATE_CANNOT_CONNECT_NOW "57P03"

enum {
    SQLSTATE_SIZE = sizeof "00000",
    REFUSAL_MAX_CAUSE = 512,
};

typedef struct {
    const char *sqlstate;
    const char *cure; /* static */
    char cause[REFUSAL_MAX_CAUSE];
} Refusal;

Refusal refusal_of(const char *sqlstate, const char *cure, const char *cause_format, ...)
    __attribute__((format(printf, 3, 4)));

Refusal refusal_out_of_memory(void);
Refusal refusal_out_of_descriptors(void);

/* Appends a FATAL ErrorResponse. */
void refusal_write(const Refusal *refusal, Buffer *out);
