#include "proxy/worker.h"

#include <pthread.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"

enum {
    STACK_SIZE = 8 * 1024 * 1024, /* the SQL parser recurses */
};

typedef struct {
    Buffer sockets; /* of int */
    Setup *setup;
    bool drain, stop;
} Orders;

struct Worker {
    uv_thread_t thread;
    uv_loop_t loop;
    uv_async_t bell;
    Sessions *sessions;
    pthread_mutex_t lock;
    Orders orders; /* under `lock` */
};

static void on_bell(uv_async_t *bell)
{
    Worker *worker = bell->data;
    pthread_mutex_lock(&worker->lock);
    Orders orders = worker->orders;
    worker->orders = (Orders){0};
    pthread_mutex_unlock(&worker->lock);

    if (orders.setup)
        sessions_configure(worker->sessions, orders.setup);
    setup_release(orders.setup);
    const int *sockets = (const int *)orders.sockets.data;
    for (size_t i = 0; i < orders.sockets.size / sizeof *sockets; i++)
        sessions_accept(worker->sessions, sockets[i]);
    buffer_free(&orders.sockets);
    if (orders.drain)
        sessions_drain(worker->sessions);
    if (orders.stop) {
        sessions_abort(worker->sessions);
        uv_close((uv_handle_t *)bell, NULL);
    }
}

static Orders *begin_orders(Worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    return &worker->orders;
}

static void send_orders(Worker *worker)
{
    pthread_mutex_unlock(&worker->lock);
    uv_async_send(&worker->bell);
}

static void run(void *argument)
{
    Worker *worker = argument;
    uv_run(&worker->loop, UV_RUN_DEFAULT);
}

static void free_worker(Worker *worker)
{
    sessions_free(worker->sessions);
    uv_loop_close(&worker->loop);
    pthread_mutex_destroy(&worker->lock);
    memory_free(worker);
}

static bool launch(Worker *worker)
{
    if (uv_async_init(&worker->loop, &worker->bell, on_bell) != 0)
        return false;
    worker->bell.data = worker;
    uv_thread_options_t options = {.flags = UV_THREAD_HAS_STACK_SIZE, .stack_size = STACK_SIZE};
    if (uv_thread_create_ex(&worker->thread, &options, run, worker) == 0)
        return true;
    uv_close((uv_handle_t *)&worker->bell, NULL);
    return false;
}

Worker *worker_start(Commons *commons, Setup *setup, int index)
{
    Worker *worker = memory_new(sizeof *worker);
    if (!worker || uv_loop_init(&worker->loop) != 0) {
        memory_free(worker);
        return NULL;
    }
    pthread_mutex_init(&worker->lock, NULL);
    worker->sessions = sessions_new(&worker->loop, commons, setup, index);
    if (worker->sessions && launch(worker))
        return worker;
    if (worker->sessions)
        sessions_abort(worker->sessions);
    run(worker);
    free_worker(worker);
    return NULL;
}

void worker_stop(Worker *worker)
{
    begin_orders(worker)->stop = true;
    uv_async_send(&worker->bell); /* under the lock, or the worker could close the bell first */
    pthread_mutex_unlock(&worker->lock);
    uv_thread_join(&worker->thread);
    free_worker(worker);
}

void worker_hand_over(Worker *worker, int fd)
{
    Buffer *sockets = &begin_orders(worker)->sockets;
    buffer_append(sockets, (Bytes){(const char *)&fd, sizeof fd});
    bool is_queued = !sockets->failed;
    sockets->failed = false; /* the next client may be luckier */
    if (is_queued)
        sessions_expect(worker->sessions);
    send_orders(worker);
    if (!is_queued) {
        log_line(LOG_ERROR, "out of memory for a new client");
        close(fd);
    }
}

void worker_configure(Worker *worker, Setup *setup)
{
    Orders *orders = begin_orders(worker);
    setup_release(orders->setup);
    orders->setup = setup_retain(setup);
    send_orders(worker);
}

void worker_drain(Worker *worker)
{
    begin_orders(worker)->drain = true;
    send_orders(worker);
}

Sessions *worker_sessions(const Worker *worker)
{
    return worker->sessions;
}
