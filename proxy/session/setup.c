#include "proxy/session/setup.h"

#include <stdio.h>

#include "base/memory.h"

static bool load_parts(Setup *setup, const ConfigSource *source, char *error)
{
    setup->config = config_load(source, error);
    if (!setup->config)
        return false;
    const Settings *settings = setup->settings = config_settings(setup->config);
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
