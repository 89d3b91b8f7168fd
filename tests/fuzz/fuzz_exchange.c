/* A conversation after the login, with any bytes from either side in any order.
 *
 * STEP_OPTIONS is a config file to reload. STEP_SPECIAL ends the connection and begins another, which finds
 * the caches and the shared cursors as they were left.
 */
#include <stdlib.h>

#include "proxy/exchange/exchange.h"
#include "tests/fuzz/fuzz.h"

enum {
    CURSOR_MEMORY = 4096, /* small, so that cursors are evicted */
};

typedef struct {
    Engine *engine;
    Exchange *exchange;
    Outboxes out;
    Buffer to_client, to_server; /* since they last ended on a message's end */
    bool client_was_cut;
} Trial;

static void reload(Trial *trial, Bytes file)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){.file = "f"}, file, error);
    if (config)
        engine_configure(trial->engine, config);
    config_release(config);
}

static void hang_up(Trial *trial, bool server_lost)
{
    if (trial->exchange)
        exchange_free(trial->exchange, server_lost);
    buffer_free(&trial->out.to_client.copied);
    buffer_free(&trial->out.to_server.copied);
    buffer_free(&trial->to_client);
    buffer_free(&trial->to_server);
    *trial = (Trial){.engine = trial->engine};
}

static bool send_out(Outbox *outbox, Buffer *sent)
{
    Bytes bytes = outbox_bytes(outbox);
    bool is_whole = !outbox->copied.failed;
    if (is_whole)
        buffer_append(sent, bytes);
    outbox_clear(outbox);
    return is_whole && !sent->failed;
}

/* As from a socket, the bytes are gone once the outboxes have been sent. */
static bool feed(Trial *trial, StepKind side, Bytes piece)
{
    char *copy = malloc(piece.size);
    REQUIRE(copy);
    piece.data = memcpy(copy, piece.data, piece.size);
    ExchangeStatus status = side == STEP_CLIENT_BYTES
                                ? exchange_from_client(trial->exchange, piece, &trial->out)
                                : exchange_from_server(trial->exchange, piece, &trial->out);
    bool goes_on = status == EXCHANGE_OK && send_out(&trial->out.to_client, &trial->to_client) &&
                   send_out(&trial->out.to_server, &trial->to_server);
    free(copy);
    return goes_on;
}

static void check_framing(Trial *trial)
{
    const Exchange *exchange = trial->exchange;
    if (exchange_between_messages(exchange)) {
        REQUIRE(are_whole_messages(buffer_bytes(&trial->to_client)));
        buffer_clear(&trial->to_client);
    }
    if (!trial->client_was_cut && !exchange_holds_input(exchange)) {
        REQUIRE(are_whole_messages(buffer_bytes(&trial->to_server)));
        buffer_clear(&trial->to_server);
    }
    REQUIRE(!exchange_is_idle(exchange) || exchange_accepts_client(exchange));
}

static void take(Trial *trial, Step step, size_t piece_size)
{
    trial->client_was_cut |= step.kind == STEP_CLIENT_BYTES && !are_whole_messages(step.bytes);
    while (step.bytes.size > 0) {
        if (!feed(trial, step.kind, bytes_take(&step.bytes, piece_size))) {
            hang_up(trial, false);
            return;
        }
    }
    check_framing(trial);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){0}, (Bytes){0}, error);
    Store *store = store_new(CURSOR_MEMORY);
    Stats *stats = stats_new();
    REQUIRE(config && store && stats);
    Trial trial = {.engine = engine_new(config, store, stats)};
    REQUIRE(trial.engine);

    Script script = script_open(data, size);
    for (Step step; script_next(&script, &step);) {
        if (!trial.exchange && !(trial.exchange = exchange_new(trial.engine, "postgres", "postgres", false)))
            continue;
        if (step.kind == STEP_OPTIONS)
            reload(&trial, step.bytes);
        else if (step.kind == STEP_SPECIAL)
            hang_up(&trial, step.bytes.size > 0);
        else if (step.kind == STEP_CLIENT_BYTES || step.kind == STEP_SERVER_BYTES)
            take(&trial, step, script.piece_size);
    }
    script_close(&script);

    hang_up(&trial, false);
    store_release(store, NULL); /* the shared cursors */
    REQUIRE(store_usage(store).bytes == 0);
    engine_free(trial.engine);
    stats_free(stats);
    store_free(store);
    config_release(config);
    return 0;
}
