/* Reaching the upstream: look its name up, try each address in turn, and start TLS. */
#pragma once

#include "proxy/net/link.h"
#include "proxy/session/setup.h"
#include "proxy/wire/refusal.h"

typedef enum {
    DIAL_PLAIN,
    DIAL_TLS_OR_PLAIN,
    DIAL_TLS,
} DialMode;

typedef struct Dial Dial;

/* Hands over `link`, or says why there is none. The dial has ended by then: do not cancel it. */
typedef void DialCallback(void *owner, Link *link, const Refusal *refusal);

/* The callback comes once, and never from within this call. NULL when out of memory. */
Dial *dial_start(LinkSpace *space, Setup *setup, DialMode mode, DialCallback *callback, void *owner);

/* No callback follows. Accepts NULL. */
void dial_cancel(Dial *dial);
