#include "proxy/service.h"

#include <signal.h>
#include <stdlib.h>

#include "base/log.h"
#include "proxy/admin/admin.h"
#include "proxy/ports.h"
#include "proxy/probe.h"
#include "proxy/system.h"
#include "proxy/worker.h"

enum {
    DRAIN_CHECK_MS = 10,
};

static const int handled_signals[] = {SIGHUP, SIGTERM, SIGINT};

struct Service {
    const ConfigSource *source;
    Setup *setup;
    Commons commons;
    uv_loop_t loop;
    uv_signal_t signals[COUNT_OF(handled_signals)];
    uv_timer_t drain_timer;
    uv_work_t pool_start;
    uint64_t drain_deadline;
    bool is_draining;
    Ports ports;
    Admin *admin;
    Probe probe;
    Worker *workers[CONFIG_MAX_WORKERS];
    size_t worker_count, last_worker;
    uint64_t reloads, reload_failures;
    int64_t started_at;
};

static size_t load_of(const Service *service, size_t worker)
{
    return sessions_count(worker_sessions(service->workers[worker]));
}

/* The worker with the fewest clients gets it; equals take turns. */
static void on_client(void *owner, int fd)
{
    Service *service = owner;
    size_t best = (service->last_worker + 1) % service->worker_count;
    for (size_t i = 0; i < service->worker_count; i++) {
        if (load_of(service, i) < load_of(service, best))
            best = i;
    }
    service->last_worker = best;
    worker_hand_over(service->workers[best], fd);
}

static void on_admin(void *owner, int fd)
{
    Service *service = owner;
    admin_accept(service->admin, fd);
}

static void on_drain_check(uv_timer_t *timer)
{
    Service *service = timer->data;
    ports_give_way(&service->ports);
    size_t clients = 0;
    for (size_t i = 0; i < service->worker_count; i++)
        clients += load_of(service, i);
    if (clients > 0 && uv_now(&service->loop) < service->drain_deadline)
        return;
    if (clients > 0)
        log_line(LOG_WARNING, "ending %zu busy connections", clients);
    uv_timer_stop(timer);
    uv_stop(&service->loop);
}

static void service_shutdown(Service *service)
{
    if (service->is_draining)
        return;
    service->is_draining = true;
    system_notify("STOPPING=1");
    ports_give_way(&service->ports);
    for (size_t i = 0; i < service->worker_count; i++)
        worker_drain(service->workers[i]);
    log_line(LOG_INFO, "draining: open transactions may finish");
    service->drain_deadline =
        uv_now(&service->loop) + (uint64_t)service->setup->settings->shutdown_timeout_ms;
    uv_timer_start(&service->drain_timer, on_drain_check, DRAIN_CHECK_MS, DRAIN_CHECK_MS);
}

static void name_restart_settings(const Service *service, char *message)
{
    const Settings *settings = service->setup->settings;
    const SealKeys *keys = &service->setup->store_keys;
    const struct {
        const char *key;
        bool differs;
    } fixed[] = {
        {"listen", !address_equal(&settings->listen, &service->ports.listen)},
        {"admin", !address_equal(&settings->admin, &service->ports.admin)},
        {"workers", (size_t)settings->workers != service->worker_count},
        {"cursor_store_secret_file", settings->cursor_store_secret_file &&
                                         memcmp(keys, &service->commons.fleet.keys, sizeof *keys) != 0}};
    *message = '\0';
    for (size_t i = 0; i < COUNT_OF(fixed); i++) {
        size_t size = strlen(message);
        if (fixed[i].differs)
            snprintf(message + size, CONFIG_MAX_ERROR - size, "%s %s",
                     size ? "," : "a restart is needed to change", fixed[i].key);
    }
}

static Setup *load_again(const Service *service, char *error)
{
    Setup *setup = setup_load(service->source, error);
    /* The file may have moved `admin` to a local address, but the open port is still the old one. */
    if (setup && !setup->settings->admin_password && !address_is_local(&service->ports.admin)) {
        snprintf(error, CONFIG_MAX_ERROR, "admin_password is needed until a restart moves the admin port");
        setup_release(setup);
        return NULL;
    }
    return setup;
}

static void adopt(Service *service, Setup *setup)
{
    setup_release(service->setup);
    service->setup = setup;
    store_set_limit(service->commons.store, (size_t)setup->settings->cursor_memory);
    system_raise_file_limit(setup->settings);
    ports_set_upstream(&service->ports, &setup->settings->upstreams);
    log_set_level(setup->settings->log_level);
    probe_forget(&service->probe);
    admin_wake(service->admin);
    for (size_t i = 0; i < service->worker_count; i++)
        worker_configure(service->workers[i], setup);
}

static bool service_reload(Service *service, char message[CONFIG_MAX_ERROR])
{
    if (!service->is_draining)
        system_notify_reloading();
    Setup *setup = load_again(service, message);
    if (setup) {
        adopt(service, setup);
        name_restart_settings(service, message);
        service->reloads++;
        log_line(*message ? LOG_WARNING : LOG_INFO, "reloaded%s%s", *message ? ", but " : "", message);
    } else {
        service->reload_failures++;
        log_line(LOG_ERROR, "reload failed, and the old configuration stays: %s", message);
    }
    if (!service->is_draining)
        system_notify("READY=1");
    return setup != NULL;
}

static void on_signal(uv_signal_t *handle, int number)
{
    Service *service = handle->data;
    char message[CONFIG_MAX_ERROR];
    if (number == SIGHUP)
        service_reload(service, message);
    else if (number == SIGINT && service->is_draining)
        service->drain_deadline = 0;
    else
        service_shutdown(service);
}

static void watch_signals(Service *service)
{
    signal(SIGPIPE, SIG_IGN);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        uv_signal_init(&service->loop, &service->signals[i]);
        service->signals[i].data = service;
        uv_signal_start(&service->signals[i], on_signal, handled_signals[i]);
    }
}

static void mask_signals(int how)
{
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
        sigaddset(&set, handled_signals[i]);
    pthread_sigmask(how, &set, NULL);
}

static void do_nothing(uv_work_t *work)
{
    (void)work;
}

static bool start_workers(Service *service)
{
    mask_signals(SIG_BLOCK); /* the threads inherit this */
    /* libuv starts its pool at the first use and aborts if it cannot, so no client may be the first. */
    uv_queue_work(&service->loop, &service->pool_start, do_nothing, NULL);
    while (service->worker_count < (size_t)service->setup->settings->workers) {
        Worker *worker = worker_start(&service->commons, service->setup, (int)service->worker_count);
        if (!worker)
            return false;
        service->workers[service->worker_count++] = worker;
    }
    mask_signals(SIG_UNBLOCK);
    return true;
}

static Config *service_config(Service *service)
{
    return service->setup->config;
}

static CursorStoreStatus fleet_status(const Service *service)
{
    const Fleet *fleet = &service->commons.fleet;
    return (CursorStoreStatus){
        .configured = service->setup->settings->cursor_store != NULL,
        .ok = atomic_load(&fleet->healthy) == service->worker_count,
        .hits = atomic_load(&fleet->hits),
        .misses = atomic_load(&fleet->misses),
        .rejected = atomic_load(&fleet->rejected),
        .writes = atomic_load(&fleet->writes),
        .dropped = atomic_load(&fleet->dropped),
        .timeouts = atomic_load(&fleet->timeouts),
        .failures = atomic_load(&fleet->failures),
    };
}

static ServiceStatus service_status(Service *service)
{
    const Commons *commons = &service->commons;
    return (ServiceStatus){
        .connections = atomic_load(&commons->connections),
        .accepted = atomic_load(&commons->accepted),
        .refused = atomic_load(&commons->refused),
        .cancel_requests = atomic_load(&commons->cancel_requests),
        .upstream_failures = atomic_load(&commons->upstream_failures),
        .reloads = service->reloads,
        .reload_failures = service->reload_failures,
        .started_at = (uint64_t)service->started_at,
        .draining = service->is_draining,
        .upstream_ok = !atomic_load(&commons->upstream_failed),
        .cursor_store = fleet_status(service),
    };
}

static Readiness service_readiness(Service *service)
{
    return probe_ask(&service->probe, service->setup);
}

static void on_verdict(void *owner)
{
    const Service *service = owner;
    admin_wake(service->admin);
}

static void service_list_clients(Service *service, Buffer *clients)
{
    for (size_t i = 0; i < service->worker_count; i++)
        sessions_list(worker_sessions(service->workers[i]), clients);
}

static Admin *start_admin(Service *service)
{
    AdminHost host = {.service = service,
                      .stats = service->commons.stats,
                      .store = service->commons.store,
                      .config = service_config,
                      .status = service_status,
                      .readiness = service_readiness,
                      .list_clients = service_list_clients,
                      .reload = service_reload,
                      .shutdown = service_shutdown};
    return admin_start(&service->loop, &host);
}

static bool start(Service *service, char *error)
{
    const Settings *settings = service->setup->settings;
    Commons *commons = &service->commons;
    commons->fleet.has_keys = settings->cursor_store_secret_file != NULL;
    commons->fleet.keys = service->setup->store_keys;
    if (commons->fleet.has_keys) /* the names of cursors must be equal on all proxies */
        digest_share_secret(commons->fleet.keys.for_digests);
    commons->store = store_new((size_t)settings->cursor_memory);
    commons->stats = stats_new();
    service->probe =
        (Probe){.loop = &service->loop, .commons = commons, .on_verdict = on_verdict, .owner = service};
    if (commons->store && commons->stats && start_workers(service))
        service->admin = start_admin(service);
    if (!service->admin) {
        snprintf(error, CONFIG_MAX_ERROR, "cannot start: out of memory, threads or file descriptors");
        return false;
    }
    if (!ports_open(&service->ports, &service->loop, settings, error))
        return false;
    char listen[CONFIG_MAX_ADDRESS], upstreams[CONFIG_MAX_ERROR], admin[CONFIG_MAX_ADDRESS];
    log_line(LOG_INFO, "pgkeyset " PGKEYSET_VERSION " is listening on %s, upstream %s, admin %s",
             address_text(&settings->listen, listen),
             addresses_text(&settings->upstreams, upstreams, sizeof upstreams),
             address_text(&settings->admin, admin));
    if (service->ports.inherited.count > 0)
        log_line(LOG_INFO, "sockets inherited through LISTEN_FDS: %zu", service->ports.inherited.count);
    system_notify("READY=1");
    return true;
}

static void stop(Service *service)
{
    mask_signals(SIG_BLOCK); /* closing the handles restores the default action, which is to die */
    ports_close(&service->ports);
    probe_close(&service->probe);
    admin_stop(service->admin);
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
        uv_close((uv_handle_t *)&service->signals[i], NULL);
    uv_close((uv_handle_t *)&service->drain_timer, NULL);
    uv_run(&service->loop, UV_RUN_DEFAULT);
    uv_loop_close(&service->loop);
    for (size_t i = 0; i < service->worker_count; i++)
        worker_stop(service->workers[i]);
    store_free(service->commons.store);
    stats_free(service->commons.stats);
}

static bool serve(Service *service, char *error)
{
    log_set_level(service->setup->settings->log_level);
    if (!system_inherit_sockets(&service->ports.inherited, error))
        return false;
    system_raise_file_limit(service->setup->settings);
    int failure = uv_loop_init(&service->loop);
    if (failure) {
        snprintf(error, CONFIG_MAX_ERROR, "cannot start: %s", uv_strerror(failure));
        return false;
    }
    watch_signals(service);
    uv_timer_init(&service->loop, &service->drain_timer);
    service->drain_timer.data = service;
    bool has_started = start(service, error);
    if (has_started)
        uv_run(&service->loop, UV_RUN_DEFAULT);
    stop(service);
    return has_started;
}

int service_run(const ConfigSource *source)
{
    Service service = {.source = source,
                       .ports = {.on_client = on_client, .on_admin = on_admin, .owner = &service},
                       .started_at = time(NULL)};
    char error[CONFIG_MAX_ERROR];
    service.setup = setup_load(source, error);
    bool has_served = service.setup && serve(&service, error);
    setup_release(service.setup);
    log_line(has_served ? LOG_INFO : LOG_ERROR, "%s", has_served ? "stopped" : error);
    return has_served ? EXIT_SUCCESS : EXIT_FAILURE;
}

bool service_check(const ConfigSource *source, char error[CONFIG_MAX_ERROR])
{
    Setup *setup = setup_load(source, error);
    bool is_valid = setup != NULL;
    setup_release(setup);
    return is_valid;
}
