#include "proxy/fleet/courier.h"

#include <stdio.h>

#include "base/hash_table.h"
#include "base/log.h"
#include "proxy/fleet/redis.h"
#include "rewrite/share/entry.h"

enum {
    MAX_REQUESTS = 4096,
    MAX_REQUESTS_BEHIND = 32, /* a read that a client waits for never queues behind more */
    WRITE_BEHIND_MS = 20,
    TICK_MS = 1,
    FIRST_REST_MS = 50,
    MAX_DOUBLINGS = 6,
    REFUSAL_LASTS_MS = 2000,
};

_Static_assert(ENTRY_MAX_SIZE + SEAL_OVERHEAD < REDIS_MAX_REPLY,
               "a value that was cut short cannot be whole");

typedef enum {
    HEALTH_UNKNOWN,
    HEALTH_GOOD,
    HEALTH_BAD,
} Health;

typedef struct Trip {
    Errand errand;
    Seal seal;
    Waiter *waiter; /* or NULL */
    struct Trip *prev, *next;
} Trip;

struct Courier {
    Fleet *fleet;
    Store *store;
    Config *config;
    const StoreUrl *url;
    Redis *redis;
    Sealer *sealer;
    Buffer text, sealed;
    Trip *trips; /* in the order of their replies */
    size_t trip_count;
    Waiter *waiters; /* the longest waiting first */

    /* Patience is counted in ticks of the loop, so that a stall of this process is not held against the
     * store. */
    uv_timer_t ticker;
    uint64_t ticks;
    uv_timer_t writer;
    uv_timer_t rest;    /* runs while a slow store is left alone */
    uv_timer_t refusal; /* runs while a refused command counts against its health */
    size_t open_timers;

    bool is_up;
    bool is_unwritable;
    size_t late_trips;   /* still open, of those that were when a client last gave up */
    unsigned late_count; /* in a row */
    Health health;
    Errands errands;
};

static void count(atomic_uint_fast64_t *counter)
{
    atomic_fetch_add_explicit(counter, 1, memory_order_relaxed);
}

static bool runs(const uv_timer_t *timer)
{
    return uv_is_active((const uv_handle_t *)timer);
}

/* The log gets one line when the first courier has trouble, and one when the last has none. */
static void set_health(Courier *courier, Health health, const char *cause, const char *detail)
{
    Fleet *fleet = courier->fleet;
    Health before = courier->health;
    char address[CONFIG_MAX_ADDRESS];
    if (health == before || (!courier->url && health != HEALTH_UNKNOWN))
        return;
    courier->health = health;
    if (before == HEALTH_GOOD)
        atomic_fetch_sub(&fleet->healthy, 1);
    if (health == HEALTH_BAD && atomic_fetch_add(&fleet->troubled, 1) == 0)
        log_line(LOG_WARNING, "the cursor store at %s is failing: %s%s",
                 address_text(&courier->url->address, address), cause, detail);
    if (before == HEALTH_BAD && atomic_fetch_sub(&fleet->troubled, 1) == 1 && health == HEALTH_GOOD)
        log_line(LOG_INFO, "the cursor store at %s works again",
                 address_text(&courier->url->address, address));
    if (health == HEALTH_GOOD)
        atomic_fetch_add(&fleet->healthy, 1);
}

static void on_writer(uv_timer_t *timer);

/* After any change to what is known of the store. */
static void review(Courier *courier)
{
    courier->errands.is_open = courier->is_up && courier->late_trips == 0 && !runs(&courier->rest);
    if (courier->errands.is_open && !runs(&courier->refusal) && !courier->is_unwritable)
        set_health(courier, HEALTH_GOOD, "", "");
    if (courier->is_up && courier->errands.behind_count > 0 && courier->trip_count < MAX_REQUESTS_BEHIND &&
        !runs(&courier->writer))
        uv_timer_start(&courier->writer, on_writer, 0, 0);
}

static void on_rested(uv_timer_t *timer)
{
    review(timer->data);
}

/* GETRANGE, because GET would fetch a value of any size. */
static bool send_read(Courier *courier, Trip *trip)
{
    char last[sizeof "2147483647"];
    snprintf(last, sizeof last, "%d", REDIS_MAX_REPLY - 1);
    Bytes words[] = {bytes_of("GETRANGE"), bytes_of(trip->seal.name), bytes_of("0"), bytes_of(last)};
    return redis_send(courier->redis, trip, words, COUNT_OF(words));
}

static bool send_write(Courier *courier, Trip *trip)
{
    char life[sizeof "-9223372036854775808"];
    snprintf(life, sizeof life, "%lld", (long long)trip->errand.slot.max_age_ms);
    if (!seal_close(courier->sealer, &trip->seal, buffer_bytes(&courier->text), &courier->sealed))
        return false;
    Bytes words[] = {bytes_of("SET"), bytes_of(trip->seal.name), buffer_bytes(&courier->sealed),
                     bytes_of("PX"), bytes_of(life)};
    return redis_send(courier->redis, trip, words, COUNT_OF(words));
}

static void set_out(Courier *courier, Errand errand, Waiter *waiter)
{
    if (errand.is_write && !entry_write(courier->store, &errand.slot, &courier->text))
        return;
    Trip *trip = courier->is_up && courier->trip_count < MAX_REQUESTS ? memory_new(sizeof *trip) : NULL;
    if (trip)
        *trip = (Trip){.errand = errand, .waiter = waiter};
    if (!trip || !seal_of(courier->sealer, &errand.slot, &trip->seal) ||
        !(errand.is_write ? send_write(courier, trip) : send_read(courier, trip))) {
        if (errand.is_write)
            count(&courier->fleet->dropped);
        memory_free(trip);
        return;
    }
    DL_APPEND(courier->trips, trip);
    courier->trip_count++;
    if (waiter)
        waiter->unanswered++;
}

static void write_behind(Courier *courier, size_t max_requests)
{
    Errands *errands = &courier->errands;
    errands->is_urgent = false;
    while (courier->is_up && errands->behind_count > 0 && courier->trip_count < max_requests)
        set_out(courier, (Errand){errands_take_behind(errands), true}, NULL);
}

static void on_writer(uv_timer_t *timer)
{
    write_behind(timer->data, MAX_REQUESTS_BEHIND);
}

void courier_cancel(Courier *courier, Waiter *waiter)
{
    if (!waiter->is_waiting)
        return;
    for (Trip *trip = courier->trips; trip && waiter->unanswered > 0; trip = trip->next) {
        if (trip->waiter == waiter) {
            trip->waiter = NULL;
            waiter->unanswered--;
        }
    }
    DL_DELETE(courier->waiters, waiter);
    *waiter = (Waiter){.on_done = waiter->on_done, .owner = waiter->owner};
    if (!courier->waiters)
        uv_timer_stop(&courier->ticker);
}

static void release(Courier *courier, Waiter *waiter)
{
    if (waiter->has_asked)
        count(waiter->has_found ? &courier->fleet->hits : &courier->fleet->misses);
    courier_cancel(courier, waiter);
    waiter->on_done(waiter->owner);
}

/* One late answer is only waited out. A store that is late again and again gets ever longer rests. */
static void note_lateness(Courier *courier)
{
    count(&courier->fleet->timeouts);
    if (courier->late_trips > 0)
        return;
    courier->late_trips = courier->trip_count;
    if (courier->late_count > 0) {
        uv_timer_start(&courier->rest, on_rested, (uint64_t)FIRST_REST_MS << (courier->late_count - 1), 0);
        set_health(courier, HEALTH_BAD, "it is slower than cursor_store_timeout", "");
    }
    courier->late_count += courier->late_count <= MAX_DOUBLINGS;
    review(courier);
}

static void on_tick(uv_timer_t *timer)
{
    Courier *courier = timer->data;
    courier->ticks++;
    while (courier->waiters && courier->waiters->last_tick <= courier->ticks) {
        if (courier->waiters->unanswered > 0)
            note_lateness(courier);
        release(courier, courier->waiters);
    }
}

static void enqueue(Courier *courier, Waiter *waiter)
{
    if (waiter->is_waiting)
        return;
    waiter->is_waiting = true;
    waiter->last_tick =
        courier->ticks + (uint64_t)config_settings(courier->config)->cursor_store_timeout_ms / TICK_MS;
    DL_APPEND(courier->waiters, waiter);
    if (!runs(&courier->ticker))
        uv_timer_start(&courier->ticker, on_tick, TICK_MS, TICK_MS);
}

/* Nobody waits for a store that is late, but a walk is still sent there for the other proxies. */
void courier_dispatch(Courier *courier, Waiter *waiter)
{
    Errands *errands = &courier->errands;
    for (size_t i = 0; i < errands->awaited_count; i++) {
        Errand errand = errands->awaited[i];
        set_out(courier, errand, errands->is_open ? waiter : NULL);
        waiter->has_asked |= !errand.is_write;
        if (waiter->has_asked || waiter->unanswered > 0) /* a job that has asked must be woken in any case */
            enqueue(courier, waiter);
    }
    errands->awaited_count = 0;
    if (errands->behind_count > 0 && (errands->is_urgent || !runs(&courier->writer)))
        uv_timer_start(&courier->writer, on_writer, errands->is_urgent ? 0 : WRITE_BEHIND_MS, 0);
    if (errands->dropped > 0)
        atomic_fetch_add(&courier->fleet->dropped, errands->dropped);
    errands->dropped = 0;
}

static bool take_entry(Courier *courier, const Trip *trip, RedisReply reply)
{
    if (reply.text.size == 0)
        return false;
    EntryStatus status = seal_open(courier->sealer, &trip->seal, reply.text, &courier->text)
                             ? entry_read(courier->store, &trip->errand.slot, buffer_bytes(&courier->text))
                             : ENTRY_MALFORMED;
    if (status == ENTRY_MALFORMED)
        count(&courier->fleet->rejected);
    return status == ENTRY_TAKEN;
}

/* Only a write shows that a store takes them again. This one has no Trip, and is gone at once. */
static void on_refusal_over(uv_timer_t *timer)
{
    Courier *courier = timer->data;
    Bytes words[] = {bytes_of("SET"), bytes_of("pgkeyset:probe"), bytes_of(""), bytes_of("PX"),
                     bytes_of("1")};
    if (courier->is_unwritable) {
        redis_send(courier->redis, NULL, words, COUNT_OF(words));
        uv_timer_start(timer, on_refusal_over, REFUSAL_LASTS_MS, 0);
    }
    review(courier);
}

/* A store that has become a replica will stay one, but its name may have moved on to the new primary. */
static void take_probe(Courier *courier, RedisReply reply)
{
    if (reply.outcome == REDIS_ANSWERED) {
        courier->is_unwritable = false;
        uv_timer_stop(&courier->refusal);
        review(courier);
    } else if (bytes_are(reply.text, "READONLY")) {
        courier->is_up = courier->errands.is_open = false;
        redis_reconnect(courier->redis);
    }
}

static void take_refusal(Courier *courier, const Trip *trip, Bytes code)
{
    if (bytes_are(code, "WRONGTYPE")) {
        count(&courier->fleet->rejected);
        return;
    }
    count(&courier->fleet->failures);
    if (!courier->is_up)
        return;
    courier->is_unwritable |= trip->errand.is_write;
    if (!runs(&courier->refusal))
        uv_timer_start(&courier->refusal, on_refusal_over, REFUSAL_LASTS_MS, 0);
    set_health(courier, HEALTH_BAD,
               trip->errand.is_write ? "it refuses SET with " : "it refuses GETRANGE with ", code.data);
}

static void end_trip(Courier *courier, Trip *trip, RedisReply reply)
{
    Waiter *waiter = trip->waiter;
    bool has_found = false;
    if (reply.outcome == REDIS_REFUSED)
        take_refusal(courier, trip, reply.text);
    else if (!trip->errand.is_write)
        has_found = take_entry(courier, trip, reply);
    if (trip->errand.is_write)
        count(reply.outcome == REDIS_ANSWERED ? &courier->fleet->writes : &courier->fleet->dropped);
    DL_DELETE(courier->trips, trip);
    memory_free(trip);
    courier->trip_count--;
    courier->late_trips -= courier->late_trips > 0;
    review(courier);
    if (!waiter)
        return;
    waiter->has_found |= has_found;
    if (--waiter->unanswered > 0)
        return;
    courier->late_count = reply.outcome == REDIS_LOST ? courier->late_count : 0;
    release(courier, waiter);
}

static void on_reply(void *owner, void *tag, RedisReply reply)
{
    Courier *courier = owner;
    courier->is_up &= reply.outcome != REDIS_LOST;
    if (tag)
        end_trip(courier, tag, reply);
    else
        take_probe(courier, reply);
}

static void on_up(void *owner)
{
    Courier *courier = owner;
    courier->is_up = true;
    review(courier);
}

static void on_down(void *owner, const char *cause)
{
    Courier *courier = owner;
    courier->is_up = false;
    review(courier);
    if (!*cause || !courier->url)
        return;
    count(&courier->fleet->failures);
    set_health(courier, HEALTH_BAD, cause, "");
}

void courier_configure(Courier *courier, Config *config)
{
    const StoreUrl *url = config_settings(config)->cursor_store;
    bool has_moved = !store_url_equal(url, courier->url);
    config_retain(config);
    config_release(courier->config);
    courier->config = config;
    courier->url = url;
    if (!has_moved)
        return;
    courier->is_up = courier->errands.is_open = courier->is_unwritable = false;
    courier->late_count = 0;
    uv_timer_stop(&courier->rest);
    uv_timer_stop(&courier->refusal);
    set_health(courier, HEALTH_UNKNOWN, "", "");
    redis_turn_to(courier->redis, config, url);
}

Errands *courier_errands(Courier *courier)
{
    return &courier->errands;
}

static void free_courier(Courier *courier)
{
    sealer_free(courier->sealer);
    config_release(courier->config);
    buffer_free(&courier->text);
    buffer_free(&courier->sealed);
    memory_free(courier);
}

Courier *courier_new(uv_loop_t *loop, Fleet *fleet, Store *store)
{
    Courier *courier = memory_new(sizeof *courier);
    if (!courier)
        return NULL;
    courier->fleet = fleet;
    courier->store = store;
    if (!(courier->sealer = sealer_new(&fleet->keys)) ||
        !(courier->redis = redis_new(loop, (RedisCallbacks){on_reply, on_up, on_down, courier}))) {
        free_courier(courier);
        return NULL;
    }
    uv_timer_t *timers[] = {&courier->ticker, &courier->writer, &courier->rest, &courier->refusal};
    for (; courier->open_timers < COUNT_OF(timers); courier->open_timers++) {
        uv_timer_init(loop, timers[courier->open_timers]);
        timers[courier->open_timers]->data = courier;
    }
    return courier;
}

static void on_timer_closed(uv_handle_t *timer)
{
    Courier *courier = timer->data;
    if (--courier->open_timers == 0)
        free_courier(courier);
}

void courier_close(Courier *courier)
{
    uv_timer_t *timers[] = {&courier->ticker, &courier->writer, &courier->rest, &courier->refusal};
    write_behind(courier, MAX_REQUESTS);
    redis_close(courier->redis);
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        uv_close((uv_handle_t *)timers[i], on_timer_closed);
}
