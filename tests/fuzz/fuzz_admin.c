/* The admin port in both protocols.
 *
 * STEP_OPTIONS: bit 0 sets admin_password, and bit 1 makes the visitor remote. STEP_SPECIAL records a page
 * whose table, statement and index are the payload.
 */
#include <jansson.h>
#include <stdio.h>

#include "base/utf8.h"
#include "proxy/admin/visit.h"
#include "proxy/wire/wire.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/stub_host.h"

#define PRIVATE_TABLE "private_9f3b7c"

static void record(Stats *stats, Bytes text)
{
    char name[2 * STATS_MAX_INDEX];
    snprintf(name, sizeof name, "%.*s", (int)text.size, text.data);
    stats_record(stats, &(PageReport){.outcome = (Outcome)(text.size % OUTCOME_COUNT),
                                      .reason = (Reason)(text.size % REASON_COUNT),
                                      .database = name,
                                      .role = name,
                                      .table = &(Relation){.schema = "s", .name = name},
                                      .offset = 1,
                                      .statement_id = text.size,
                                      .statement = text,
                                      .latency_us = text.size * text.size,
                                      .index = name});
}

static const char *find(Bytes bytes, const char *text)
{
    return bytes.size > 0 ? memmem(bytes.data, bytes.size, text, strlen(text)) : NULL;
}

static void check_http(Bytes answer)
{
    const char *gap = find(answer, "\r\n\r\n");
    REQUIRE(gap && utf8_is_valid(answer));
    Bytes head = bytes_take(&answer, (size_t)(gap - answer.data) + 4);
    if (answer.size > 0 && find(head, "application/json")) {
        json_t *json = json_loadb(answer.data, answer.size, 0, NULL);
        REQUIRE(json);
        json_decref(json);
    }
}

/* An answer that is not HTTP is a lone N for each encryption request, then messages. */
static void check_answer(Bytes answer, const Script *script, bool is_barred)
{
    REQUIRE(!is_barred || !find(answer, PRIVATE_TABLE));
    if (answer.size > 5 && memcmp(answer.data, "HTTP/", 5) == 0) {
        if (!script->was_starved)
            check_http(answer);
        return;
    }
    while (!are_whole_messages(answer))
        REQUIRE(*bytes_take(&answer, 1).data == 'N');
}

static bool feed(Visit *visit, Bytes input, const Script *script, bool is_barred)
{
    Buffer out = {0};
    VisitState state = VISIT_ARRIVING;
    while (state != VISIT_OVER && (input.size > 0 || out.size > 0)) {
        Bytes piece = bytes_take(&input, out.size > 0 ? 0 : script->piece_size);
        buffer_clear(&out);
        state = visit_read(visit, piece, &out);
        REQUIRE(!is_barred || state != VISIT_LOGGED_IN);
        if (!out.failed)
            check_answer(buffer_bytes(&out), script, is_barred);
    }
    buffer_free(&out);
    return state != VISIT_OVER;
}

static void converse(Script *script, const AdminHost *host, bool is_remote, bool is_barred)
{
    Visitor visitor = {.host = host};
    snprintf(visitor.address.host, sizeof visitor.address.host, "%s", is_remote ? "192.0.2.1" : "::1");
    Visit *visit = visit_new(&visitor);
    Step step;
    for (bool goes_on = visit; goes_on && script_next(script, &step);) {
        if (step.kind == STEP_SPECIAL)
            record(host->stats, step.bytes);
        else if (step.kind == STEP_CLIENT_BYTES)
            goes_on = feed(visit, step.bytes, script, is_barred);
    }
    visit_free(visit);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    unsigned options = size > 1 && data[0] == STEP_OPTIONS ? data[1] : 0;
    bool has_password = options & 1, is_remote = options & 2;
    const char *file = has_password ? "[proxy]\nadmin_password = sesame" : "[table a.*]\nordering = id DESC";
    AdminHost host = stub_host_new(file);
    record(host.stats, bytes_of(PRIVATE_TABLE));

    Script script = script_open(data, size);
    converse(&script, &host, is_remote, is_remote && !has_password);
    script_close(&script);
    stub_host_free(&host);
    return 0;
}
