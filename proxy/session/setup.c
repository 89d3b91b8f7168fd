#include "proxy/session/setup.h"

#include <stdio.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "conf/ini_file.h"

enum {
    MAX_SECRET = 16 * 1024,
};

/* Any bytes will do. Line ends at the end do not count, since tools differ in whether they add one. */
static void read_secret(Reading *reading, const char *path, SealKeys *keys)
{
    Buffer content = {0};
    struct stat status;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode)) /* a pipe would stall a reload */
        reading_fail(reading, "it is not a regular file");
    else
        ini_file_load(reading, path, &content);
    Bytes secret = buffer_bytes(&content);
    while (secret.size > SEAL_MIN_SECRET &&
           (secret.data[secret.size - 1] == '\n' || secret.data[secret.size - 1] == '\r'))
        secret.size--;
    if (secret.size < SEAL_MIN_SECRET || secret.size > MAX_SECRET)
        reading_fail(reading, "it must hold from %d to %d bytes, as `openssl rand -hex 32` writes",
                     SEAL_MIN_SECRET, MAX_SECRET);
    else if (!seal_derive_keys(secret, keys))
        reading_fail(reading, "OpenSSL cannot derive keys from it");
    buffer_free(&content);
}

static bool load_store_keys(Setup *setup, char *error)
{
    const Settings *settings = setup->settings;
    Reading reading = {0};
    char cause[2 * CONFIG_MAX_ERROR];
    if (settings->cursor_store && !settings->cursor_store_secret_file) {
        config_blame(setup->config, "cursor_store",
                     "cursor_store needs cursor_store_secret_file, with the same secret on all proxies",
                     error);
        return false;
    }
    if (settings->cursor_store_secret_file)
        read_secret(&reading, settings->cursor_store_secret_file, &setup->store_keys);
    if (!reading.cause[0])
        return true;
    snprintf(cause, sizeof cause, "cursor_store_secret_file: %s", reading.cause);
    config_blame(setup->config, "cursor_store_secret_file", cause, error);
    return false;
}

static bool load_parts(Setup *setup, const ConfigSource *source, char *error)
{
    setup->config = config_load(source, error);
    if (!setup->config)
        return false;
    const Settings *settings = setup->settings = config_settings(setup->config);
    if (!load_store_keys(setup, error))
        return false;
    if (settings->tls_cert) {
        setup->client_tls = tls_context_for_clients(setup->config, error);
        if (!setup->client_tls)
            return false;
    }
    if (!settings_allow_any_tls(settings))
        return true;
    setup->upstream_tls = tls_context_for_upstream(setup->config, error);
    return setup->upstream_tls != NULL;
}

Setup *setup_load(const ConfigSource *source, char error[CONFIG_MAX_ERROR])
{
    Setup *setup = memory_new(sizeof *setup);
    if (!setup) {
        snprintf(error, CONFIG_MAX_ERROR, "out of memory");
        return NULL;
    }
    atomic_init(&setup->references, 1);
    if (load_parts(setup, source, error))
        return setup;
    setup_release(setup);
    return NULL;
}

Setup *setup_retain(Setup *setup)
{
    atomic_fetch_add(&setup->references, 1);
    return setup;
}

void setup_release(Setup *setup)
{
    if (!setup || atomic_fetch_sub(&setup->references, 1) > 1)
        return;
    tls_context_free(setup->client_tls);
    tls_context_free(setup->upstream_tls);
    config_release(setup->config);
    memory_free(setup);
}
