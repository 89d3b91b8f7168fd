/* What the files that make up an exchange share. Private to proxy/exchange/. */
#pragma once

#include "parser/envelope.h"
#include "proxy/exchange/backend.h"
#include "proxy/exchange/exchange.h"
#include "proxy/exchange/kept.h"
#include "proxy/exchange/named.h"
#include "proxy/exchange/queue.h"
#include "proxy/exchange/unit.h"
#include "rewrite/job.h"

enum {
    OWN_NAME_SIZE = 32,
};

struct Engine {
    Planner *planner;
    Store *store;
    Stats *stats;
    Errands *errands;
    Buffer token_storage;
    uint64_t serial;                               /* makes a statement's text unlike any other */
    char own_names[KEPT_SLOTS + 1][OWN_NAME_SIZE]; /* of statements, by slot; the last names a portal too */
};

typedef struct Attempt Attempt;
typedef struct Script Script;

/* What becomes of the rest of a message from the server. */
typedef struct {
    size_t remaining;
    size_t to_drop;       /* of the next bytes */
    size_t hidden_values; /* of a DataRow, to drop after those */
    bool needs_head;      /* of that DataRow, once its new length is known */
    uint16_t shown_values;
} Passage;

struct Exchange {
    Engine *engine;
    Outboxes *out; /* during a call */
    ExchangeStatus status;
    Caller caller;
    Owner cursors;
    Backend backend;
    Queue queue;
    Named named;
    Kept kept;
    Attempt *attempt;
    Script *script;
    Job *waiting_job; /* of the page that stands first in `from_client`, or NULL */
    Script *waiting_script;

    Buffer from_client, from_server; /* what could not be dealt with yet */
    size_t client_remaining;         /* of a message that is being streamed */
    bool streams_select;             /* that message is a SELECT, too long to read, and not yet counted */
    bool is_waiting;                 /* a page stands first in `from_client` until the queue has run */
    bool is_ready;                   /* ReadyForQuery has come since the client's last message */
    Passage passage;
    uint64_t moment; /* moves whenever something runs */
    size_t timed_jobs;
};

/* exchange.c */

static inline Buffer *to_client(Exchange *exchange)
{
    return outbox_buffer(&exchange->out->to_client);
}

static inline Buffer *to_server(Exchange *exchange)
{
    return outbox_buffer(&exchange->out->to_server);
}

/* Queues a request, whose attachment the exchange then owns. */
void exchange_expect(Exchange *exchange, Expected expected);

/* Deals with the attachment of a request that has been answered, or never will be. */
void exchange_settle(Exchange *exchange, Expected expected, bool was_answered);

/* from_client.c and from_server.c. Each takes what it can off the front of `input`. */

void client_read(Exchange *exchange, Bytes *input);
void server_read(Exchange *exchange, Bytes *input);

/* Sends the client's own whole messages, and takes `job`, which has passed them. */
void client_pass(Exchange *exchange, Bytes messages, Job *job);

/* admit.c */

/* `input` starts with a Query, or a Bind of `statement`. Takes it off if it has been dealt with, and returns
 * false if it must wait. */
bool admit_page(Exchange *exchange, Bytes *input, Statement *statement);

/* The job for a statement, or for the query in its envelope. NULL if it is no page. */
Job *admit_text(Exchange *exchange, Bytes sql, Bytes declared_types);

/* Why the page cannot be rewritten inside its envelope, by what is known so far. */
Reason admit_check_envelope(const Exchange *exchange, const Attempt *attempt);

/* Tells `job` how the page is asked for. The attempt has its placement. */
void admit_job(Exchange *exchange, Job *job, const Attempt *attempt);

/* Whether a page's Parse must wait for the server. */
bool admit_holds_parse(Exchange *exchange);

/* Whether what is waiting can be looked at again. */
bool admit_may_resume(const Exchange *exchange);

/* report.c */

/* Finishes the job and counts it. `sql` is what ran in its place, if anything. Unless `was_answered`, nothing
 * is timed or sent. */
void report_job(Exchange *exchange, Job *job, Bytes sql, bool was_answered, bool succeeded);

/* Counts a page that has no job. */
void report_unread(Exchange *exchange, Reason reason);

/* own.c: the proxy's own requests. */

void own_send(Exchange *exchange, ClientKind kind, Role role); /* Sync or Flush */
void own_name(Exchange *exchange, ClientKind kind, Role role, char type, const char *name); /* or Close */
void own_parse(Exchange *exchange, Role role, const char *name, Bytes sql, Bytes types);
void own_execute(Exchange *exchange, Role role, const char *portal, int32_t max_rows);

/* Runs the unnamed portal, whose replies are all the client's. Takes `job`, which has passed it, or NULL. */
void own_execute_passed(Exchange *exchange, Job *job);

/* Closes those of the proxy's statements whose bits are set in `slots`. */
void own_close_statements(Exchange *exchange, uint64_t slots);
