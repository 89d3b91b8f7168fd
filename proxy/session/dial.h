/* Reaching an upstream: look its name up, try each address in turn, start TLS, send the opening packet and
 * read the first answer. An upstream that fails in any of this gives way to the next. */
#pragma once

#include "proxy/login/startup.h"
#include "proxy/net/link.h"
#include "proxy/session/setup.h"

enum {
    DIAL_PATIENCE_MS = 5000,
};

typedef enum {
    DIAL_PLAIN,
    DIAL_TLS_OR_PLAIN,
    DIAL_TLS,
} DialMode;

/* What upstream_sslmode tries first. */
DialMode dial_first_mode(const Settings *settings);

typedef struct {
    size_t first, end; /* the upstreams to try, by their places in the settings */
    DialMode mode;
    Bytes packet;         /* a startup packet or a cancel request; must outlive the dial */
    bool is_cancel;       /* its answer is that the server closes the connection */
    uint64_t patience_ms; /* with each address but the last, which has until dial_cancel */
} DialPlan;

/* The last upstream's answer is handed over whatever it says. */
typedef struct {
    Link *link; /* the callback's to close */
    size_t upstream;
    Answer answer;
    Bytes received; /* lasts until the callback returns */
    bool has_ended; /* the server will send no more */
} Dialed;

typedef struct Dial Dial;

/* One of `dialed` and `refusal` is NULL. The dial has ended by then: do not cancel it. */
typedef void DialCallback(void *owner, const Dialed *dialed, const Refusal *refusal);

/* The callback comes once, and never from within this call. NULL when out of memory. */
Dial *dial_start(LinkSpace *space, Setup *setup, const DialPlan *plan, DialCallback *callback, void *owner);

/* The upstream that is being tried. */
const Address *dial_address(const Dial *dial);

/* No callback follows. Accepts NULL. */
void dial_cancel(Dial *dial);
