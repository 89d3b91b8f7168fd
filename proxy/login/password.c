/* auth = password: the client gives the proxy its password, and the proxy answers the server's challenge. */
#include <openssl/evp.h>
#include <openssl/md5.h>
#include <stdio.h>

#include "base/memory.h"
#include "proxy/login/state.h"

enum {
    MD5_HEX_LENGTH = 2 * MD5_DIGEST_LENGTH,
};

static LoginStatus ask_client(Login *login, AuthRequest request, Bytes data)
{
    const LoginTerms *terms = &login->terms;
    if (!terms->client_tls && !terms->client_is_unix)
        return login_refuse(login, refusal_of(SQLSTATE_NOT_AUTHORIZED, "Connect with sslmode=require.",
                                              "auth = password takes a password over TLS only"));
    bool is_scram = request == REQUEST_SASL && (login_offers(data, SCRAM_MECHANISM) ||
                                                (login->offers_binding && terms->upstream_binding.size));
    bool is_md5 = request == REQUEST_MD5 && data.size == sizeof login->md5_salt;
    if (!is_scram && !is_md5 && request != REQUEST_CLEARTEXT)
        return login_refuse(
            login,
            refusal_of(SQLSTATE_NOT_SUPPORTED, "Set auth = relay, or use scram-sha-256 in pg_hba.conf.",
                       "auth = password cannot answer the upstream's authentication request %u", request));
    if (request == REQUEST_CLEARTEXT && !terms->upstream_tls && !terms->upstream_is_local)
        return login_refuse(login,
                            refusal_of(SQLSTATE_NOT_AUTHORIZED,
                                       "Turn on TLS upstream, or use scram-sha-256 in pg_hba.conf.",
                                       "the upstream asked for the password in clear text without TLS"));
    if (is_md5)
        memcpy(login->md5_salt, data.data, data.size);
    login->request = request;
    login->step = STEP_ASKED_CLIENT;
    wire_end(login->streams->to_client, wire_begin_request(login->streams->to_client, REQUEST_CLEARTEXT));
    return LOGIN_NEEDS_CLIENT;
}

LoginStatus password_challenge(Login *login, AuthRequest request, Bytes data)
{
    if (login->step == STEP_UNCHALLENGED)
        return ask_client(login, request, data);
    if (login->step == STEP_SCRAM_BEGUN && request == REQUEST_SASL_CONTINUE) {
        const char *fault = scram_read_challenge(&login->scram, data);
        login->step = STEP_SCRAM_DERIVING;
        return fault ? login_refuse_upstream(login, fault) : LOGIN_NEEDS_KEY;
    }
    if (login->step == STEP_SCRAM_PROVED && request == REQUEST_SASL_FINAL) {
        if (!scram_verify_server(&login->scram, data))
            return login_refuse_upstream(login, "its SCRAM signature is wrong");
        login->step = STEP_ANSWERED;
        return LOGIN_NEEDS_SERVER;
    }
    return login_refuse_upstream(login, "it sent an authentication request out of turn");
}

static bool md5_hex(Bytes first, Bytes second, char hex[MD5_HEX_LENGTH + 1])
{
    unsigned char digest[MD5_DIGEST_LENGTH];
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_done =
        context && EVP_DigestInit(context, EVP_md5()) && EVP_DigestUpdate(context, first.data, first.size) &&
        EVP_DigestUpdate(context, second.data, second.size) && EVP_DigestFinal(context, digest, NULL);
    EVP_MD_CTX_free(context);
    for (size_t i = 0; is_done && i < sizeof digest; i++)
        snprintf(hex + 2 * i, 3, "%02x", digest[i]);
    return is_done;
}

static bool write_md5(const Login *login, Buffer *out)
{
    char secret[MD5_HEX_LENGTH + 1], answer[MD5_HEX_LENGTH + 1];
    bool is_done = md5_hex(bytes_of(login->password), bytes_of(login->terms.user), secret) &&
                   md5_hex(bytes_of(secret), (Bytes){login->md5_salt, sizeof login->md5_salt}, answer);
    OPENSSL_cleanse(secret, sizeof secret);
    if (is_done) {
        buffer_append_text(out, "md5");
        wire_write_string(out, answer);
    }
    return is_done;
}

static bool write_scram_first(Login *login, Buffer *out)
{
    char nonce[SCRAM_NONCE_LENGTH + 1];
    if (!scram_make_nonce(nonce))
        return false;
    const TlsBinding *channel = &login->terms.upstream_binding;
    ScramBinding binding = SCRAM_UNBOUND;
    if (channel->size > 0)
        binding = login->offers_binding ? SCRAM_BOUND : SCRAM_NOT_OFFERED;
    Buffer first = {0};
    scram_begin(&login->scram, "", nonce, binding, (Bytes){channel->data, channel->size}, &first);
    wire_write_string(out, binding == SCRAM_BOUND ? SCRAM_BOUND_MECHANISM : SCRAM_MECHANISM);
    wire_write_value(out, buffer_bytes(&first));
    bool is_done = !first.failed && !login->scram.transcript.failed;
    buffer_free(&first);
    return is_done;
}

static LoginStatus end_answer(Login *login, size_t mark, bool is_done, PasswordStep step)
{
    Buffer *out = login->streams->to_server;
    wire_end(out, mark);
    login->step = step;
    if (is_done)
        return LOGIN_NEEDS_SERVER;
    buffer_clear(out);
    return login_refuse(login, refusal_of(SQLSTATE_OUT_OF_MEMORY,
                                          "Check the proxy's memory, and that OpenSSL allows the method.",
                                          "cannot compute the answer to the upstream's challenge"));
}

LoginStatus password_answer(Login *login, Bytes answer)
{
    WireReader reader = {.rest = answer};
    const char *password = wire_read_string(&reader);
    if (!wire_read_all(&reader) || *password == '\0')
        return login_refuse(login, refusal_of(SQLSTATE_BAD_PASSWORD, "Give the role's password.",
                                              "the password is empty or malformed"));
    login->password = memory_copy_string(password);
    if (!login->password)
        return login_refuse(login, refusal_out_of_memory());

    Buffer *out = login->streams->to_server;
    size_t mark = wire_begin(out, CLIENT_PASSWORD);
    if (login->request == REQUEST_SASL)
        return end_answer(login, mark, write_scram_first(login, out), STEP_SCRAM_BEGUN);
    if (login->request == REQUEST_MD5)
        return end_answer(login, mark, write_md5(login, out), STEP_ANSWERED);
    wire_write_string(out, password);
    return end_answer(login, mark, true, STEP_ANSWERED);
}

LoginStatus password_prove(Login *login)
{
    Buffer *out = login->streams->to_server;
    size_t mark = wire_begin(out, CLIENT_PASSWORD);
    return end_answer(login, mark, scram_write_proof(&login->scram, out), STEP_SCRAM_PROVED);
}
