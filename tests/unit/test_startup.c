#include "proxy/login/startup.h"
#include "tests/unit/suites.h"

#define LITERAL(text) ((Bytes){(text), sizeof(text) - 1})

static char packet[STARTUP_MAX_SIZE + 1];
static Startup startup;
static Refusal refusal;

static Bytes make_packet(uint32_t code, Bytes body)
{
    size_t size = STARTUP_HEAD_SIZE + body.size;
    store_u32(packet, (uint32_t)size);
    store_u32(packet + 4, code);
    memcpy(packet + STARTUP_HEAD_SIZE, body.data, body.size);
    return (Bytes){packet, size};
}

static StartupKind decode(uint32_t code, Bytes body)
{
    return startup_decode(make_packet(code, body), &startup, &refusal);
}

START_TEST(the_last_value_wins_and_the_database_defaults_to_the_user)
{
    ck_assert_int_eq(decode(3 << 16 | 2, LITERAL("user\0a\0database\0\0user\0b\0\0")), STARTUP_LOGIN);
    ck_assert_str_eq(startup.user, "b");
    ck_assert_str_eq(startup.database, "b");
    ck_assert(!startup.is_replication);
}
END_TEST

START_TEST(every_prefix_is_incomplete)
{
    Bytes whole = make_packet(3 << 16, LITERAL("user\0a\0\0"));
    for (size_t size = 0; size < whole.size; size++)
        ck_assert_int_eq(startup_decode((Bytes){whole.data, size}, &startup, &refusal), STARTUP_INCOMPLETE);
    ck_assert_int_eq(startup_decode((Bytes){whole.data, whole.size + 1}, &startup, &refusal), STARTUP_LOGIN);
    ck_assert_uint_eq(startup.packet.size, whole.size);
}
END_TEST

START_TEST(replication_is_read_as_the_server_reads_it)
{
    const struct {
        const char *value;
        bool expected;
    } cases[] = {{"database", true}, {"true", true}, {"on", true},  {"1", true},  {"Y", true},
                 {"FALSE", false},   {"f", false},   {"of", false}, {"0", false}, {"n", false}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char body[32] = "replication";
        size_t size = strlen(cases[i].value);
        memcpy(body + sizeof "replication", cases[i].value, size);
        ck_assert_int_eq(decode(3 << 16, (Bytes){body, sizeof "replication" + size + 2}), STARTUP_LOGIN);
        ck_assert_msg(startup.is_replication == cases[i].expected, "%s", cases[i].value);
    }
}
END_TEST

START_TEST(a_broken_layout_is_invalid)
{
    const Bytes bodies[] = {LITERAL(""), LITERAL("user"), LITERAL("user\0"), LITERAL("user\0a\0"),
                            LITERAL("user\0a\0\0x")};
    for (size_t i = 0; i < COUNT_OF(bodies); i++)
        ck_assert_int_eq(decode(3 << 16, bodies[i]), STARTUP_INVALID);
    ck_assert_str_eq(refusal.sqlstate, SQLSTATE_PROTOCOL_VIOLATION);
}
END_TEST

START_TEST(requests_have_their_sizes)
{
    static const char key[261];
    ck_assert_int_eq(decode(STARTUP_CODE_SSL, LITERAL("")), STARTUP_SSL_REQUEST);
    ck_assert_int_eq(decode(STARTUP_CODE_GSS, LITERAL("")), STARTUP_GSS_REQUEST);
    ck_assert_int_eq(decode(STARTUP_CODE_SSL, LITERAL("x")), STARTUP_INVALID);
    ck_assert_int_eq(decode(STARTUP_CODE_CANCEL, (Bytes){key, 4}), STARTUP_INVALID);
    ck_assert_int_eq(decode(STARTUP_CODE_CANCEL, (Bytes){key, 8}), STARTUP_CANCEL);
    ck_assert_int_eq(decode(STARTUP_CODE_CANCEL, (Bytes){key, 260}), STARTUP_CANCEL);
    ck_assert_int_eq(decode(STARTUP_CODE_CANCEL, (Bytes){key, 261}), STARTUP_INVALID);
}
END_TEST

static Bytes with_host(Buffer *out, Bytes body)
{
    ck_assert_int_eq(decode(3 << 16, body), STARTUP_LOGIN);
    buffer_clear(out);
    startup_add_host(out, &startup, "[::1]:9");
    ck_assert_int_eq(startup_decode(buffer_bytes(out), &startup, &refusal), STARTUP_LOGIN);
    return startup.packet;
}

START_TEST(the_host_is_added_within_the_servers_limits)
{
    Buffer out = {0}, body = {0};
    Bytes added = with_host(&out, LITERAL("application_name\0a\0user\0u\0application_name\0b\0\0"));
    ck_assert(
        bytes_equal(added, make_packet(3 << 16, LITERAL("user\0u\0application_name\0b - [::1]:9\0\0"))));

    buffer_printf(&body, "application_name%c%052dé%c%c", 0, 0, 0, 0);
    with_host(&out, buffer_bytes(&body));
    ck_assert_str_eq(startup.application + 51, "0 - [::1]:9");

    buffer_clear(&body);
    buffer_printf(&body, "options%c%09980d%c%c", 0, 0, 0, 0);
    ck_assert(bytes_equal(with_host(&out, buffer_bytes(&body)), make_packet(3 << 16, buffer_bytes(&body))));
    buffer_free(&out);
    buffer_free(&body);
}
END_TEST

START_TEST(an_answer_is_judged_once_enough_of_it_has_come)
{
    const struct {
        Bytes input;
        Answer answer;
    } cases[] = {
        {LITERAL("R\0\0\0\x08"), ANSWER_ACCEPTING},
        {LITERAL("E\0\0\0\x0c"
                 "C28000\0\0"),
         ANSWER_ACCEPTING},
        {LITERAL("v\0\0\0\x05xE\0\0\0\x0c"
                 "C57P03\0\0"),
         ANSWER_NOT_ACCEPTING},
        {LITERAL("E\0\1\0\0"), ANSWER_GARBLED},
        {LITERAL("N\0\0\0\3"), ANSWER_GARBLED},
        {LITERAL("Z\0\0\0\5"), ANSWER_GARBLED},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_int_eq(startup_judge_answer(cases[i].input), cases[i].answer);
        for (size_t size = 0; size < cases[i].input.size; size++)
            ck_assert_int_eq(startup_judge_answer((Bytes){cases[i].input.data, size}), ANSWER_INCOMPLETE);
    }
}
END_TEST

SUITE("startup", the_host_is_added_within_the_servers_limits, an_answer_is_judged_once_enough_of_it_has_come,
      the_last_value_wins_and_the_database_defaults_to_the_user, every_prefix_is_incomplete,
      replication_is_read_as_the_server_reads_it, a_broken_layout_is_invalid, requests_have_their_sizes)
