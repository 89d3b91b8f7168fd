/* One page being fetched in the client's place. The client's later messages wait until it is over. */
#pragma once

#include "proxy/exchange/state.h"

typedef enum {
    PHASE_RUNNING,
    PHASE_WAITING,    /* for the cursor store */
    PHASE_SPELLING,   /* ahead of a page inside COPY, the server writes its parameters as literals */
    PHASE_FAILED,     /* an error is being kept from the client */
    PHASE_UNDOING,    /* back to the savepoint */
    PHASE_RETHROWING, /* the error must end the client's transaction, and not only the savepoint */
    PHASE_ANSWERING,  /* a row or an error has gone to the client: there is no second try */
    PHASE_REPORTED,   /* the page has ended */
    PHASE_READY,      /* and so has the client's batch */
} Phase;

/* The error of a step that has failed. */
typedef struct {
    Failure failure;
    Buffer error;       /* its body, if the client may have to get it after all */
    int64_t timeout_ms; /* it need not, if statement_timeout is set and no longer than this */
} Setback;

struct Attempt {
    Job *job;
    Statement *statement; /* NULL for a Query */
    Unit unit;
    Envelope envelope;
    size_t blank_size; /* of the unit's text, in place of earlier statements of the same Query */
    Placement placement;
    Phase phase;
    Setback setback; /* from PHASE_FAILED to PHASE_RETHROWING */

    const Step *step;
    int64_t sent_us;
    bool has_savepoint;                  /* by the replies so far */
    bool reads_tables;                   /* the step does work that the client's statement would have done */
    bool needs_parse;                    /* after a Sync, a pooler may have given the proxy another backend */
    bool portal_is_bound;                /* the client's, by the proxy */
    bool cursor_is_open;                 /* the envelope's, by the proxy */
    unsigned held_lines;                 /* of a COPY, in `preamble` */
    Buffer literals;                     /* a row of them */
    bool has_opened;                     /* `preamble` has the replies to Bind and Describe */
    Buffer preamble;                     /* what the client is sent ahead of the first row */
    Buffer parameter_types, description; /* of the original */
    char bytes[];                        /* of the unit */
};

/* Copies the unit and retains the statement. NULL without memory. */
Attempt *attempt_new(Engine *engine, const Unit *unit, Statement *statement, Placement placement);
void attempt_free(Attempt *attempt);

/* Called with `job` set, and again whenever all that was sent has been answered. */
void attempt_continue(Exchange *exchange);

/* In place of the first call of that, if the job has given `step` already. */
void attempt_begin_step(Exchange *exchange);

/* The one place where the phase changes. Reaching PHASE_ANSWERING sends the preamble. */
void attempt_move(Exchange *exchange, Phase phase);

void attempt_report(Exchange *exchange, bool succeeded);

/* attempt_send.c */

void attempt_send_step(Exchange *exchange);
void attempt_send_spelling(Exchange *exchange);
void attempt_send_undo(Exchange *exchange);
void attempt_send_rethrow(Exchange *exchange);

/* A statement of the proxy's that returns no rows. */
void attempt_send_control(Exchange *exchange, Role role, Bytes sql);

/* One of the client's that stands ahead of the page in its Query. Takes `job`, which has passed it, or NULL.
 */
void attempt_send_leading(Exchange *exchange, Bytes sql, Job *job);

/* Puts right what earlier steps have left, ahead of another step or the client's own messages. */
void attempt_send_repairs(Exchange *exchange);

/* attempt_reply.c */

/* How many bytes of a reply's body must have come before attempt_take_reply. */
size_t attempt_window(const Expected *expected, char reply);

/* Takes in a reply to `expected`, and says how much of it the client gets. */
Passage attempt_take_reply(Exchange *exchange, const Expected *expected, WireMessage message);
