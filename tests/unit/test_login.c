#include "proxy/login/login.h"
#include "proxy/wire/wire.h"
#include "tests/unit/suites.h"

#define LITERAL(text) ((Bytes){(text), sizeof(text) - 1})
#define OK LITERAL("\0\0\0\0")
#define CLEARTEXT LITERAL("\0\0\0\3")
#define GSS LITERAL("\0\0\0\7")
#define BOTH_MECHANISMS LITERAL("\0\0\0\12SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0")

static Buffer from_client, from_server, to_client, to_server;
static const LoginStreams streams = {&from_client, &from_server, &to_client, &to_server};
static Login *login;

static void begin(LoginTerms terms)
{
    login_free(login);
    buffer_clear(&from_client);
    buffer_clear(&from_server);
    buffer_clear(&to_client);
    buffer_clear(&to_server);
    terms.user = "user";
    login = login_new(&terms);
}

static LoginStatus server_asks(Bytes request)
{
    wire_write_message(&from_server, SERVER_AUTHENTICATION, request);
    return login_advance(login, &streams);
}

static LoginStatus client_sends(ClientKind kind, Bytes body)
{
    wire_write_message(&from_client, (char)kind, body);
    return login_advance(login, &streams);
}

static bool holds(const Buffer *buffer, Bytes part)
{
    return buffer->size > 0 && memmem(buffer->data, buffer->size, part.data, part.size);
}

START_TEST(an_early_statement_never_reaches_the_server)
{
    begin((LoginTerms){.mode = AUTH_RELAY});
    ck_assert_int_eq(client_sends(CLIENT_QUERY, LITERAL("DROP TABLE t\0")), LOGIN_NEEDS_SERVER);
    ck_assert_int_eq(server_asks(OK), LOGIN_REFUSED);
    ck_assert_ptr_nonnull(strstr(login_refusal(login)->cure, "allow_passwordless"));
    ck_assert_uint_eq(to_server.size + to_client.size, 0);
}
END_TEST

START_TEST(an_unknown_method_is_relayed_but_not_answered)
{
    begin((LoginTerms){.mode = AUTH_RELAY});
    ck_assert_int_eq(server_asks(GSS), LOGIN_NEEDS_CLIENT);
    ck_assert_int_eq(client_sends(CLIENT_PASSWORD, LITERAL("token")), LOGIN_NEEDS_SERVER);
    ck_assert(holds(&to_server, LITERAL("token")));
    ck_assert_int_eq(server_asks(OK), LOGIN_ACCEPTED);

    begin((LoginTerms){.mode = AUTH_PASSWORD, .client_tls = true});
    ck_assert_int_eq(server_asks(GSS), LOGIN_REFUSED);
}
END_TEST

START_TEST(only_a_tls_client_is_offered_binding)
{
    for (int tls = 0; tls < 2; tls++) {
        begin((LoginTerms){.mode = AUTH_RELAY, .client_tls = tls, .upstream_tls = true});
        ck_assert_int_eq(server_asks(BOTH_MECHANISMS), LOGIN_NEEDS_CLIENT);
        ck_assert_int_eq(holds(&to_client, LITERAL("PLUS")), tls);
        ck_assert(holds(&to_client, LITERAL("SCRAM-SHA-256\0\0")));
    }
}
END_TEST

START_TEST(a_password_login_binds_to_the_channel_or_says_that_it_could)
{
    const LoginTerms terms = {
        .mode = AUTH_PASSWORD, .client_tls = true, .upstream_tls = true, .upstream_binding = {"hash", 4}};
    const Bytes offers[] = {BOTH_MECHANISMS, LITERAL("\0\0\0\12SCRAM-SHA-256\0\0")};
    const Bytes headers[] = {LITERAL("p=tls-server-end-point,,n=,"), LITERAL("y,,n=,")};
    for (size_t i = 0; i < COUNT_OF(offers); i++) {
        begin(terms);
        server_asks(offers[i]);
        ck_assert_int_eq(client_sends(CLIENT_PASSWORD, LITERAL("secret\0")), LOGIN_NEEDS_SERVER);
        ck_assert(holds(&to_server, headers[i]) && !holds(&to_server, LITERAL("secret")));
        ck_assert_int_eq(server_asks(CLEARTEXT), LOGIN_REFUSED);
    }
}
END_TEST

START_TEST(a_password_does_not_go_upstream_in_the_clear)
{
    begin((LoginTerms){.mode = AUTH_PASSWORD, .client_tls = true});
    ck_assert_int_eq(server_asks(CLEARTEXT), LOGIN_REFUSED);
    begin((LoginTerms){.mode = AUTH_PASSWORD, .client_tls = true, .upstream_is_local = true});
    ck_assert_int_eq(server_asks(CLEARTEXT), LOGIN_NEEDS_CLIENT);
}
END_TEST

START_TEST(an_oversized_answer_is_refused_by_its_head)
{
    begin((LoginTerms){.mode = AUTH_RELAY});
    server_asks(CLEARTEXT);
    buffer_append_byte(&from_client, CLIENT_PASSWORD);
    buffer_append_u32(&from_client, LOGIN_MAX_MESSAGE);
    ck_assert_int_eq(login_advance(login, &streams), LOGIN_REFUSED);
}
END_TEST

SUITE("login", an_early_statement_never_reaches_the_server, an_unknown_method_is_relayed_but_not_answered,
      only_a_tls_client_is_offered_binding, a_password_login_binds_to_the_channel_or_says_that_it_could,
      a_password_does_not_go_upstream_in_the_clear, an_oversized_answer_is_refused_by_its_head)
