/* The admin port's protocols, without sockets. */
#include <jansson.h>

#include "base/memory.h"
#include "base/utf8.h"
#include "proxy/admin/visit.h"
#include "proxy/wire/wire.h"
#include "tests/unit/stub_host.h"
#include "tests/unit/suites.h"

static const char stats_request[] = "GET /stats?limit=5 HTTP/1.1\r\nHost: localhost:7433\r\n\r\n";
static const Relation odd_table = {.schema = "s", .name = "\"caf\xe9\\\n"};

static AdminHost host;

static void start_host(void)
{
    host = stub_host_new("");
    stats_record(host.stats,
                 &(PageReport){OUTCOME_COLD, .table = &odd_table, .database = "d", .role = "r", .offset = 25,
                               .statement = bytes_of("SELECT \xff"), .index = "id"});
}

/* All that a visitor from `address` is told, then a NUL, when `input` comes in pieces of `step` bytes. */
static Buffer converse(const char *address, Bytes input, size_t step)
{
    Visitor visitor = {.host = &host};
    memcpy(visitor.address.host, address, strlen(address));
    Visit *visit = visit_new(&visitor);
    Buffer all = {.failed = !visit};
    Buffer out = {0};
    while (!all.failed && (input.size > 0 || out.size > 0)) {
        Bytes piece = bytes_take(&input, out.size > 0 ? 0 : step);
        buffer_clear(&out);
        visit_read(visit, piece, &out);
        ck_assert_uint_lt(out.size, 100000);
        buffer_append(&all, buffer_bytes(&out));
        all.failed |= out.failed;
    }
    buffer_append_byte(&all, '\0');
    buffer_free(&out);
    visit_free(visit);
    return all;
}

static bool holds(const Buffer *buffer, const char *text)
{
    return buffer->data && memmem(buffer->data, buffer->size, text, strlen(text));
}

static Buffer console_input(const char *query, int times)
{
    Buffer input = {0};
    buffer_append(&input, (Bytes){"\0\0\0\x10\0\3\0\0user\0u\0", 16});
    for (int i = 0; i < times; i++)
        wire_write_message(&input, CLIENT_QUERY, (Bytes){query, strlen(query) + 1});
    return input;
}

START_TEST(bytes_that_are_not_utf8_are_escaped)
{
    Buffer out = {0};
    utf8_append(&out, bytes_of("é😀 \xc0\x80 \xed\xa0\x80 \xf4\x90\x80\x80 \xe2\x82"));
    buffer_append_byte(&out, '\0');
    ck_assert_str_eq(out.data, "é😀 \\xc0\\x80 \\xed\\xa0\\x80 \\xf4\\x90\\x80\\x80 \\xe2\\x82");
    buffer_free(&out);
}
END_TEST

START_TEST(any_name_stays_text_in_json_and_metrics)
{
    start_host();
    Buffer reply = converse("::1", bytes_of(stats_request), SIZE_MAX);
    json_t *stats = json_loads(strstr(reply.data, "\r\n\r\n"), 0, NULL);
    const char *table = NULL;
    const char *statement = NULL;
    ck_assert_int_eq(json_unpack(stats, "{s[{ss}] s[{ss}]}", "tables", "table", &table, "queries",
                                 "statement", &statement),
                     0);
    ck_assert_str_eq(table, "s.\"caf\\xe9\\\n");
    ck_assert_str_eq(statement, "SELECT \\xff");
    json_decref(stats);
    buffer_free(&reply);

    reply = converse("::1", bytes_of("GET /metrics HTTP/1.0\r\n\r\n"), SIZE_MAX);
    ck_assert(holds(&reply, "\npgkeyset_table_pages_total{database=\"d\",table=\"s.\\\"caf\\\\xe9\\\\\\n\","
                            "outcome=\"cold\"} 1\n"));
    buffer_free(&reply);
    stub_host_free(&host);
}
END_TEST

START_TEST(input_may_be_cut_anywhere)
{
    start_host();
    Buffer queries = console_input("SHOW REASONS; SHOW TABLES", 100);
    const Bytes inputs[] = {bytes_of(stats_request), buffer_bytes(&queries)};
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        Buffer whole = converse("127.0.0.1", inputs[i], SIZE_MAX);
        Buffer cut = converse("127.0.0.1", inputs[i], 1);
        ck_assert(holds(&whole, "CREATE INDEX"));
        ck_assert(bytes_equal(buffer_bytes(&whole), buffer_bytes(&cut)));
        buffer_free(&whole);
        buffer_free(&cut);
    }
    buffer_free(&queries);
    stub_host_free(&host);
}
END_TEST

START_TEST(without_a_password_only_local_visitors_are_served)
{
    start_host();
    Buffer input = console_input("SHOW TABLES", 1);
    Buffer console = converse("192.0.2.1", buffer_bytes(&input), SIZE_MAX);
    Buffer http = converse("192.0.2.1", bytes_of(stats_request), SIZE_MAX);
    ck_assert(holds(&console, "28000") && !holds(&console, "caf"));
    ck_assert(holds(&http, "403 Forbidden") && !holds(&http, "caf"));
    buffer_free(&input);
    buffer_free(&console);
    buffer_free(&http);
    stub_host_free(&host);
}
END_TEST

static int countdown;

static bool countdown_ends(void)
{
    return --countdown == 0;
}

START_TEST(a_failed_allocation_gives_an_error_and_never_a_part_of_the_answer)
{
    start_host();
    Buffer queries = console_input("SHOW TABLES; SHOW QUERIES; SHOW CONFIG; SHOW STATS", 1);
    const Bytes inputs[] = {bytes_of(stats_request), bytes_of("GET /metrics HTTP/1.0\r\n\r\n"),
                            buffer_bytes(&queries)};
    memory_set_fault_hook(countdown_ends);
    for (size_t i = 0; i < COUNT_OF(inputs); i++) {
        countdown = 0;
        Buffer whole = converse("::1", inputs[i], SIZE_MAX);
        int allocations = -countdown;
        ck_assert_int_gt(allocations, 5);
        for (int nth = 1; nth <= allocations; nth++) {
            countdown = nth;
            Buffer reply = converse("::1", inputs[i], SIZE_MAX);
            ck_assert_msg(reply.failed || !reply.data || holds(&reply, "ut of memory") ||
                              bytes_equal(buffer_bytes(&reply), buffer_bytes(&whole)),
                          "input %zu, allocation %d", i, nth);
            buffer_free(&reply);
        }
        buffer_free(&whole);
    }
    memory_set_fault_hook(NULL);
    buffer_free(&queries);
    stub_host_free(&host);
}
END_TEST

SUITE("admin", bytes_that_are_not_utf8_are_escaped, any_name_stays_text_in_json_and_metrics,
      input_may_be_cut_anywhere, without_a_password_only_local_visitors_are_served,
      a_failed_allocation_gives_an_error_and_never_a_part_of_the_answer)
