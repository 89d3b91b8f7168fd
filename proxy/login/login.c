#include "proxy/login/login.h"

#include <openssl/crypto.h>
#include <stdio.h>

#include "base/memory.h"
#include "proxy/login/state.h"

/* False until a message has come whole. One whose length no login can have comes at once, with `size` 0. */
static bool peek_whole(const Buffer *input, WireMessage *message)
{
    if (input->size < WIRE_HEAD_SIZE)
        return false;
    *message = wire_peek(buffer_bytes(input));
    if (message->size > LOGIN_MAX_MESSAGE)
        message->size = 0;
    return message->size == 0 || wire_is_whole(*message);
}

Login *login_new(const LoginTerms *terms)
{
    Login *login = memory_new(sizeof *login);
    if (login) {
        login->terms = *terms;
        login->status = LOGIN_NEEDS_SERVER;
    }
    return login;
}

void login_free(Login *login)
{
    if (!login)
        return;
    if (login->password)
        OPENSSL_cleanse(login->password, strlen(login->password));
    memory_free(login->password);
    scram_free(&login->scram);
    memory_free(login);
}

LoginStatus login_refuse(Login *login, Refusal refusal)
{
    login->refusal = refusal;
    return LOGIN_REFUSED;
}

LoginStatus login_refuse_upstream(Login *login, const char *fault)
{
    return login_refuse(login, refusal_of(SQLSTATE_PROTOCOL_VIOLATION,
                                          "Check that upstream names a PostgreSQL server, and see its log.",
                                          "cannot log in to the upstream: %s", fault));
}

bool login_offers(Bytes mechanisms, const char *mechanism)
{
    WireReader reader = {.rest = mechanisms};
    for (const char *name; *(name = wire_read_string(&reader)) != '\0';) {
        if (strcmp(name, mechanism) == 0)
            return true;
    }
    return false;
}

static LoginStatus accept_login(Login *login)
{
    if (!login->was_challenged && !login->terms.allow_passwordless)
        return login_refuse(
            login,
            refusal_of(SQLSTATE_NOT_AUTHORIZED,
                       "Make pg_hba.conf ask the proxy's address for a password, or set "
                       "allow_passwordless = on.",
                       "the upstream asked for no password, and this client is not local to the proxy"));
    if (login->terms.mode == AUTH_PASSWORD && login->was_challenged && login->step != STEP_ANSWERED)
        return login_refuse_upstream(login, "it accepted the login before the exchange was complete");
    wire_end(login->streams->to_client, wire_begin_request(login->streams->to_client, REQUEST_OK));
    return LOGIN_ACCEPTED;
}

static LoginStatus on_authentication(Login *login, Bytes body)
{
    WireReader reader = {.rest = body};
    AuthRequest request = wire_read_u32(&reader);
    if (reader.failed)
        return login_refuse_upstream(login, "its authentication request is malformed");
    if (request == REQUEST_OK)
        return accept_login(login);
    login->was_challenged = true;
    if (request == REQUEST_SASL)
        login->offers_binding = login_offers(reader.rest, SCRAM_BOUND_MECHANISM);
    return login->terms.mode == AUTH_RELAY ? relay_challenge(login, request, reader.rest)
                                           : password_challenge(login, request, reader.rest);
}

static LoginStatus on_server_message(Login *login, WireMessage message)
{
    if (message.size == 0)
        return login_refuse_upstream(login, "its answer is not in PostgreSQL's protocol");
    Buffer *to_client = login->streams->to_client;
    switch (message.kind) {
    case SERVER_AUTHENTICATION:
        return on_authentication(login, message.body);
    case SERVER_ERROR:
        snprintf(login->rejection, sizeof login->rejection, "%s", wire_error_field(message.body, 'C'));
        if (!login->was_challenged && strcmp(login->rejection, SQLSTATE_NOT_AUTHORIZED) == 0)
            return LOGIN_NOT_ADMITTED;
        wire_write_message(to_client, message.kind, message.body);
        return LOGIN_OVER;
    case SERVER_NEGOTIATE_VERSION:
        if (!login->terms.was_negotiated)
            wire_write_message(to_client, message.kind, message.body);
        login->terms.was_negotiated = true;
        return login->status;
    case SERVER_NOTICE:
        wire_write_message(to_client, message.kind, message.body);
        return login->status;
    default:
        return login_refuse_upstream(login, "it sent a message that has no place in a login");
    }
}

/* Both return whether they handled a message. */
static bool take_from_server(Login *login)
{
    Buffer *input = login->streams->from_server;
    WireMessage message;
    if (!peek_whole(input, &message))
        return false;
    login->status = on_server_message(login, message);
    if (login->status == LOGIN_NOT_ADMITTED)
        input->size = message.size;
    else
        buffer_consume(input, message.size);
    return true;
}

static bool take_from_client(Login *login)
{
    Buffer *input = login->streams->from_client;
    WireMessage message;
    if (!peek_whole(input, &message))
        return false;
    if (message.size > 0 && message.kind == CLIENT_TERMINATE) {
        login->status = LOGIN_OVER;
    } else if (message.size > 0 && message.kind == CLIENT_PASSWORD) {
        login->status = login->terms.mode == AUTH_RELAY ? relay_answer(login, message.body)
                                                        : password_answer(login, message.body);
        OPENSSL_cleanse(input->data, message.size);
        buffer_consume(input, message.size);
    } else {
        login->status = login_refuse(login, refusal_of(SQLSTATE_PROTOCOL_VIOLATION,
                                                       "Answer the authentication request first.",
                                                       "expected a password message of at most 64 kB"));
    }
    return true;
}

LoginStatus login_advance(Login *login, const LoginStreams *streams)
{
    login->streams = streams;
    if (login->status == LOGIN_NEEDS_KEY)
        login->status = password_prove(login);
    while (login->status == LOGIN_NEEDS_SERVER || login->status == LOGIN_NEEDS_CLIENT) {
        if (!take_from_server(login) && !(login->status == LOGIN_NEEDS_CLIENT && take_from_client(login)))
            break;
    }
    login->streams = NULL;
    return login->status;
}

void login_derive_key(Login *login)
{
    scram_derive_key(&login->scram, login->password);
}

const Refusal *login_refusal(const Login *login)
{
    return &login->refusal;
}

const char *login_rejection(const Login *login)
{
    return login->rejection;
}

bool login_was_negotiated(const Login *login)
{
    return login->terms.was_negotiated;
}
