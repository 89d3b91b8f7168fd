#include "proxy/fleet/redis.h"

#include <ctype.h>
#include <stdio.h>

#include <hiredis/adapters/libuv.h>

#include "proxy/net/endpoint.h"
#include "proxy/net/loop.h"

enum {
    BEAT_MS = 250,
    BEATS_BEFORE_PING = 4,
    BEATS_BEFORE_GIVING_UP = 8,
    MAX_BEATS_BETWEEN_TRIES = 4,
    MAX_WORDS = 5,
    MAX_UNREAD = 2 * REDIS_MAX_REPLY,
    MAX_UNSENT = 1024 * 1024,
    ROOM_TO_CONNECT = 64 * 1024, /* hiredis aborts if one of its allocations fails there */
    MAX_CODE = 16,
    MAX_CAUSE = 160,
};

typedef enum {
    REDIS_DOWN,
    REDIS_RESOLVING,
    REDIS_LOGGING_IN,
    REDIS_UP,
} RedisState;

/* A host name being looked up on another thread. It outlives a Redis that loses interest. */
typedef struct {
    uv_work_t work;
    Redis *redis; /* or NULL */
    Address address;
    Endpoints found;
    int error;
} Lookup;

struct Redis {
    RedisCallbacks callbacks;
    Config *config;
    const StoreUrl *url;
    RedisState state;
    uv_timer_t timer;
    unsigned beats; /* since the state changed or the server last spoke */
    unsigned tries; /* that have failed in a row */
    Lookup *lookup;
    int highest_fd;

    redisAsyncContext *context;
    size_t unanswered;
    redisReplyObjectFunctions builders;
    const redisReplyObjectFunctions *usual_builders;
    bool is_doomed; /* the connection is about to be dropped */
    char cause[MAX_CAUSE];
};

static void on_beat(uv_timer_t *timer);

/* hiredis may be in the middle of something, so the next turn of the loop does the rest. */
static void fail(Redis *redis, const char *cause, const char *detail)
{
    if (!redis->is_doomed)
        snprintf(redis->cause, sizeof redis->cause, "%s%s", cause, detail);
    redis->is_doomed = true;
    uv_timer_start(&redis->timer, on_beat, 0, BEAT_MS);
}

static void enter(Redis *redis, RedisState state)
{
    redis->state = state;
    redis->beats = 0;
}

static void drop(Redis *redis)
{
    redisAsyncContext *context = redis->context;
    enter(redis, REDIS_DOWN);
    if (redis->lookup)
        redis->lookup->redis = NULL;
    redis->lookup = NULL;
    redis->context = NULL;
    if (context)
        redisAsyncFree(context);
    redis->unanswered = 0;
    redis->is_doomed = false;
}

/* hiredis frees the context after this. Its text may quote the server, so only the kind of error is used. */
static void on_disconnect(const redisAsyncContext *context, int status)
{
    Redis *redis = context->data;
    (void)status;
    if (!redis->context)
        return;
    redis->context = NULL;
    fail(redis,
         context->err == REDIS_ERR_IO    ? context->errstr
         : context->err == REDIS_ERR_EOF ? "it closed the connection"
                                         : "it does not answer as Redis does",
         "");
}

static void on_connect(const redisAsyncContext *context, int status)
{
    if (status != REDIS_OK)
        on_disconnect(context, status);
}

/* The rest of an error may repeat the command, and with it the password. */
static RedisReply read_reply(Redis *redis, const redisReply *reply, char code[MAX_CODE])
{
    if (!reply)
        return (RedisReply){.outcome = REDIS_LOST};
    redis->unanswered--;
    redis->beats = 0;
    if (reply->type != REDIS_REPLY_ERROR)
        return (RedisReply){REDIS_ANSWERED, {reply->str, reply->len}};
    size_t size = 0;
    for (; size < reply->len && size < MAX_CODE - 1 && isupper((unsigned char)reply->str[size]); size++)
        code[size] = reply->str[size];
    code[size] = '\0';
    return (RedisReply){REDIS_REFUSED, {code, size}};
}

static void on_reply(redisAsyncContext *context, void *reply, void *tag)
{
    Redis *redis = context->data;
    char code[MAX_CODE];
    redis->callbacks.on_reply(redis->callbacks.owner, tag, read_reply(redis, reply, code));
}

static void on_own_reply(redisAsyncContext *context, void *answer, void *refusal)
{
    Redis *redis = context->data;
    char code[MAX_CODE];
    RedisOutcome outcome = read_reply(redis, answer, code).outcome;
    if (outcome == REDIS_REFUSED) {
        fail(redis, refusal, code);
    } else if (outcome == REDIS_ANSWERED && redis->state == REDIS_LOGGING_IN && redis->unanswered == 0 &&
               !redis->is_doomed) {
        enter(redis, REDIS_UP);
        redis->tries = 0;
        redis->callbacks.on_up(redis->callbacks.owner);
    }
}

static bool send_words(Redis *redis, redisCallbackFn *callback, void *tag, const Bytes *words, size_t count)
{
    const char *texts[MAX_WORDS];
    size_t sizes[MAX_WORDS];
    redisAsyncContext *context = redis->context;
    if (!context || redis->is_doomed || count > MAX_WORDS || sdslen(context->c.obuf) > MAX_UNSENT)
        return false;
    for (size_t i = 0; i < count; i++) {
        texts[i] = words[i].data;
        sizes[i] = words[i].size;
    }
    const redisCallback *last = context->replies.tail;
    if (redisAsyncCommandArgv(context, callback, tag, (int)count, texts, sizes) != REDIS_OK)
        return false;
    bool is_expected = context->replies.tail != last; /* hiredis does not report that failure */
    if (!is_expected)
        fail(redis, "out of memory", "");
    redis->beats = redis->unanswered > 0 ? redis->beats : 0;
    redis->unanswered += is_expected;
    return is_expected;
}

bool redis_send(Redis *redis, void *tag, const Bytes *words, size_t count)
{
    return redis->state == REDIS_UP && send_words(redis, on_reply, tag, words, count);
}

static void send_own(Redis *redis, const char *refusal, const Bytes *words, size_t count)
{
    if (!send_words(redis, on_own_reply, (char *)refusal, words, count))
        fail(redis, "out of memory", "");
}

static void ping(Redis *redis)
{
    send_own(redis, "it refuses PING with ", (Bytes[]){bytes_of("PING")}, 1);
}

static void log_in(Redis *redis)
{
    const StoreUrl *url = redis->url;
    char database[sizeof "-2147483648"];
    snprintf(database, sizeof database, "%d", url->database);
    if (url->password) {
        Bytes words[] = {bytes_of("AUTH"), bytes_of(url->user ? url->user : url->password),
                         bytes_of(url->password)};
        send_own(redis, "it refuses the login with ", words, url->user ? 3 : 2);
    }
    if (url->database > 0)
        send_own(redis, "it refuses the database with ", (Bytes[]){bytes_of("SELECT"), bytes_of(database)},
                 2);
    ping(redis);
}

/* hiredis asserts on a reply that nobody has asked for, and allocates for any array that is announced. A
 * builder that returns NULL makes it end the connection instead. */
static void *build_string(const redisReadTask *task, char *text, size_t size)
{
    const Redis *redis = task->privdata;
    return redis->unanswered > 0 ? redis->usual_builders->createString(task, text, size) : NULL;
}

static void *refuse_array(const redisReadTask *task, __typeof__(((redisReadTask *)NULL)->elements) count)
{
    (void)task, (void)count;
    return NULL;
}

static void *refuse_integer(const redisReadTask *task, long long number)
{
    (void)task, (void)number;
    return NULL;
}

static void *refuse_nil(const redisReadTask *task)
{
    (void)task;
    return NULL;
}

/* Called after each read. The adapter's own would tell the kernel again each time. */
static void keep_reading(void *adapter)
{
    const redisLibuvEvents *events = adapter;
    const redisReader *reader = events->context->c.reader;
    if (reader->len - reader->pos > MAX_UNREAD)
        fail(events->context->data, "it has sent a reply that is too long", "");
    if (!(events->events & UV_READABLE))
        redisLibuvAddRead(adapter);
}

static void distrust(Redis *redis)
{
    redisReader *reader = redis->context->c.reader;
    redis->usual_builders = reader->fn;
    redis->builders = (redisReplyObjectFunctions){.createString = build_string,
                                                  .createArray = refuse_array,
                                                  .createInteger = refuse_integer,
                                                  .createNil = refuse_nil,
                                                  .freeObject = reader->fn->freeObject};
    reader->fn = &redis->builders;
    reader->privdata = redis;
    redis->context->ev.addRead = keep_reading;
}

/* Each try takes the name's next address. hiredis gets a number, since it would block on a name. */
static void connect_to(Redis *redis, const Endpoints *endpoints)
{
    const Address *address = &redis->url->address;
    const Endpoint *endpoint = &endpoints->items[redis->tries % endpoints->count];
    char host[NI_MAXHOST] = "";
    redisAsyncContext *context = NULL;
    if (!address->is_unix)
        getnameinfo(&endpoint->any, endpoint->size, host, sizeof host, NULL, 0, NI_NUMERICHOST);
    if (memory_has_room(ROOM_TO_CONNECT))
        context =
            address->is_unix ? redisAsyncConnectUnix(address->host) : redisAsyncConnect(host, address->port);
    if (!context || context->err || !loop_can_watch(&redis->highest_fd, context->c.fd) ||
        redisLibuvAttach(context, redis->timer.loop) != REDIS_OK) {
        fail(redis, context && context->err ? context->errstr : "out of memory", "");
        if (context) {
            context->ev.cleanup = NULL;
            redisAsyncFree(context);
        }
        return;
    }
    redis->context = context;
    context->data = redis;
    distrust(redis);
    redisAsyncSetConnectCallback(context, on_connect);
    redisAsyncSetDisconnectCallback(context, on_disconnect);
    enter(redis, REDIS_LOGGING_IN);
    log_in(redis);
}

static void resolve(uv_work_t *work)
{
    Lookup *lookup = work->data;
    lookup->error = endpoints_find(&lookup->address, true, &lookup->found);
}

static void on_resolved(uv_work_t *work, int status)
{
    Lookup *lookup = work->data;
    Redis *redis = lookup->redis;
    (void)status;
    if (redis) {
        redis->lookup = NULL;
        if (lookup->error)
            fail(redis, gai_strerror(lookup->error), "");
        else if (!redis->is_doomed)
            connect_to(redis, &lookup->found);
    }
    memory_free(lookup);
}

static void start(Redis *redis)
{
    Endpoints found;
    enter(redis, REDIS_RESOLVING);
    if (endpoints_find(&redis->url->address, false, &found) == 0) {
        connect_to(redis, &found);
    } else if ((redis->lookup = memory_new(sizeof *redis->lookup))) {
        *redis->lookup = (Lookup){.work.data = redis->lookup, .redis = redis, .address = redis->url->address};
        uv_queue_work(redis->timer.loop, &redis->lookup->work, resolve, on_resolved);
    } else {
        fail(redis, "out of memory", "");
    }
}

/* The adapter ignores a socket's error, such as a refused or reset connection, and only stops listening. */
static void check_socket(Redis *redis)
{
    const redisLibuvEvents *events = redis->context->ev.data;
    int error = 0;
    if (uv_is_active((const uv_handle_t *)&events->handle))
        return;
    getsockopt(redis->context->c.fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    fail(redis, uv_strerror(error ? -error : UV_ECONNRESET), "");
}

static void give_up(Redis *redis)
{
    redis->tries += redis->state != REDIS_UP && redis->cause[0];
    drop(redis);
    redis->callbacks.on_down(redis->callbacks.owner, redis->cause);
}

static void on_beat(uv_timer_t *timer)
{
    Redis *redis = timer->data;
    redis->beats++;
    if (redis->context && !redis->is_doomed)
        check_socket(redis);
    if (redis->unanswered > 0 && redis->beats > BEATS_BEFORE_GIVING_UP)
        fail(redis, "it has stopped answering", "");
    bool was_asked = redis->is_doomed && !redis->cause[0];
    if (redis->is_doomed)
        give_up(redis);
    if (!redis->url)
        uv_timer_stop(timer);
    else if (redis->state == REDIS_DOWN &&
             (was_asked || redis->beats > redis->tries || redis->beats >= MAX_BEATS_BETWEEN_TRIES))
        start(redis);
    else if (redis->state == REDIS_UP && redis->unanswered == 0 && redis->beats >= BEATS_BEFORE_PING)
        ping(redis);
}

Redis *redis_new(uv_loop_t *loop, RedisCallbacks callbacks)
{
    Redis *redis = memory_new(sizeof *redis);
    if (!redis)
        return NULL;
    redis->callbacks = callbacks;
    uv_timer_init(loop, &redis->timer);
    redis->timer.data = redis;
    return redis;
}

void redis_reconnect(Redis *redis)
{
    redis->is_doomed = false;
    fail(redis, "", "");
}

void redis_turn_to(Redis *redis, Config *config, const StoreUrl *url)
{
    config_retain(config);
    config_release(redis->config);
    redis->config = config;
    redis->url = url;
    redis->tries = 0;
    redis_reconnect(redis);
}

static void on_closed(uv_handle_t *timer)
{
    Redis *redis = timer->data;
    config_release(redis->config);
    memory_free(redis);
}

void redis_close(Redis *redis)
{
    if (redis->context && redis->state == REDIS_UP)
        redisBufferWrite(&redis->context->c, NULL);
    drop(redis);
    uv_close((uv_handle_t *)&redis->timer, on_closed);
}
