/* TLS by OpenSSL, as bytes in and bytes out. No sockets. */
#pragma once

#include "base/buffer.h"
#include "conf/config.h"

enum {
    TLS_MAX_RECORD = 16384,
    TLS_MAX_BINDING = 64,
};

/* Certificates and policy, for any number of connections on any thread. */
typedef struct ssl_ctx_st TlsContext;

/* For offering TLS to clients, and for using it upstream. NULL comes with the cause in `error`. */
TlsContext *tls_context_for_clients(const Config *config, char error[CONFIG_MAX_ERROR]);
TlsContext *tls_context_for_upstream(const Config *config, char error[CONFIG_MAX_ERROR]);
void tls_context_free(TlsContext *context);

typedef struct Tls Tls;

/* A connection may outlive its context. NULL when out of memory. */
Tls *tls_accept(TlsContext *context);
Tls *tls_connect(TlsContext *context, const char *host);
void tls_free(Tls *tls);

typedef enum {
    TLS_OPEN,
    TLS_CLOSED,
    TLS_FAILED,
} TlsStatus;

/* Takes all of `sealed`, and drives the handshake. `plain` needs room for `sealed.size + TLS_MAX_RECORD`
 * bytes; `size` gets the number written. What must go to the peer is appended to `reply`. */
TlsStatus tls_unseal(Tls *tls, Bytes sealed, char *plain, size_t *size, Buffer *reply);

/* Both append to `sealed`. */
bool tls_seal(Tls *tls, Bytes plain, Buffer *sealed);
void tls_say_goodbye(Tls *tls, Buffer *sealed);

/* Why the connection failed: static text. */
const char *tls_failure(const Tls *tls);
bool tls_certificate_was_rejected(const Tls *tls);

bool tls_is_established(const Tls *tls);
bool tls_agreed_on_postgresql(const Tls *tls);
bool tls_peer_is_named(const Tls *tls, const char *host);

/* RFC 5929's tls-server-end-point: a hash of the accepting side's certificate. Empty without TLS. */
typedef struct {
    char data[TLS_MAX_BINDING];
    size_t size;
} TlsBinding;

TlsBinding tls_binding(const Tls *tls);
