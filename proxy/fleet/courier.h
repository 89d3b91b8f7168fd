/* Runs one thread's errands to the cursor store, and lets no client wait long for them. */
#pragma once

#include <stdatomic.h>
#include <uv.h>

#include "conf/config.h"
#include "rewrite/cursor/store.h"
#include "rewrite/share/errands.h"
#include "rewrite/share/seal.h"

/* What the couriers of all threads share. The admin port's figures explain the counters. */
typedef struct {
    SealKeys keys;
    bool has_keys;                   /* both are set before the threads start */
    atomic_size_t healthy, troubled; /* couriers */
    atomic_uint_fast64_t hits, misses, rejected, writes, dropped, timeouts, failures;
} Fleet;

typedef struct Courier Courier;

/* A connection's place in the queue. Zeroed but for the first two is ready. */
typedef struct Waiter {
    void (*on_done)(void *owner); /* called from the loop: all has been answered, or the time is up */
    void *owner;
    bool is_waiting;
    bool has_asked, has_found;
    size_t unanswered;
    uint64_t last_tick;
    struct Waiter *prev, *next;
} Waiter;

/* Starts without a store. Borrows all three. NULL without memory. */
Courier *courier_new(uv_loop_t *loop, Fleet *fleet, Store *store);

/* Writes what it can at once. No waiter may be left. The memory goes in a later turn of the loop. */
void courier_close(Courier *courier);

/* Retains `config`. The connection stays unless cursor_store has changed. */
void courier_configure(Courier *courier, Config *config);

/* Valid until courier_close. */
Errands *courier_errands(Courier *courier);

/* Takes on what has been added to the errands, after which `waiter` may be waiting. */
void courier_dispatch(Courier *courier, Waiter *waiter);

/* No callback follows. */
void courier_cancel(Courier *courier, Waiter *waiter);
