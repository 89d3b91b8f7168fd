/* A login, from the startup packet's arrival upstream to AuthenticationOk. No sockets.
 *
 * Nothing of the client's reaches the server meanwhile but its answers to challenges: a statement sent behind
 * the startup packet must not run if the proxy then refuses the login.
 */
#pragma once

#include "conf/config.h"
#include "proxy/net/tls.h"
#include "proxy/wire/refusal.h"

enum {
    LOGIN_MAX_MESSAGE = 65535 + 5, /* PostgreSQL's limit on a token, and the message's head */
};

typedef struct {
    AuthMode mode;
    const char *user; /* must outlive the login */
    bool allow_passwordless;
    bool client_tls, client_is_unix;
    bool upstream_tls, upstream_is_local;
    TlsBinding client_binding, upstream_binding;
    bool was_negotiated; /* an earlier attempt has sent the client NegotiateProtocolVersion */
} LoginTerms;

/* Input is consumed a whole message at a time, and output is appended. */
typedef struct {
    Buffer *from_client, *from_server;
    Buffer *to_client, *to_server;
} LoginStreams;

typedef enum {
    LOGIN_NEEDS_SERVER,
    LOGIN_NEEDS_CLIENT,
    LOGIN_NEEDS_KEY,    /* call login_derive_key, then advance again */
    LOGIN_ACCEPTED,     /* the input that is left belongs to the exchange */
    LOGIN_NOT_ADMITTED, /* pg_hba.conf has no place for the connection. The error is in `from_server` alone */
    LOGIN_OVER,         /* the server's error was passed on, or the client has given up */
    LOGIN_REFUSED,      /* see login_refusal */
} LoginStatus;

typedef struct Login Login;

Login *login_new(const LoginTerms *terms);

/* Wipes the password. Accepts NULL. */
void login_free(Login *login);

LoginStatus login_advance(Login *login, const LoginStreams *streams);

/* Too slow for an event loop. Any thread may call it while no other uses the login. */
void login_derive_key(Login *login);

const Refusal *login_refusal(const Login *login);
bool login_was_negotiated(const Login *login);

/* The SQLSTATE of the server's error, or "" if it has sent none. */
const char *login_rejection(const Login *login);
