/* The messages that carry out one step of an attempt. */
#include "proxy/exchange/attempt.h"

enum {
    FORMAT_BINARY = 1,
};

/* The format of each result column: `binary` ones first, and then the client's. */
typedef struct {
    size_t binary, shown;
    Bytes formats;
} Results;

static const char all_binary[] = {0, FORMAT_BINARY};

static const char *own_portal(const Exchange *exchange)
{
    return exchange->engine->own_names[KEPT_NOWHERE];
}

static void write_formats(Buffer *out, Bytes formats, size_t count)
{
    for (size_t i = 0; i < count; i++)
        buffer_append_u16(out, format_is_binary(formats, i));
}

static void send_bind(Exchange *exchange, Role role, const char *portal, const char *name,
                      const Command *command, Results results)
{
    static const Bytes binary = {all_binary, sizeof all_binary};
    Arguments arguments = command->extends_arguments ? exchange->attempt->unit.arguments : (Arguments){0};
    uint16_t count = (uint16_t)(arguments.count + command->value_count);
    Buffer *out = to_server(exchange);
    size_t mark = wire_begin(out, CLIENT_BIND);
    wire_write_string(out, portal);
    wire_write_string(out, name);
    buffer_append_u16(out, count);
    write_formats(out, arguments.formats, arguments.count);
    write_formats(out, binary, command->value_count);
    buffer_append_u16(out, count);
    buffer_append(out, arguments.values);
    buffer_append(out, buffer_bytes(&command->values));
    if (results.binary == 0) {
        buffer_append_u16(out, (uint16_t)(results.formats.size / sizeof(uint16_t)));
        buffer_append(out, results.formats);
    } else {
        buffer_append_u16(out, (uint16_t)(results.binary + results.shown));
        write_formats(out, binary, results.binary);
        write_formats(out, results.formats, results.shown);
    }
    wire_end(out, mark);
    exchange_expect(exchange, (Expected){.request = CLIENT_BIND, .role = role});
}

/* A statement stays prepared only where its loss can be undone, and no pooler can hand it to another client.
 */
static size_t prepare(Exchange *exchange, Role role, const Command *command)
{
    size_t slot = KEPT_NOWHERE;
    bool is_prepared = false;
    if (command->will_recur && exchange->caller.is_direct &&
        exchange->attempt->placement != PLACED_MID_BATCH) {
        Digest id = exchange->caller.id;
        digest_add(&id, buffer_bytes(&command->sql));
        digest_add(&id, buffer_bytes(&command->types));
        slot = kept_choose(&exchange->kept, id, &is_prepared);
    }
    if (!is_prepared) {
        const char *name = exchange->engine->own_names[slot];
        own_name(exchange, CLIENT_CLOSE, role, WIRE_STATEMENT, name);
        own_parse(exchange, role, name, buffer_bytes(&command->sql), buffer_bytes(&command->types));
    }
    return slot;
}

/* A portal outlives its statement, which is closed before anything can fail. */
static void open_portal(Exchange *exchange, Role role, const char *portal, const Command *command,
                        Results results)
{
    Role chore = role == ROLE_SAVEPOINT ? role : ROLE_CHORE;
    size_t slot = prepare(exchange, chore, command);
    const char *name = exchange->engine->own_names[slot];
    send_bind(exchange, role, portal, name, command, results);
    if (slot == KEPT_NOWHERE)
        own_name(exchange, CLIENT_CLOSE, chore, WIRE_STATEMENT, name);
}

static void run(Exchange *exchange, Role role, const Command *command, bool is_binary)
{
    Results results = {.formats = {all_binary, is_binary ? sizeof all_binary : 0}};
    open_portal(exchange, role, own_portal(exchange), command, results);
    own_execute(exchange, role, own_portal(exchange), 0);
    own_name(exchange, CLIENT_CLOSE, role, WIRE_PORTAL, own_portal(exchange));
}

/* These are parsed each time: nothing could undo the error if one had been deallocated. */
static void run_savepoint(Exchange *exchange, const char *sql)
{
    run(exchange, ROLE_SAVEPOINT, &(Command){.sql = {.data = (char *)sql, .size = strlen(sql)}}, false);
}

static void describe_shape(Exchange *exchange, const Command *command)
{
    const char *name = exchange->engine->own_names[prepare(exchange, ROLE_CHORE, command)];
    own_name(exchange, CLIENT_DESCRIBE, ROLE_SHAPE, WIRE_STATEMENT, name);
    own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, name);
}

/* A Query ends the unnamed statement, so it is free to use. */
static void describe_original(Exchange *exchange)
{
    const Unit *unit = &exchange->attempt->unit;
    if (unit->is_simple)
        own_parse(exchange, ROLE_ORIGINAL, "", unit->sql, (Bytes){0});
    own_name(exchange, CLIENT_DESCRIBE, ROLE_ORIGINAL, WIRE_STATEMENT, unit->statement);
    if (unit->is_simple)
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, "");
}

static void run_page(Exchange *exchange)
{
    const Step *step = exchange->attempt->step;
    const Unit *unit = &exchange->attempt->unit;
    open_portal(exchange, ROLE_PAGE, unit->portal, &step->page,
                (Results){step->hidden_columns, step->shown_columns, unit->result_formats});
    if (step->use == QUERY_KEYS_TWICE)
        run(exchange, ROLE_SECOND_READING, &step->query, true);
    else if (step->use == QUERY_KEYS_AFTER)
        run(exchange, ROLE_QUERY, &step->query, true);
    if (unit->executes)
        own_execute(exchange, ROLE_PAGE, unit->portal, unit->max_rows);
    if (unit->is_simple)
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_PORTAL, "");
}

void attempt_send_repairs(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    const Statement *statement = attempt->statement;
    if (exchange->kept.taken >> KEPT_NOWHERE)
        own_close_statements(exchange, (uint64_t)1 << KEPT_NOWHERE);
    if (attempt->needs_parse && statement && statement->moment == exchange->moment) {
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, attempt->unit.statement);
        own_parse(exchange, ROLE_CHORE, attempt->unit.statement, statement->sql, statement->declared_types);
    }
    attempt->needs_parse = false;
    /* The probe after an empty page leaves its portal, which may turn out to be the right one. */
    if (attempt->portal_is_bound && attempt->step->kind != STEP_ASK) {
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_PORTAL, attempt->unit.portal);
        attempt->portal_is_bound = false;
    }
}

void attempt_send_step(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    const Step *step = attempt->step;
    attempt->reads_tables = step->kind == STEP_PAGE || step->use == QUERY_KEYS;
    if (attempt->reads_tables) {
        buffer_clear(&attempt->preamble);
        attempt->has_opened = false;
    }
    attempt_send_repairs(exchange);
    if (attempt->placement == PLACED_IN_BLOCK)
        run_savepoint(exchange, "SAVEPOINT pgkeyset");
    if (step->describes_original)
        describe_original(exchange);
    if (step->use == QUERY_SHAPE)
        describe_shape(exchange, &step->query);
    else if (step->use != QUERY_NONE && step->use != QUERY_KEYS_AFTER)
        run(exchange, ROLE_QUERY, &step->query, step->use != QUERY_TEXT);
    if (step->kind == STEP_PAGE)
        run_page(exchange);
    if (attempt->placement == PLACED_IN_BLOCK)
        run_savepoint(exchange, "RELEASE pgkeyset");
    /* With the client's Sync a page takes one round trip. If it must be tried again, that Sync has ended
     * nothing of the client's. */
    bool syncs = step->kind == STEP_PAGE && !step->keeps_transaction && attempt->unit.ends_batch &&
                 attempt->placement != PLACED_MID_BATCH;
    own_send(exchange, syncs ? CLIENT_SYNC : CLIENT_FLUSH, ROLE_CHORE);
}

void attempt_send_undo(Exchange *exchange)
{
    own_name(exchange, CLIENT_CLOSE, ROLE_SAVEPOINT, WIRE_PORTAL, own_portal(exchange));
    run_savepoint(exchange, "ROLLBACK TO pgkeyset");
    run_savepoint(exchange, "RELEASE pgkeyset");
    own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
}
