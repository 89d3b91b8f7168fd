/* A client's opening packets, then the login of both sides.
 *
 * STEP_OPTIONS gives the terms, a bit each. STEP_SPECIAL is a SCRAM challenge after the proxy's own nonce.
 */
#include "proxy/login/startup.h"
#include "proxy/login/state.h"
#include "proxy/login/welcome.h"
#include "tests/fuzz/fuzz.h"

enum {
    MAX_ITERATIONS = 16, /* more would only be slower */
};

typedef struct {
    LoginTerms terms;
    Login *login;
    Welcome welcome;
    Buffer from_client, from_server, to_client, to_server;
} Trial;

static LoginTerms terms_from(Bytes options)
{
    WireReader reader = {.rest = options};
    unsigned bits = (unsigned char)wire_read_byte(&reader);
    return (LoginTerms){.mode = bits & 1 ? AUTH_PASSWORD : AUTH_RELAY,
                        .user = "user",
                        .allow_passwordless = bits & 2,
                        .client_tls = bits & 4,
                        .client_is_unix = bits & 8,
                        .upstream_tls = bits & 16,
                        .upstream_is_local = bits & 32,
                        .client_binding = {"same", bits & 64 ? 4 : 0},
                        .upstream_binding = {"same", bits & 16 ? 4 : 0},
                        .was_negotiated = bits & 128};
}

static void check_refusal(const Refusal *refusal)
{
    REQUIRE(strlen(refusal->sqlstate) == 5 && *refusal->cause && *refusal->cure);
}

static void check_added_host(const Startup *startup)
{
    Buffer packet = {0};
    startup_add_host(&packet, startup, "192.0.2.1:5");
    Startup again;
    Refusal refusal;
    if (!packet.failed) {
        REQUIRE(startup_decode(buffer_bytes(&packet), &again, &refusal) == STARTUP_LOGIN);
        REQUIRE(again.packet.size == packet.size && again.is_replication == startup->is_replication);
        REQUIRE(strcmp(again.user, startup->user) == 0 && strcmp(again.database, startup->database) == 0);
    }
    buffer_free(&packet);
}

/* False when the connection ends here. */
static bool read_opening(Trial *trial)
{
    while (!trial->login) {
        Startup startup;
        Refusal refusal;
        StartupKind kind = startup_decode(buffer_bytes(&trial->from_client), &startup, &refusal);
        if (kind == STARTUP_INCOMPLETE)
            return true;
        if (kind == STARTUP_INVALID)
            check_refusal(&refusal);
        if (kind == STARTUP_INVALID || kind == STARTUP_DIRECT_TLS || kind == STARTUP_CANCEL)
            return false;
        REQUIRE(startup.packet.size >= STARTUP_HEAD_SIZE && startup.packet.size <= trial->from_client.size);
        if (kind == STARTUP_LOGIN) {
            REQUIRE(strlen(startup.user) + strlen(startup.application) < startup.packet.size);
            REQUIRE(*startup.database || !*startup.user);
            check_added_host(&startup);
            trial->login = login_new(&trial->terms);
            if (!trial->login)
                return false;
        }
        buffer_consume(&trial->from_client, startup.packet.size);
    }
    return true;
}

static void check_only_answers_went_upstream(Bytes sent)
{
    REQUIRE(are_whole_messages(sent));
    for (; sent.size > 0; bytes_take(&sent, 1 + (size_t)load_u32(sent.data + 1)))
        REQUIRE(sent.data[0] == CLIENT_PASSWORD);
}

static bool advance(Trial *trial)
{
    if (trial->from_client.failed || trial->from_server.failed || !read_opening(trial))
        return false;
    if (!trial->login)
        return true;
    const LoginStreams streams = {&trial->from_client, &trial->from_server, &trial->to_client,
                                  &trial->to_server};
    LoginStatus status = login_advance(trial->login, &streams);
    if (status == LOGIN_NEEDS_KEY && trial->login->scram.iterations <= MAX_ITERATIONS) {
        login_derive_key(trial->login);
        status = login_advance(trial->login, &streams);
    }
    if (trial->to_client.failed || trial->to_server.failed)
        return false;
    REQUIRE(are_whole_messages(buffer_bytes(&trial->to_client)));
    check_only_answers_went_upstream(buffer_bytes(&trial->to_server));
    if (status == LOGIN_REFUSED)
        check_refusal(login_refusal(trial->login));
    if (status == LOGIN_ACCEPTED) {
        REQUIRE(trial->login->was_challenged || trial->login->terms.allow_passwordless);
        REQUIRE(!trial->login->scram.has_key); /* no script can know the server's signature */
    }
    return status == LOGIN_NEEDS_CLIENT || status == LOGIN_NEEDS_SERVER;
}

static bool feed(Trial *trial, Buffer *input, Bytes bytes, size_t piece_size)
{
    while (bytes.size > 0) {
        Bytes piece = bytes_take(&bytes, piece_size);
        buffer_append(input, piece);
        if (input == &trial->from_server) {
            welcome_read(&trial->welcome, piece);
            REQUIRE(startup_judge_answer(buffer_bytes(input)) != ANSWER_INCOMPLETE ||
                    input->size <= LOGIN_MAX_MESSAGE);
        }
        if (!advance(trial))
            return false;
    }
    return true;
}

static bool continue_nonce(Trial *trial, Bytes rest)
{
    const Buffer *sent = &trial->to_server;
    size_t size = strlen("r=") + SCRAM_NONCE_LENGTH;
    if (sent->size < size)
        return true;
    size_t mark = wire_begin(&trial->from_server, SERVER_AUTHENTICATION);
    buffer_append_u32(&trial->from_server, REQUEST_SASL_CONTINUE);
    buffer_append(&trial->from_server, (Bytes){sent->data + sent->size - size, size});
    buffer_append(&trial->from_server, rest);
    wire_end(&trial->from_server, mark);
    return advance(trial);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Script script = script_open(data, size);
    Trial trial = {.terms = terms_from((Bytes){0})};
    Step step;
    for (bool goes_on = true; goes_on && script_next(&script, &step);) {
        if (step.kind == STEP_OPTIONS)
            trial.terms = terms_from(step.bytes);
        else if (step.kind == STEP_CLIENT_BYTES)
            goes_on = feed(&trial, &trial.from_client, step.bytes, script.piece_size);
        else if (step.kind == STEP_SERVER_BYTES)
            goes_on = feed(&trial, &trial.from_server, step.bytes, script.piece_size);
        else if (step.kind == STEP_SPECIAL)
            goes_on = continue_nonce(&trial, step.bytes);
    }
    login_free(trial.login);
    buffer_free(&trial.from_client);
    buffer_free(&trial.from_server);
    buffer_free(&trial.to_client);
    buffer_free(&trial.to_server);
    script_close(&script);
    return 0;
}
