#include "proxy/exchange/queue.h"

#include "base/memory.h"

enum {
    FIRST_CAPACITY = 8,
    IDLE_CAPACITY = 32,
};

static bool ends_in_ready(char request)
{
    return request == CLIENT_SYNC || request == CLIENT_QUERY || request == CLIENT_FUNCTION_CALL;
}

static bool ends_copy(char request)
{
    return request == CLIENT_COPY_DONE || request == CLIENT_COPY_FAIL;
}

static bool runs(char request)
{
    return ends_in_ready(request) || request == CLIENT_BIND || request == CLIENT_EXECUTE;
}

static bool make_room(Queue *queue)
{
    if (queue->end < queue->capacity)
        return true;
    if (queue->first > queue->capacity / 2) {
        memmove(queue->items, queue->items + queue->first, queue_size(queue) * sizeof(Expected));
        queue->end -= queue->first;
        queue->first = 0;
        return true;
    }
    uint32_t capacity = queue->capacity ? queue->capacity * 2 : FIRST_CAPACITY;
    Expected *items = memory_resize(queue->items, capacity * sizeof(Expected));
    if (!items)
        return false;
    queue->items = items;
    queue->capacity = capacity;
    return true;
}

/* What the server does with a request that it reads during COPY IN. */
static void swallow(Queue *queue, char request)
{
    queue->doubts_sync |= request == CLIENT_SYNC;
    queue->is_copying = request == CLIENT_SYNC;
    queue->is_lost |= request != CLIENT_SYNC && !ends_copy(request);
}

static bool skips(Queue *queue, char request)
{
    if (request == CLIENT_SYNC)
        queue->is_skipping = false;
    queue->is_lost |= queue->is_skipping && queue->doubts_sync && !ends_copy(request);
    return queue->is_skipping;
}

bool queue_push(Queue *queue, Expected expected)
{
    char request = expected.request;
    if (queue->is_copying) {
        swallow(queue, request);
        return false;
    }
    if (!ends_copy(request))
        queue->batch_is_open = !ends_in_ready(request);
    if (skips(queue, request) || queue->is_lost || (ends_copy(request) && queue_size(queue) == 0))
        return false;
    if (!make_room(queue)) {
        queue->is_lost = true;
        return false;
    }
    queue->items[queue->end++] = expected;
    queue->running += runs(request);
    queue->readies += ends_in_ready(request);
    return true;
}

Expected queue_pop(Queue *queue)
{
    Expected head = queue->items[queue->first++];
    queue->running -= runs(head.request);
    queue->readies -= ends_in_ready(head.request);
    if (queue->first < queue->end)
        return head;
    queue->first = queue->end = 0;
    if (queue->capacity > IDLE_CAPACITY)
        queue_free(queue);
    return head;
}

bool queue_skips_head(Queue *queue)
{
    const Expected *head = queue_head(queue);
    return head && (skips(queue, head->request) || queue->is_lost || ends_copy(head->request));
}

static bool fits(char request, char reply)
{
    switch (reply) {
    case SERVER_PARSE_COMPLETE:
        return request == CLIENT_PARSE;
    case SERVER_BIND_COMPLETE:
        return request == CLIENT_BIND;
    case SERVER_CLOSE_COMPLETE:
        return request == CLIENT_CLOSE;
    case SERVER_PARAMETER_DESCRIPTION:
    case SERVER_NO_DATA:
        return request == CLIENT_DESCRIBE;
    case SERVER_ROW_DESCRIPTION:
        return request == CLIENT_DESCRIBE || request == CLIENT_QUERY;
    case SERVER_FUNCTION_RESULT:
        return request == CLIENT_FUNCTION_CALL;
    case SERVER_PORTAL_SUSPENDED:
        return request == CLIENT_EXECUTE;
    case SERVER_DATA_ROW:
    case SERVER_COMMAND_COMPLETE:
    case SERVER_EMPTY_QUERY:
    case SERVER_COPY_IN:
    case SERVER_COPY_OUT:
    case SERVER_COPY_DATA:
    case SERVER_COPY_DONE:
        return request == CLIENT_EXECUTE || request == CLIENT_QUERY;
    default:
        return false;
    }
}

Expected *queue_match(Queue *queue, char reply)
{
    Expected *head = queue_head(queue);
    switch (reply) {
    case SERVER_ERROR:
    case SERVER_NOTICE:
        return head;
    case SERVER_NOTIFICATION:
    case SERVER_PARAMETER_STATUS:
    case SERVER_BACKEND_KEY:
        return NULL;
    case SERVER_READY:
        /* One that fits nothing answers a Sync that a failed COPY did not get to swallow. */
        if (head && (head->request == CLIENT_SYNC || (ends_in_ready(head->request) && head->has_replied)))
            return head;
        queue->is_lost |= !queue->doubts_sync;
        queue->is_skipping = false;
        return NULL;
    default:
        queue->is_lost |= !head || !fits(head->request, reply);
        return queue->is_lost ? NULL : head;
    }
}

/* The requests behind the COPY have no attachments unless they lose the queue. */
static void start_copy(Queue *queue)
{
    queue->is_copying = true;
    while (queue->is_copying && queue_size(queue) > 1) {
        Expected *head = queue_head(queue), next = head[1];
        swallow(queue, next.request);
        if (queue->is_lost)
            return;
        head[1] = *head;
        *head = next;
        queue_pop(queue);
    }
    if (queue_size(queue) == 1)
        queue->batch_is_open = queue_head(queue)->request == CLIENT_EXECUTE;
}

bool queue_note(Queue *queue, char reply)
{
    Expected *head = queue_head(queue);
    if (reply == SERVER_NOTICE)
        return false;
    if (reply == SERVER_READY)
        return true;
    if (!head->has_replied && head->request != CLIENT_SYNC)
        queue->doubts_sync = false;
    head->has_replied = true;
    switch (reply) {
    case SERVER_ERROR:
        head->has_failed = true;
        queue->is_copying = false;
        queue->is_skipping = !ends_in_ready(head->request);
        return queue->is_skipping;
    case SERVER_COPY_IN:
        start_copy(queue);
        return false;
    case SERVER_COMMAND_COMPLETE:
        queue->is_copying = queue->doubts_sync = false;
        return head->request == CLIENT_EXECUTE;
    case SERVER_DATA_ROW:
    case SERVER_PARAMETER_DESCRIPTION:
    case SERVER_COPY_OUT:
    case SERVER_COPY_DATA:
    case SERVER_COPY_DONE:
        return false;
    default:
        return !ends_in_ready(head->request);
    }
}

void queue_free(Queue *queue)
{
    memory_free(queue->items);
    queue->items = NULL;
    queue->capacity = 0;
}
