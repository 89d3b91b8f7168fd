/* A Config with the certificates and the secret that it names, as loaded at one moment. Any thread may read
 * it. */
#pragma once

#include <stdatomic.h>

#include "proxy/net/tls.h"
#include "rewrite/share/seal.h"

typedef struct {
    Config *config;
    const Settings *settings;
    TlsContext *client_tls;   /* NULL if TLS is not offered */
    TlsContext *upstream_tls; /* NULL if TLS is not used */
    SealKeys store_keys;      /* zeroed without cursor_store_secret_file */
    atomic_int references;
} Setup;

/* A Setup with one reference, or NULL and the cause in `error`. */
Setup *setup_load(const ConfigSource *source, char error[CONFIG_MAX_ERROR]);
Setup *setup_retain(Setup *setup);

/* Accepts NULL. */
void setup_release(Setup *setup);
