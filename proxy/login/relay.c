/* auth = relay: challenges and answers pass through, and only channel binding needs care. */
#include "proxy/login/state.h"

LoginStatus relay_challenge(Login *login, AuthRequest request, Bytes data)
{
    Buffer *out = login->streams->to_client;
    size_t mark = wire_begin_request(out, request);
    if (request == REQUEST_SASL && !login->terms.client_tls) {
        /* libpq takes an offer of channel binding on a plain connection for an attack. */
        WireReader reader = {.rest = data};
        for (const char *name; *(name = wire_read_string(&reader)) != '\0';) {
            if (strcmp(name, SCRAM_BOUND_MECHANISM) != 0)
                wire_write_string(out, name);
        }
        buffer_append_byte(out, '\0');
    } else {
        buffer_append(out, data);
    }
    wire_end(out, mark);
    login->request = request;
    return request == REQUEST_SASL_FINAL ? LOGIN_NEEDS_SERVER : LOGIN_NEEDS_CLIENT;
}

static bool certificates_are_equal(const LoginTerms *terms)
{
    return bytes_equal((Bytes){terms->client_binding.data, terms->client_binding.size},
                       (Bytes){terms->upstream_binding.data, terms->upstream_binding.size});
}

/* The server would fail such a login with words that send the user the wrong way. */
static bool binding_must_fail(const Login *login, Bytes initial_response)
{
    WireReader reader = {.rest = initial_response};
    wire_read_string(&reader);
    wire_read_u32(&reader);
    char flag = wire_read_byte(&reader);
    if (flag == 'p')
        return !certificates_are_equal(&login->terms);
    return flag == 'y' && !login->terms.client_tls; /* it could bind, and says that it saw no offer */
}

LoginStatus relay_answer(Login *login, Bytes answer)
{
    if (login->request == REQUEST_SASL && login->offers_binding && binding_must_fail(login, answer))
        return login_refuse(
            login, refusal_of(SQLSTATE_NOT_AUTHORIZED,
                              "Or give the proxy the server's certificate, or connect with "
                              "channel_binding=disable.",
                              "SCRAM channel binding cannot be relayed, as the client does not see the "
                              "server's TLS certificate: set auth = password"));
    wire_write_message(login->streams->to_server, CLIENT_PASSWORD, answer);
    return LOGIN_NEEDS_SERVER;
}
