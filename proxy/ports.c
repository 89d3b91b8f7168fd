#include "proxy/ports.h"

#include <xxhash.h>

#include "base/log.h"
#include "proxy/wire/refusal.h"

typedef enum {
    CLAIM_SERVING = 1,
    CLAIM_PRESENT,
    CLAIM_LEAVING,
} ClaimKind;

static uint64_t claim_name(uint64_t seed, const Address *address)
{
    char text[CONFIG_MAX_ADDRESS];
    address_text(address, text);
    return XXH64(text, strlen(text), seed);
}

static uint64_t serving_name(const Ports *ports, const Address *upstream)
{
    return claim_name(claim_name(CLAIM_SERVING, &ports->listen), upstream);
}

bool ports_open(Ports *ports, uv_loop_t *loop, const Settings *settings, char error[CONFIG_MAX_ERROR])
{
    ports->listen = settings->listen;
    ports->admin = settings->admin;
    Refusal refusal = refusal_out_of_descriptors();
    refusal_write(&refusal, &ports->apology);
    if (ports->apology.failed)
        buffer_free(&ports->apology);

    bool is_successor = claim_held_elsewhere(serving_name(ports, &settings->upstream), NULL);
    bool inherits_admin =
        claim_held_elsewhere(claim_name(is_successor ? CLAIM_PRESENT : CLAIM_LEAVING, &ports->admin), NULL);
    ListenerOptions admin = {&ports->admin, inherits_admin, {0}, ports->on_admin, ports->owner};
    ListenerOptions client = {&ports->listen, is_successor, buffer_bytes(&ports->apology), ports->on_client,
                              ports->owner};
    /* The client port comes last: whoever waits for it then finds both, and no client meets a failed start.
     */
    ports->admin_listener = listener_open(loop, &admin, error);
    ports->client_listener = ports->admin_listener ? listener_open(loop, &client, error) : NULL;
    if (!ports->client_listener)
        return false;
    ports_set_upstream(ports, &settings->upstream);
    claim_take(&ports->present, claim_name(CLAIM_PRESENT, &ports->admin));
    if (is_successor)
        log_line(LOG_WARNING,
                 "another pgkeyset has the same listen and upstream: send it SIGTERM to complete "
                 "the takeover");
    return true;
}

void ports_set_upstream(Ports *ports, const Address *upstream)
{
    if (ports->client_listener)
        claim_take(&ports->serving, serving_name(ports, upstream));
}

static void retire(Listener **listener)
{
    if (*listener)
        listener_accept_waiting(*listener);
    listener_close(*listener);
    *listener = NULL;
}

void ports_give_way(Ports *ports)
{
    if (ports->client_listener)
        claim_take(&ports->leaving, claim_name(CLAIM_LEAVING, &ports->admin));
    retire(&ports->client_listener);
    claim_drop(&ports->serving);
    if (ports->admin_listener &&
        claim_held_elsewhere(claim_name(CLAIM_PRESENT, &ports->admin), &ports->present)) {
        retire(&ports->admin_listener);
        claim_drop(&ports->present);
        claim_drop(&ports->leaving);
        log_line(LOG_INFO, "the admin port has passed to the new process");
    }
}

void ports_close(Ports *ports)
{
    listener_close(ports->client_listener);
    listener_close(ports->admin_listener);
    ports->client_listener = ports->admin_listener = NULL;
    claim_drop(&ports->serving);
    claim_drop(&ports->present);
    claim_drop(&ports->leaving);
    buffer_free(&ports->apology);
}
