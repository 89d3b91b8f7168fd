/* The console's login, from the startup packet to the first ReadyForQuery. No sockets. */
#pragma once

#include "proxy/admin/host.h"
#include "proxy/admin/password.h"

typedef enum {
    GREETING_STARTUP, /* the next message has no kind */
    GREETING_SCRAM_FIRST,
    GREETING_SCRAM_FINAL,
    GREETING_DONE,
} GreetingStep;

/* Set `visitor` and zero the rest to start. */
typedef struct {
    const Visitor *visitor;
    GreetingStep step;
    Scram scram;
} Greeting;

/* Answers one whole message. */
VisitState greeting_read(Greeting *greeting, char kind, Bytes body, Buffer *out);
void greeting_free(Greeting *greeting);
