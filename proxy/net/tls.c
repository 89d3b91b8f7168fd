#include "proxy/net/tls.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <pthread.h>

#include "base/memory.h"

struct Tls {
    SSL *ssl;
    Bytes input; /* these two are set for the length of one call into OpenSSL */
    Buffer *output;
    const char *failure;
    bool established; /* kept, since OpenSSL's own flag drops again during a key update */
};

static const unsigned char protocols[] = "\x0apostgresql"; /* in ALPN's form: a length, then the name */

static BIO_METHOD *bio_method;

static int bio_read(BIO *bio, char *data, size_t room, size_t *size)
{
    Tls *tls = BIO_get_data(bio);
    Bytes bytes = bytes_take(&tls->input, room);
    BIO_clear_retry_flags(bio);
    *size = bytes.size;
    if (bytes.size == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(data, bytes.data, bytes.size);
    return 1;
}

static int bio_write(BIO *bio, const char *data, size_t size, size_t *written)
{
    Tls *tls = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    buffer_append(tls->output, (Bytes){data, size});
    *written = size;
    return !tls->output->failed;
}

static long bio_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void define_bio_method(void)
{
    bio_method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "bytes");
    if (!bio_method)
        return;
    BIO_meth_set_read_ex(bio_method, bio_read);
    BIO_meth_set_write_ex(bio_method, bio_write);
    BIO_meth_set_ctrl(bio_method, bio_control);
}

/* The first cause in this thread's error queue, which it empties. */
static const char *take_error(void)
{
    unsigned long code = ERR_peek_error();
    const char *text =
        ERR_SYSTEM_ERROR(code) ? strerrordesc_np(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    ERR_clear_error();
    return text ? text : "unknown TLS error";
}

static TlsContext *fail_to_load(TlsContext *context, const Config *config, const char *key, const char *value,
                                const char *cure, char *error)
{
    char cause[CONFIG_MAX_ERROR];
    snprintf(cause, sizeof cause, "cannot use %s = %s: %s; %s", key, value, take_error(), cure);
    config_blame(config, key, cause, error);
    SSL_CTX_free(context);
    return NULL;
}

static TlsContext *new_context(const SSL_METHOD *method, char *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, define_bio_method);
    TlsContext *context = bio_method ? SSL_CTX_new(method) : NULL;
    if (!context) {
        snprintf(error, CONFIG_MAX_ERROR, "cannot set up TLS: %s", take_error());
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    return context;
}

static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *size,
                           const unsigned char *offered, unsigned offered_size, void *unused)
{
    (void)ssl, (void)unused;
    int found = SSL_select_next_proto((unsigned char **)chosen, size, protocols, sizeof protocols - 1,
                                      offered, offered_size);
    return found == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

TlsContext *tls_context_for_clients(const Config *config, char error[CONFIG_MAX_ERROR])
{
    const Settings *settings = config_settings(config);
    static char no_passphrase[] = ""; /* without one, OpenSSL would prompt on the terminal */
    TlsContext *context = new_context(TLS_server_method(), error);
    if (!context)
        return NULL;
    SSL_CTX_set_default_passwd_cb_userdata(context, no_passphrase);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    if (SSL_CTX_use_certificate_chain_file(context, settings->tls_cert) != 1)
        return fail_to_load(context, config, "tls_cert", settings->tls_cert,
                            "it must be a readable PEM certificate", error);
    if (SSL_CTX_use_PrivateKey_file(context, settings->tls_key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return fail_to_load(context, config, "tls_key", settings->tls_key,
                            "it must be the readable PEM key of tls_cert, without a passphrase", error);
    return context;
}

TlsContext *tls_context_for_upstream(const Config *config, char error[CONFIG_MAX_ERROR])
{
    const char *roots = config_settings(config)->upstream_ca;
    TlsContext *context = new_context(TLS_client_method(), error);
    if (!context || !roots)
        return context;
    int loaded = strcmp(roots, "system") == 0 ? SSL_CTX_set_default_verify_paths(context)
                                              : SSL_CTX_load_verify_file(context, roots);
    if (loaded != 1)
        return fail_to_load(context, config, "upstream_ca", roots, "it must be a readable PEM certificate",
                            error);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    return context;
}

void tls_context_free(TlsContext *context)
{
    SSL_CTX_free(context);
}

static Tls *new_tls(TlsContext *context)
{
    Tls *tls = memory_new(sizeof *tls);
    if (!tls)
        return NULL;
    tls->ssl = SSL_new(context);
    BIO *bio = tls->ssl ? BIO_new(bio_method) : NULL;
    if (!bio) {
        tls_free(tls);
        return NULL;
    }
    BIO_set_data(bio, tls);
    BIO_set_init(bio, 1);
    SSL_set_bio(tls->ssl, bio, bio);
    return tls;
}

static bool is_ip_address(const char *host)
{
    struct in6_addr address;
    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

Tls *tls_accept(TlsContext *context)
{
    Tls *tls = new_tls(context);
    if (tls)
        SSL_set_accept_state(tls->ssl);
    return tls;
}

Tls *tls_connect(TlsContext *context, const char *host)
{
    Tls *tls = new_tls(context);
    if (!tls)
        return NULL;
    SSL_set_connect_state(tls->ssl);
    if (SSL_set_alpn_protos(tls->ssl, protocols, sizeof protocols - 1) != 0 ||
        (!is_ip_address(host) && SSL_set_tlsext_host_name(tls->ssl, host) != 1)) {
        tls_free(tls);
        return NULL;
    }
    return tls;
}

void tls_free(Tls *tls)
{
    if (!tls)
        return;
    SSL_free(tls->ssl);
    memory_free(tls);
}

static void note_failure(Tls *tls)
{
    tls->failure = take_error();
    if (tls_certificate_was_rejected(tls))
        tls->failure = X509_verify_cert_error_string(SSL_get_verify_result(tls->ssl));
}

TlsStatus tls_unseal(Tls *tls, Bytes sealed, char *plain, size_t *size, Buffer *reply)
{
    *size = 0;
    if (tls->failure)
        return TLS_FAILED;
    if (ERR_peek_error()) /* another connection's error would be taken for this one's */
        ERR_clear_error();
    tls->input = sealed;
    tls->output = reply;
    size_t room = sealed.size + TLS_MAX_RECORD;
    for (size_t got; SSL_read_ex(tls->ssl, plain + *size, room - *size, &got);) {
        *size += got;
        tls->established = true;
        if (tls->input.size == 0 && !SSL_has_pending(tls->ssl))
            return TLS_OPEN;
    }
    tls->established = tls->established || SSL_is_init_finished(tls->ssl);
    switch (SSL_get_error(tls->ssl, 0)) {
    case SSL_ERROR_WANT_READ:
        return TLS_OPEN;
    case SSL_ERROR_ZERO_RETURN:
        return TLS_CLOSED;
    default:
        note_failure(tls);
        return TLS_FAILED;
    }
}

bool tls_seal(Tls *tls, Bytes plain, Buffer *sealed)
{
    if (tls->failure || !tls_is_established(tls))
        return false;
    tls->output = sealed;
    size_t written;
    if (!SSL_write_ex(tls->ssl, plain.data, plain.size, &written))
        note_failure(tls);
    return !tls->failure;
}

void tls_say_goodbye(Tls *tls, Buffer *sealed)
{
    tls->output = sealed;
    if (!tls->failure && tls_is_established(tls) && !(SSL_get_shutdown(tls->ssl) & SSL_SENT_SHUTDOWN))
        SSL_shutdown(tls->ssl);
}

const char *tls_failure(const Tls *tls)
{
    return tls->failure;
}

bool tls_certificate_was_rejected(const Tls *tls)
{
    return SSL_get_verify_mode(tls->ssl) != SSL_VERIFY_NONE && SSL_get_verify_result(tls->ssl) != X509_V_OK;
}

bool tls_is_established(const Tls *tls)
{
    return tls->established;
}

bool tls_agreed_on_postgresql(const Tls *tls)
{
    const unsigned char *name;
    unsigned size;
    SSL_get0_alpn_selected(tls->ssl, &name, &size);
    return size > 0;
}

static bool names_an_ip_address(const X509 *certificate)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    bool found = false;
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++)
        found = found || sk_GENERAL_NAME_value(names, i)->type == GEN_IPADD;
    GENERAL_NAMES_free(names);
    return found;
}

bool tls_peer_is_named(const Tls *tls, const char *host)
{
    X509 *certificate = SSL_get0_peer_certificate(tls->ssl);
    if (!certificate)
        return false;
    unsigned flags = X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS;
    if (is_ip_address(host)) {
        if (X509_check_ip_asc(certificate, host, 0) == 1)
            return true;
        /* As in libpq, the address may be spelled as a DNS name or, failing any address, as the subject. */
        flags = X509_CHECK_FLAG_NO_WILDCARDS |
                (names_an_ip_address(certificate) ? X509_CHECK_FLAG_NEVER_CHECK_SUBJECT
                                                  : X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT);
    }
    return X509_check_host(certificate, host, 0, flags, NULL) == 1;
}

TlsBinding tls_binding(const Tls *tls)
{
    TlsBinding binding = {0};
    if (!tls)
        return binding;
    X509 *certificate =
        SSL_is_server(tls->ssl) ? SSL_get_certificate(tls->ssl) : SSL_get0_peer_certificate(tls->ssl);
    int algorithm;
    if (!certificate || !X509_get_signature_info(certificate, &algorithm, NULL, NULL, NULL))
        return binding;
    const EVP_MD *digest =
        EVP_get_digestbynid(algorithm == NID_md5 || algorithm == NID_sha1 ? NID_sha256 : algorithm);
    unsigned size;
    if (digest && X509_digest(certificate, digest, (unsigned char *)binding.data, &size))
        binding.size = size;
    return binding;
}
