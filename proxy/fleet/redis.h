/* One connection to Redis or Valkey that logs in, notices silence and comes back by itself. It takes the
 * server for a stranger: no reply can end the process or fill its memory. One thread only. */
#pragma once

#include <uv.h>

#include "conf/config.h"

enum {
    REDIS_MAX_REPLY = 64 * 1024,
};

typedef enum {
    REDIS_ANSWERED,
    REDIS_REFUSED, /* `text` is the error's code, such as OOM, and is safe to log */
    REDIS_LOST,    /* with the connection */
} RedisOutcome;

typedef struct {
    RedisOutcome outcome;
    Bytes text; /* lasts for the call */
} RedisReply;

/* Called from the loop only, never from within a function below. */
typedef struct {
    void (*on_reply)(void *owner, void *tag, RedisReply reply);
    void (*on_up)(void *owner);
    void (*on_down)(void *owner, const char *cause); /* after each failed try too; empty if it was asked to */
    void *owner;
} RedisCallbacks;

typedef struct Redis Redis;

/* Starts without a server. NULL without memory. */
Redis *redis_new(uv_loop_t *loop, RedisCallbacks callbacks);

/* Sends what it can without waiting. The exception to the rule above: each open request is REDIS_LOST before
 * this returns. The memory goes in a later turn of the loop. */
void redis_close(Redis *redis);

/* Leaves the present server, if there is one, and connects to `url` unless that is NULL. Retains `config`,
 * which holds `url`. */
void redis_turn_to(Redis *redis, Config *config, const StoreUrl *url);

/* Connects anew, since the name may stand for another server by now. */
void redis_reconnect(Redis *redis);

/* If it returns true, on_reply gets `tag` exactly once. Replies come in order. */
bool redis_send(Redis *redis, void *tag, const Bytes *words, size_t count);
