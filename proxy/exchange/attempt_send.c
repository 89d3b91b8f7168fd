/* The messages that carry out one step of an attempt. */
#include <stdio.h>

#include "base/clock.h"
#include "proxy/exchange/attempt.h"
#include "rewrite/sql/sql_text.h"
#include "rewrite/statement/literals.h"

enum {
    FORMAT_BINARY = 1,
};

/* The format of each result column: `binary` ones first, and then the client's. */
typedef struct {
    size_t binary, shown;
    Bytes formats;
} Results;

static const char all_binary[] = {0, FORMAT_BINARY};

/* For a command that is only read. */
static Buffer borrow(Bytes bytes)
{
    return (Buffer){.data = (char *)bytes.data, .size = bytes.size};
}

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

/* A pooler may share a named statement among its clients by the text, as the first of them had it parsed. */
static void parse(Exchange *exchange, Role role, const char *name, const Command *command)
{
    Buffer unique = {0};
    if (command->extends_arguments && !exchange->caller.is_direct && name[0]) {
        buffer_append(&unique, buffer_bytes(&command->sql));
        buffer_printf(&unique, "\n/* %llx */", (unsigned long long)exchange->engine->serial++);
        to_server(exchange)->failed |= unique.failed;
    }
    own_parse(exchange, role, name, buffer_bytes(unique.size > 0 ? &unique : &command->sql),
              buffer_bytes(&command->types));
    buffer_free(&unique);
}

/* A Query ends the unnamed statement, so it is free to use, and no pooler keeps it. */
static const char *name_of(const Exchange *exchange, size_t slot)
{
    bool is_unnamed =
        slot == KEPT_NOWHERE && exchange->attempt->unit.is_simple && !exchange->caller.is_direct;
    return is_unnamed ? "" : exchange->engine->own_names[slot];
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
        digest_join(&id, command->plan_id);
        digest_add(&id, buffer_bytes(&command->sql));
        digest_add(&id, buffer_bytes(&command->types));
        slot = kept_choose(&exchange->kept, id, &is_prepared);
    }
    if (!is_prepared) {
        const char *name = name_of(exchange, slot);
        own_name(exchange, CLIENT_CLOSE, role, WIRE_STATEMENT, name);
        parse(exchange, role, name, command);
    }
    return slot;
}

/* A portal outlives its statement, which is closed before anything can fail. */
static void open_portal(Exchange *exchange, Role role, const char *portal, const Command *command,
                        Results results)
{
    Role chore = role == ROLE_SAVEPOINT || role == ROLE_LEADING ? role : ROLE_CHORE;
    size_t slot = prepare(exchange, chore, command);
    const char *name = name_of(exchange, slot);
    send_bind(exchange, role, portal, name, command, results);
    if (slot == KEPT_NOWHERE)
        own_name(exchange, CLIENT_CLOSE, chore, WIRE_STATEMENT, name);
}

/* These are parsed each time: nothing could undo the error if one had been deallocated. Their portal is
 * another than the query's, which may be open. */
void attempt_send_control(Exchange *exchange, Role role, Bytes sql)
{
    const char *portal = exchange->engine->own_names[0];
    open_portal(exchange, role, portal, &(Command){.sql = borrow(sql)}, (Results){0});
    own_execute(exchange, role, portal, 0);
    own_name(exchange, CLIENT_CLOSE, role, WIRE_PORTAL, portal);
}

void attempt_send_leading(Exchange *exchange, Bytes sql, Job *job)
{
    open_portal(exchange, ROLE_LEADING, "", &(Command){.sql = borrow(sql)}, (Results){0});
    own_name(exchange, CLIENT_DESCRIBE, ROLE_LEADING, WIRE_PORTAL, "");
    own_execute_passed(exchange, job);
    own_name(exchange, CLIENT_CLOSE, ROLE_LEADING, WIRE_PORTAL, "");
}

static void set_savepoint(Exchange *exchange, bool is_wanted)
{
    if (is_wanted)
        attempt_send_control(exchange, ROLE_SAVEPOINT, bytes_of("SAVEPOINT pgkeyset"));
}

static void release_savepoint(Exchange *exchange, bool is_wanted)
{
    if (is_wanted)
        attempt_send_control(exchange, ROLE_SAVEPOINT, bytes_of("RELEASE pgkeyset"));
}

/* What reads the client's tables is only planned under a savepoint, since on a standby a recovery conflict
 * there would end the connection. A step that may fail while it runs has one around all of it. */
static bool guards_only_planning(const Attempt *attempt)
{
    return attempt->placement == PLACED_IN_BLOCK && attempt->reads_tables && !attempt->step->may_fail &&
           !attempt->envelope.kind;
}

static void open_guarded(Exchange *exchange, Role role, const char *portal, const Command *command,
                         Results results)
{
    set_savepoint(exchange, guards_only_planning(exchange->attempt));
    open_portal(exchange, role, portal, command, results);
    release_savepoint(exchange, guards_only_planning(exchange->attempt));
}

static void run_query(Exchange *exchange, Role role)
{
    const Step *step = exchange->attempt->step;
    Results results = {.formats = {all_binary, step->use == QUERY_TEXT ? 0 : sizeof all_binary}};
    open_guarded(exchange, role, own_portal(exchange), &step->query, results);
    own_execute(exchange, role, own_portal(exchange), 0);
    own_name(exchange, CLIENT_CLOSE, role, WIRE_PORTAL, own_portal(exchange));
}

static void describe_shape(Exchange *exchange, const Command *command)
{
    const char *name = name_of(exchange, prepare(exchange, ROLE_CHORE, command));
    own_name(exchange, CLIENT_DESCRIBE, ROLE_SHAPE, WIRE_STATEMENT, name);
    own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, name);
}

/* The server describes neither COPY nor DECLARE. */
static void describe_enveloped(Exchange *exchange)
{
    const Attempt *attempt = exchange->attempt;
    const Statement *statement = attempt->statement;
    const char *name = statement ? name_of(exchange, KEPT_NOWHERE) : "";
    if (statement) /* it may have been deallocated */
        own_name(exchange, CLIENT_DESCRIBE, ROLE_ORIGINAL, WIRE_STATEMENT, attempt->unit.statement);
    own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, name);
    parse(exchange, ROLE_ORIGINAL, name,
          &(Command){.sql = attempt->envelope.query,
                     .types = borrow(statement ? statement->declared_types : (Bytes){0}),
                     .extends_arguments = true});
    own_name(exchange, CLIENT_DESCRIBE, ROLE_ORIGINAL, WIRE_STATEMENT, name);
    own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, name);
}

static void describe_original(Exchange *exchange)
{
    const Unit *unit = &exchange->attempt->unit;
    if (unit->is_simple)
        own_parse(exchange, ROLE_ORIGINAL, "", unit->sql, (Bytes){0});
    own_name(exchange, CLIENT_DESCRIBE, ROLE_ORIGINAL, WIRE_STATEMENT, unit->statement);
    if (unit->is_simple)
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_STATEMENT, "");
}

static void open_enveloped(Exchange *exchange)
{
    const Attempt *attempt = exchange->attempt;
    const Envelope *envelope = &attempt->envelope;
    const Command *page = &attempt->step->page;
    Command whole = envelope->kind == ENVELOPE_COPY ? (Command){0} : *page;
    whole.sql = (Buffer){0};
    whole.will_recur = false; /* its query is planned each time */
    buffer_append(&whole.sql, buffer_bytes(&envelope->opening));
    if (envelope->kind == ENVELOPE_COPY)
        literals_fill_in(&whole.sql, buffer_bytes(&page->sql), buffer_bytes(&attempt->literals),
                         &exchange->engine->token_storage);
    else
        buffer_append(&whole.sql, buffer_bytes(&page->sql));
    buffer_append(&whole.sql, buffer_bytes(&envelope->closing));
    to_server(exchange)->failed |= whole.sql.failed;
    open_portal(exchange, ROLE_PAGE, attempt->unit.portal, &whole, (Results){0});
    buffer_free(&whole.sql);
}

/* A cursor takes its snapshot when DECLARE runs, as a portal does when it is bound. */
static void run_page(Exchange *exchange)
{
    const Attempt *attempt = exchange->attempt;
    const Step *step = attempt->step;
    const Unit *unit = &attempt->unit;
    bool declares = attempt->envelope.kind == ENVELOPE_CURSOR;
    if (attempt->envelope.kind)
        open_enveloped(exchange);
    else
        open_guarded(exchange, ROLE_PAGE, unit->portal, &step->page,
                     (Results){step->hidden_columns, step->shown_columns, unit->result_formats});
    if (declares) {
        own_execute(exchange, ROLE_PAGE, unit->portal, 0);
        own_name(exchange, CLIENT_DESCRIBE, ROLE_CURSOR, WIRE_PORTAL, attempt->envelope.cursor);
    }
    if (step->use == QUERY_KEYS_TWICE)
        run_query(exchange, ROLE_SECOND_READING);
    else if (step->use == QUERY_KEYS_AFTER)
        run_query(exchange, ROLE_QUERY);
    if (unit->executes && !declares)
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
    if (attempt->cursor_is_open && attempt->step->kind != STEP_ASK) {
        own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_PORTAL, attempt->envelope.cursor);
        attempt->cursor_is_open = false;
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
        attempt->held_lines = 0;
    }
    bool is_enveloped = attempt->envelope.kind != ENVELOPE_NONE;
    bool guards_all = attempt->placement == PLACED_IN_BLOCK && !guards_only_planning(attempt) &&
                      (step->use != QUERY_NONE || step->kind == STEP_PAGE || is_enveloped);
    attempt->sent_us = clock_us();
    attempt_send_repairs(exchange);
    if (step->describes_original &&
        !is_enveloped) /* its errors and its waits for locks are the client's own */
        describe_original(exchange);
    set_savepoint(exchange, guards_all);
    if (step->describes_original && is_enveloped) /* the envelope may have an error that comes first */
        describe_enveloped(exchange);
    if (step->use == QUERY_SHAPE)
        describe_shape(exchange, &step->query);
    else if (step->use != QUERY_NONE && step->use != QUERY_KEYS_AFTER)
        run_query(exchange, ROLE_QUERY);
    if (step->kind == STEP_PAGE)
        run_page(exchange);
    release_savepoint(exchange, guards_all);
    /* With the client's Sync a page takes one round trip. If it must be tried again, that Sync has ended
     * nothing of the client's. */
    bool syncs = step->kind == STEP_PAGE && !step->keeps_transaction && attempt->unit.ends_batch &&
                 attempt->placement != PLACED_MID_BATCH && attempt->envelope.kind != ENVELOPE_CURSOR;
    own_send(exchange, syncs ? CLIENT_SYNC : CLIENT_FLUSH, ROLE_CHORE);
}

void attempt_send_spelling(Exchange *exchange)
{
    Attempt *attempt = exchange->attempt;
    Command query = {0};
    attempt_move(exchange, PHASE_SPELLING);
    attempt->reads_tables = false;
    attempt->sent_us = clock_us();
    buffer_clear(&attempt->literals);
    literals_write_query(&query, &attempt->step->page);
    to_server(exchange)->failed |= command_failed(&query);
    attempt_send_repairs(exchange);
    set_savepoint(exchange, attempt->placement == PLACED_IN_BLOCK);
    open_portal(exchange, ROLE_LITERALS, own_portal(exchange), &query, (Results){0});
    own_execute(exchange, ROLE_LITERALS, own_portal(exchange), 0);
    own_name(exchange, CLIENT_CLOSE, ROLE_CHORE, WIRE_PORTAL, own_portal(exchange));
    release_savepoint(exchange, attempt->placement == PLACED_IN_BLOCK);
    own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
    command_free(&query);
}

void attempt_send_undo(Exchange *exchange)
{
    own_name(exchange, CLIENT_CLOSE, ROLE_SAVEPOINT, WIRE_PORTAL, own_portal(exchange));
    own_name(exchange, CLIENT_CLOSE, ROLE_SAVEPOINT, WIRE_PORTAL, exchange->engine->own_names[0]);
    attempt_send_control(exchange, ROLE_SAVEPOINT, bytes_of("ROLLBACK TO pgkeyset"));
    release_savepoint(exchange, true);
    own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
}

/* A cancel and a timeout differ only in words, which may be in any language. So the server is asked whether
 * its timeout can have run out, by a statement that fails otherwise. */
void attempt_send_rethrow(Exchange *exchange)
{
    static const char template[] =
        "SELECT pg_catalog.int4div(1, pg_catalog.int4((allowed > '0') AND (allowed <= {0}))) AS "
        "pgkeyset_rethrows "
        "FROM CAST(pg_catalog.current_setting('statement_timeout') AS pg_catalog.interval) allowed";
    char spent[sizeof "'-9223372036854775807 ms'"];
    Buffer sql = {0};
    snprintf(spent, sizeof spent, "'%lld ms'", (long long)exchange->attempt->setback.timeout_ms);
    sql_expand(&sql, template, SQL_ARGUMENTS(spent));
    to_server(exchange)->failed |= sql.failed;
    attempt_send_control(exchange, ROLE_CHORE, buffer_bytes(&sql));
    own_send(exchange, CLIENT_FLUSH, ROLE_CHORE);
    buffer_free(&sql);
}
