#include "proxy/ports.h"

#include <xxhash.h>

#include "base/log.h"
#include "proxy/net/endpoint.h"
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

static uint64_t serving_name(const Ports *ports, const Addresses *upstreams)
{
    uint64_t name = claim_name(CLAIM_SERVING, &ports->listen);
    for (size_t i = 0; i < upstreams->count; i++)
        name = claim_name(name, &upstreams->items[i]);
    return name;
}

static void share_out_inherited(const Ports *ports, ListenerOptions *client, ListenerOptions *admin)
{
    for (size_t i = 0; i < ports->inherited.count; i++) {
        int fd = ports->inherited.items[i].fd;
        bool is_admin = ports->inherited.items[i].is_named_admin ||
                        (socket_stands_for(fd, &ports->admin) && !socket_stands_for(fd, &ports->listen));
        ListenerOptions *heir = is_admin ? admin : client;
        heir->inherited[heir->inherited_count++] = fd;
    }
}

bool ports_open(Ports *ports, uv_loop_t *loop, const Settings *settings, char error[CONFIG_MAX_ERROR])
{
    ports->listen = settings->listen;
    ports->admin = settings->admin;
    Refusal refusal = refusal_out_of_descriptors();
    refusal_write(&refusal, &ports->apology);
    if (ports->apology.failed)
        buffer_free(&ports->apology);

    bool is_successor = claim_held_elsewhere(serving_name(ports, &settings->upstreams), NULL);
    bool inherits_admin =
        claim_held_elsewhere(claim_name(is_successor ? CLAIM_PRESENT : CLAIM_LEAVING, &ports->admin), NULL);
    ListenerOptions admin = {&ports->admin, inherits_admin, .on_accept = ports->on_admin,
                             .owner = ports->owner};
    ListenerOptions client = {&ports->listen, is_successor, buffer_bytes(&ports->apology),
                              .on_accept = ports->on_client, .owner = ports->owner};
    share_out_inherited(ports, &client, &admin);
    /* The client port comes last: whoever waits for it then finds both, and no client meets a failed start.
     */
    ports->admin_listener = listener_open(loop, &admin, error);
    ports->client_listener = ports->admin_listener ? listener_open(loop, &client, error) : NULL;
    if (!ports->client_listener)
        return false;
    ports_set_upstream(ports, &settings->upstreams);
    claim_take(&ports->present, claim_name(CLAIM_PRESENT, &ports->admin));
    if (is_successor)
        log_line(LOG_WARNING,
                 "another pgkeyset has the same listen and upstream: send it SIGTERM to complete "
                 "the takeover");
    return true;
}

void ports_set_upstream(Ports *ports, const Addresses *upstreams)
{
    if (ports->client_listener)
        claim_take(&ports->serving, serving_name(ports, upstreams));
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
