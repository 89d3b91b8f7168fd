/* One client's conversation with its server, from AuthenticationOk on. Bytes in, bytes out: no sockets. */
#pragma once

#include "conf/config.h"
#include "proxy/stats/stats.h"
#include "proxy/wire/outbox.h"
#include "rewrite/cursor/store.h"
#include "rewrite/share/errands.h"

/* What the exchanges of one thread share. */
typedef struct Engine Engine;

/* Retains `config`; borrows `store` and `stats`. Use and free an engine on one thread. */
Engine *engine_new(Config *config, Store *store, Stats *stats);
void engine_configure(Engine *engine, Config *config);
void engine_free(Engine *engine);

/* Unless it is NULL, any call on an exchange may add to `errands`. Once those that are awaited are done, call
 * exchange_resume. */
void engine_share(Engine *engine, Errands *errands);

typedef struct Exchange Exchange;

typedef struct {
    Outbox to_client, to_server;
} Outboxes;

typedef enum {
    EXCHANGE_OK,
    EXCHANGE_CLIENT_GARBLED, /* a message with an impossible length */
    EXCHANGE_SERVER_GARBLED,
    EXCHANGE_OUT_OF_MEMORY,
} ExchangeStatus;

/* A replication connection is only relayed. */
Exchange *exchange_new(Engine *engine, const char *database, const char *user, bool is_replication);

/* `server_lost`: the server went away although the client had not said goodbye, as in a crash. */
void exchange_free(Exchange *exchange, bool server_lost);

/* Each takes all of `data`, cut anywhere, and may add to both outboxes, which may borrow from `data`. The
 * server's bytes start with the first message after AuthenticationOk. Any status but EXCHANGE_OK ends the
 * connection. */
ExchangeStatus exchange_from_client(Exchange *exchange, Bytes data, Outboxes *out);
ExchangeStatus exchange_from_server(Exchange *exchange, Bytes data, Outboxes *out);

/* Goes on with a page that waits for the cursor store, if there is one. */
ExchangeStatus exchange_resume(Exchange *exchange, Outboxes *out);

/* False while too much of the client's input waits for the server: stop reading from the client. */
bool exchange_accepts_client(const Exchange *exchange);

/* Whether input of the client's waits for the server's answer. Pass on the client's EOF only after it has
 * gone. */
bool exchange_holds_input(const Exchange *exchange);

/* No transaction is open and nothing is unanswered: closing now loses no work. */
bool exchange_is_idle(const Exchange *exchange);

/* Whether the client has been sent whole messages only, so that an ErrorResponse may follow. */
bool exchange_between_messages(const Exchange *exchange);
