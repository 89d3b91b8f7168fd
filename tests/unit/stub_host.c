#include "tests/unit/stub_host.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

struct Service {
    Config *config;
};

static Config *current_config(Service *service)
{
    return service->config;
}

static ServiceStatus current_status(Service *service)
{
    (void)service;
    return (ServiceStatus){.upstream_ok = true};
}

static Readiness always_ready(Service *service)
{
    (void)service;
    return READINESS_READY;
}

static void list_clients(Service *service, Buffer *clients)
{
    (void)service;
    ClientInfo client = {.id = 1, .address = "::1", .user = "caf\xe9", .state = "idle"};
    buffer_append(clients, (Bytes){(const char *)&client, sizeof client});
}

static bool fail_to_reload(Service *service, char message[CONFIG_MAX_ERROR])
{
    (void)service;
    snprintf(message, CONFIG_MAX_ERROR, "f:1: unknown key \xff");
    return false;
}

static void keep_running(Service *service)
{
    (void)service;
}

AdminHost stub_host_new(const char *file)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){.file = "f"}, bytes_of(file), error);
    AdminHost host = {.service = memory_new(sizeof(Service)),
                      .stats = stats_new(),
                      .store = store_new(1 << 20),
                      .config = current_config,
                      .status = current_status,
                      .readiness = always_ready,
                      .list_clients = list_clients,
                      .reload = fail_to_reload,
                      .shutdown = keep_running};
    if (!config || !host.service || !host.stats || !host.store)
        abort();
    host.service->config = config;
    return host;
}

void stub_host_free(AdminHost *host)
{
    stats_free(host->stats);
    store_free(host->store);
    config_release(host->service->config);
    memory_free(host->service);
}
