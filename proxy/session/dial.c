#include "proxy/session/dial.h"

#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"
#include "proxy/net/endpoint.h"

enum {
    BUSY_RETRY_MS = 10,
};

typedef enum {
    DIAL_RESOLVING, /* the thread pool has `endpoints`, `count` and the lookup's errors */
    DIAL_CONNECTING,
    DIAL_ASKING, /* SSLRequest is sent */
    DIAL_SHAKING_HANDS,
    DIAL_OPENING, /* the packet is sent */
} DialState;

struct Dial {
    LinkSpace *space;
    Setup *setup;
    DialPlan plan;
    size_t upstream;
    DialCallback *callback;
    void *owner; /* NULL once the dial has ended */
    DialState state;
    uv_timer_t timer;
    uv_work_t lookup;
    int lookup_error, lookup_errno;
    Endpoint *endpoints; /* sized to fit: what a burst of logins takes is seldom returned to the system */
    size_t count, current;
    bool wants_tls;   /* in this attempt */
    uint64_t busy_ms; /* spent waiting for room in a Unix socket's backlog */
    Link *link;
    Buffer received;
    const char *cure, *what, *cause; /* of the latest failure; static, or the setup's */
};

static const char check_server[] = "Check that PostgreSQL is running, and that upstream names its address.";

static void attempt(uv_timer_t *timer);
static void look_up(Dial *dial);

static void on_closed(uv_handle_t *timer)
{
    Dial *dial = timer->data;
    setup_release(dial->setup);
    memory_free(dial->endpoints);
    buffer_free(&dial->received);
    memory_free(dial);
}

static void drop_link(Dial *dial)
{
    link_close(dial->link);
    dial->link = NULL;
}

void dial_cancel(Dial *dial)
{
    if (!dial)
        return;
    dial->owner = NULL;
    drop_link(dial);
    if (dial->state == DIAL_RESOLVING)
        uv_cancel((uv_req_t *)&dial->lookup); /* on_resolved comes either way */
    else
        uv_close((uv_handle_t *)&dial->timer, on_closed);
}

const Address *dial_address(const Dial *dial)
{
    return &dial->setup->settings->upstreams.items[dial->upstream];
}

static bool has_later_upstream(const Dial *dial)
{
    return dial->upstream + 1 < dial->plan.end;
}

static void hand_over(Dial *dial, Answer answer, bool has_ended)
{
    uv_close((uv_handle_t *)&dial->timer, on_closed);
    dial->callback(dial->owner,
                   &(Dialed){dial->link, dial->upstream, answer, buffer_bytes(&dial->received), has_ended},
                   NULL);
}

static void give_up(Dial *dial, Refusal refusal)
{
    drop_link(dial);
    uv_close((uv_handle_t *)&dial->timer, on_closed);
    dial->callback(dial->owner, NULL, &refusal);
}

static void leave_upstream(Dial *dial)
{
    char upstream[CONFIG_MAX_ADDRESS];
    bool is_last_of_several = !has_later_upstream(dial) && dial->upstream > dial->plan.first;
    Refusal refusal =
        refusal_of(SQLSTATE_CONNECTION_FAILURE, dial->cure, "cannot connect to upstream %s%s: %s%s",
                   address_text(dial_address(dial), upstream),
                   is_last_of_several ? ", nor to any before it" : "", dial->what, dial->cause);
    if (!has_later_upstream(dial)) {
        give_up(dial, refusal);
        return;
    }
    log_line(LOG_DEBUG, "%s; trying the next", refusal.cause);
    dial->upstream++;
    look_up(dial);
}

static void note_failure(Dial *dial, const char *cure, const char *what, const char *cause)
{
    dial->cure = cure;
    dial->what = what;
    dial->cause = cause;
}

static void schedule_attempt(Dial *dial, uint64_t delay_ms)
{
    drop_link(dial);
    uv_timer_start(&dial->timer, attempt, delay_ms, 0);
}

static void turn_to_address(Dial *dial, size_t address)
{
    dial->current = address;
    dial->busy_ms = 0;
    dial->wants_tls =
        dial->plan.mode != DIAL_PLAIN && settings_allow_tls(dial->setup->settings, dial->upstream);
    dial->state = DIAL_CONNECTING;
    schedule_attempt(dial, 0);
}

static void try_next_address(Dial *dial, const char *cure, const char *what, const char *cause)
{
    note_failure(dial, cure, what, cause);
    turn_to_address(dial, dial->current + 1);
}

static void on_address_timeout(uv_timer_t *timer)
{
    try_next_address(timer->data, check_server, "timed out", "");
}

static void fail_tls(Dial *dial, const char *cure, const char *what, const char *cause)
{
    if (dial->plan.mode == DIAL_TLS) {
        try_next_address(dial, cure, what, cause);
        return;
    }
    log_line(LOG_WARNING, "going upstream without TLS, as upstream_sslmode = prefer allows: %s%s", what,
             cause);
    dial->wants_tls = false;
    schedule_attempt(dial, 0);
}

static void send_packet(Dial *dial)
{
    dial->state = DIAL_OPENING;
    buffer_clear(&dial->received);
    link_write(dial->link, dial->plan.packet);
    link_watch(dial->link, true);
}

static void on_packet_answered(Dial *dial, LinkStatus status, Bytes data)
{
    bool has_ended = status != LINK_OPEN;
    if (!dial->plan.is_cancel)
        buffer_append(&dial->received, data);
    Answer answer = dial->plan.is_cancel && has_ended ? ANSWER_ACCEPTING
                                                      : startup_judge_answer(buffer_bytes(&dial->received));
    if (dial->received.failed)
        give_up(dial, refusal_out_of_memory());
    else if (answer == ANSWER_INCOMPLETE && !has_ended)
        link_watch(dial->link, true);
    else if (answer == ANSWER_INCOMPLETE)
        try_next_address(dial, check_server, "it closed the connection", "");
    else if (answer == ANSWER_ACCEPTING || !has_later_upstream(dial))
        hand_over(dial, answer, has_ended);
    else
        try_next_address(dial, check_server, "it does not accept connections", "");
}

static void on_connected(Dial *dial)
{
    /* The addresses of one name are taken for one server, which may be as slow as it likes. */
    if (!has_later_upstream(dial))
        uv_timer_stop(&dial->timer);
    int error = link_connect_error(dial->link);
    if (error) {
        try_next_address(dial, check_server, strerrordesc_np(error), "");
        return;
    }
    if (!dial->wants_tls) {
        send_packet(dial);
        return;
    }
    char request[STARTUP_HEAD_SIZE];
    store_u32(request, sizeof request);
    store_u32(request + 4, STARTUP_CODE_SSL);
    link_write(dial->link, (Bytes){request, sizeof request});
    dial->state = DIAL_ASKING;
    link_watch(dial->link, true);
}

static void on_handshake_progress(Dial *dial, LinkStatus status, Bytes data)
{
    const Settings *settings = dial->setup->settings;
    const char *host = dial_address(dial)->host;
    const Tls *tls = link_tls(dial->link);
    if (status != LINK_OPEN && tls_failure(tls) && tls_certificate_was_rejected(tls))
        fail_tls(dial, "Set upstream_ca to the authority that signed the server's certificate.",
                 "its certificate is not trusted: ", tls_failure(tls));
    else if (status != LINK_OPEN || data.size > 0)
        fail_tls(dial, "See the server's log. TLS 1.2 or later is needed.", "the TLS handshake failed: ",
                 tls_failure(tls) ? tls_failure(tls) : "the server broke it off");
    else if (!tls_is_established(tls))
        link_watch(dial->link, true);
    else if (settings->upstream_sslmode == SSLMODE_VERIFY_FULL && !tls_peer_is_named(tls, host))
        fail_tls(dial,
                 "Use a host name from the certificate in upstream, or set upstream_sslmode = verify-ca.",
                 "its certificate is not for ", host);
    else
        send_packet(dial);
}

static void start_tls(Dial *dial)
{
    Tls *tls = tls_connect(dial->setup->upstream_tls, dial_address(dial)->host);
    if (!tls) {
        give_up(dial, refusal_out_of_memory());
        return;
    }
    dial->state = DIAL_SHAKING_HANDS;
    on_handshake_progress(dial, link_start_tls(dial->link, tls, (Bytes){0}), (Bytes){0});
}

/* The answer is one byte. Whatever follows it could come from anyone on the way, so it is never shown. */
static void on_tls_answered(Dial *dial, LinkStatus status, Bytes answer)
{
    if (answer.size == 0 && status == LINK_OPEN)
        link_watch(dial->link, true);
    else if (answer.size == 0)
        try_next_address(dial, check_server, "it closed the connection", "");
    else if (bytes_are(answer, "S"))
        start_tls(dial);
    else if (bytes_are(answer, "N") && dial->plan.mode == DIAL_TLS_OR_PLAIN)
        send_packet(dial);
    else if (bytes_are(answer, "N"))
        try_next_address(dial, "Set ssl = on in PostgreSQL, or lower upstream_sslmode.",
                         "it does not offer TLS", "");
    else if (answer.data[0] == 'S')
        try_next_address(dial, "Check what lies between the proxy and the server.",
                         "it sent unencrypted data after agreeing to TLS", "");
    else
        try_next_address(dial, check_server, "it did not answer the request for TLS as PostgreSQL does", "");
}

static void on_link(void *owner, bool readable)
{
    Dial *dial = owner;
    if (dial->state == DIAL_CONNECTING) {
        on_connected(dial);
        return;
    }
    Bytes data = {0};
    LinkStatus status = readable ? link_read(dial->link, &data) : LINK_OPEN;
    if (dial->state == DIAL_ASKING)
        on_tls_answered(dial, status, data);
    else if (dial->state == DIAL_SHAKING_HANDS)
        on_handshake_progress(dial, status, data);
    else
        on_packet_answered(dial, status, data);
}

/* A socket that is connecting, or the negated errno. */
static int open_socket(const Endpoint *endpoint, int64_t keepalive_ms)
{
    int fd = endpoint_socket(endpoint);
    if (fd < 0)
        return -errno;
    endpoint_tune_socket(endpoint, fd, keepalive_ms);
    if (connect(fd, &endpoint->any, endpoint->size) == 0 || errno == EINPROGRESS)
        return fd;
    int error = errno;
    close(fd);
    return -error;
}

static void attempt(uv_timer_t *timer)
{
    Dial *dial = timer->data;
    if (dial->current == dial->count) {
        leave_upstream(dial);
        return;
    }
    dial->state = DIAL_CONNECTING;
    int fd = open_socket(&dial->endpoints[dial->current], dial->setup->settings->tcp_keepalive_ms);
    if (is_out_of_descriptors(-fd)) {
        give_up(dial, refusal_out_of_descriptors());
    } else if (fd == -EAGAIN && (!has_later_upstream(dial) || dial->busy_ms < dial->plan.patience_ms)) {
        dial->busy_ms += BUSY_RETRY_MS;
        schedule_attempt(dial, BUSY_RETRY_MS);
    } else if (fd < 0) {
        try_next_address(dial, check_server, strerrordesc_np(-fd), "");
    } else if (!(dial->link = link_new(dial->space, fd))) {
        give_up(dial, refusal_out_of_memory());
    } else {
        link_set_owner(dial->link, on_link, dial);
        link_await_connect(dial->link);
        if (dial->current + 1 < dial->count || has_later_upstream(dial))
            uv_timer_start(&dial->timer, on_address_timeout, dial->plan.patience_ms, 0);
    }
}

static int find_endpoints(Dial *dial, bool may_block)
{
    Endpoints found;
    int error = endpoints_find(dial_address(dial), may_block, &found);
    if (error)
        return error;
    dial->endpoints = memory_new(found.count * sizeof(Endpoint));
    if (!dial->endpoints)
        return EAI_MEMORY;
    memcpy(dial->endpoints, found.items, found.count * sizeof(Endpoint));
    dial->count = found.count;
    return 0;
}

static void resolve(uv_work_t *lookup)
{
    Dial *dial = lookup->data;
    errno = 0;
    dial->lookup_error = find_endpoints(dial, true);
    dial->lookup_errno = errno;
}

static void on_resolved(uv_work_t *lookup, int status)
{
    (void)status;
    Dial *dial = lookup->data;
    dial->state = DIAL_CONNECTING;
    if (!dial->owner) {
        dial_cancel(dial);
    } else if (!dial->lookup_error) {
        turn_to_address(dial, 0);
    } else if (is_out_of_descriptors(dial->lookup_errno)) {
        give_up(dial, refusal_out_of_descriptors());
    } else if (dial->lookup_error == EAI_MEMORY) {
        give_up(dial, refusal_out_of_memory());
    } else {
        note_failure(dial, "Check the host name in upstream.", gai_strerror(dial->lookup_error), "");
        leave_upstream(dial);
    }
}

static void look_up(Dial *dial)
{
    memory_free(dial->endpoints);
    dial->endpoints = NULL;
    if (find_endpoints(dial, false) == 0) {
        turn_to_address(dial, 0);
    } else {
        dial->state = DIAL_RESOLVING;
        uv_queue_work(dial->space->loop, &dial->lookup, resolve, on_resolved);
    }
}

DialMode dial_first_mode(const Settings *settings)
{
    SslMode sslmode = settings->upstream_sslmode;
    if (sslmode == SSLMODE_DISABLE || sslmode == SSLMODE_ALLOW)
        return DIAL_PLAIN;
    return sslmode == SSLMODE_PREFER ? DIAL_TLS_OR_PLAIN : DIAL_TLS;
}

Dial *dial_start(LinkSpace *space, Setup *setup, const DialPlan *plan, DialCallback *callback, void *owner)
{
    Dial *dial = memory_new(sizeof *dial);
    if (!dial)
        return NULL;
    dial->space = space;
    dial->setup = setup_retain(setup);
    dial->plan = *plan;
    dial->upstream = plan->first;
    dial->callback = callback;
    dial->owner = owner;
    uv_timer_init(space->loop, &dial->timer);
    dial->timer.data = dial->lookup.data = dial;
    look_up(dial);
    return dial;
}
