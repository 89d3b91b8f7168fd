#include <stdio.h>
#include <stdlib.h>

#include "proxy/exchange/attempt.h"
#include "proxy/exchange/script.h"

enum {
    MAX_HELD_INPUT = 64 * 1024,
    MAX_UNANSWERED = 32 * 1024, /* requests */
    FIRST_TO_SHOW_CRASHES = 15, /* in its context; see rewrite/catalog/server.sql */
};

Engine *engine_new(Config *config, Store *store, Stats *stats)
{
    Engine *engine = memory_new(sizeof *engine);
    if (!engine || !(engine->planner = planner_new(config, store))) {
        memory_free(engine);
        return NULL;
    }
    engine->store = store;
    engine->stats = stats;
    /* The names differ from process to process, since one proxy may be another's client. */
    arc4random_buf(&engine->serial, sizeof engine->serial);
    unsigned mark = arc4random();
    for (size_t i = 0; i < COUNT_OF(engine->own_names); i++)
        snprintf(engine->own_names[i], OWN_NAME_SIZE, "pgkeyset_%08x_%zu", mark, i);
    return engine;
}

void engine_configure(Engine *engine, Config *config)
{
    planner_configure(engine->planner, config);
}

void engine_share(Engine *engine, Errands *errands)
{
    engine->errands = errands;
}

void engine_free(Engine *engine)
{
    if (!engine)
        return;
    planner_free(engine->planner);
    buffer_free(&engine->token_storage);
    memory_free(engine);
}

Exchange *exchange_new(Engine *engine, const char *database, const char *user, bool is_replication)
{
    Exchange *exchange = memory_new(sizeof *exchange);
    if (!exchange)
        return NULL;
    exchange->engine = engine;
    caller_log_in(&exchange->caller, database, user);
    named_init(&exchange->named);
    exchange->queue.is_lost = is_replication;
    queue_push(&exchange->queue, (Expected){.request = CLIENT_SYNC}); /* the greeting ends as a Sync does */
    return exchange;
}

void exchange_free(Exchange *exchange, bool server_lost)
{
    while (queue_size(&exchange->queue) > 0)
        exchange_settle(exchange, queue_pop(&exchange->queue), false);
    attempt_free(exchange->attempt);
    script_free(exchange->script);
    job_free(exchange->waiting_job);
    script_free(exchange->waiting_script);
    queue_free(&exchange->queue);
    named_free(&exchange->named);
    kept_free(&exchange->kept);
    buffer_free(&exchange->from_client);
    buffer_free(&exchange->from_server);
    if (exchange->caller.context.data) /* others never take the store's lock */
        store_release(exchange->engine->store, &exchange->cursors);
    caller_free(&exchange->caller);
    if (server_lost && exchange->backend.version < FIRST_TO_SHOW_CRASHES)
        store_release(exchange->engine->store, NULL);
    memory_free(exchange);
}

void exchange_settle(Exchange *exchange, Expected expected, bool was_answered)
{
    if (!expected.attachment)
        return;
    bool succeeded = was_answered && !expected.has_failed;
    if (expected.request == CLIENT_PARSE) {
        Statement *statement = expected.attachment;
        statement->settings = backend_settings(&exchange->backend);
        if (!succeeded && !exchange->queue.is_lost)
            named_withdraw(&exchange->named, statement);
    }
    if (expected.request == CLIENT_PARSE || expected.request == CLIENT_DESCRIBE) {
        cached_release(expected.attachment);
        return;
    }
    report_job(exchange, expected.attachment, (Bytes){0}, was_answered, succeeded);
    job_free(expected.attachment);
    exchange->timed_jobs--;
}

void exchange_expect(Exchange *exchange, Expected expected)
{
    if (queue_push(&exchange->queue, expected))
        return;
    exchange_settle(exchange, expected, false);
    if (exchange->queue.is_lost && expected.role != ROLE_CLIENT) /* its reply would reach the client */
        exchange->status = EXCHANGE_OUT_OF_MEMORY;
}

typedef void Reader(Exchange *exchange, Bytes *input);

/* Bytes are copied only when the reader leaves some, or has left some before. */
static void feed(Exchange *exchange, Reader *reader, Buffer *held, Bytes data, Outbox *borrower)
{
    if (held->size == 0) {
        reader(exchange, &data);
        buffer_append(held, data);
    } else {
        buffer_append(held, data);
        Bytes input = buffer_bytes(held);
        reader(exchange, &input);
        outbox_buffer(borrower);
        buffer_consume(held, held->size - input.size);
    }
    if (held->failed)
        exchange->status = EXCHANGE_OUT_OF_MEMORY;
    if (held->size == 0 && held->data)
        buffer_free(held);
}

ExchangeStatus exchange_from_client(Exchange *exchange, Bytes data, Outboxes *out)
{
    exchange->out = out;
    feed(exchange, client_read, &exchange->from_client, data, &out->to_server);
    return exchange->status;
}

ExchangeStatus exchange_from_server(Exchange *exchange, Bytes data, Outboxes *out)
{
    bool was_holding = exchange_holds_input(exchange);
    exchange->out = out;
    feed(exchange, server_read, &exchange->from_server, data, &out->to_client);
    if (!was_holding || exchange->attempt || exchange->script ||
        (exchange->is_waiting && !admit_may_resume(exchange)))
        return exchange->status;
    exchange->is_waiting = false;
    return exchange_from_client(exchange, (Bytes){0}, out);
}

ExchangeStatus exchange_resume(Exchange *exchange, Outboxes *out)
{
    if (!exchange->attempt || exchange->attempt->phase != PHASE_WAITING)
        return exchange->status;
    exchange->out = out;
    attempt_move(exchange, PHASE_RUNNING);
    if (exchange->queue.running > 0) /* the statements ahead of the page in its Query, which may yet fail */
        own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
    else
        attempt_continue(exchange);
    return exchange->attempt ? exchange->status : exchange_from_client(exchange, (Bytes){0}, out);
}

bool exchange_holds_input(const Exchange *exchange)
{
    return exchange->attempt || exchange->script || exchange->is_waiting;
}

bool exchange_accepts_client(const Exchange *exchange)
{
    return queue_size(&exchange->queue) < MAX_UNANSWERED &&
           !(exchange_holds_input(exchange) && exchange->from_client.size >= MAX_HELD_INPUT);
}

bool exchange_is_idle(const Exchange *exchange)
{
    return exchange->is_ready && exchange->backend.standing == STANDING_IDLE && !exchange->attempt &&
           queue_size(&exchange->queue) == 0 && !exchange->queue.batch_is_open &&
           exchange->from_client.size == 0 && exchange->client_remaining == 0 &&
           exchange_between_messages(exchange);
}

bool exchange_between_messages(const Exchange *exchange)
{
    const Passage *passage = &exchange->passage;
    return passage->remaining == passage->to_drop || passage->needs_head;
}
