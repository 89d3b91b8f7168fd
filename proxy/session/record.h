/* What the log says of one client. Private to this folder. */
#pragma once

#include "proxy/session/session.h"

/* Logs and counts what the proxy itself has refused. */
void record_refusal(const Session *session, const Refusal *refusal);

/* libpq under sslmode=prefer answers a refusal over TLS by coming back without it, and tells nobody. The
 * first notes such a refusal, and the second warns when a plain login that follows one is accepted. */
void record_refusal_over_tls(const Session *session);
void record_acceptance(const Session *session, const Address *upstream);

/* `sqlstate` is that of the server's error, or empty if the client gave up. */
void record_failed_login(const Session *session, const char *sqlstate);

/* Under log_connections. */
void record_login(Session *session);
void record_end(const Session *session);
