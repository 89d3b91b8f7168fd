/* The requests that the server has yet to answer, oldest first. Zeroed is empty.
 *
 * It follows the server's own rules: an error skips to the next Sync, and COPY IN swallows Sync.
 */
#pragma once

#include "proxy/wire/wire.h"

/* Whose request it is, and so what becomes of the reply. */
typedef enum {
    ROLE_CLIENT,
    ROLE_LEADING,   /* around the Execute of a client's statement that has come in a Query */
    ROLE_CLOSING,   /* the end of a script's own block, with the client's last statements */
    ROLE_CHORE,     /* the proxy's, and the reply tells nothing */
    ROLE_SAVEPOINT, /* a chore that sets or ends the proxy's savepoint */
    ROLE_ORIGINAL,  /* Parse or Describe of the client's own page */
    ROLE_SHAPE,
    ROLE_LITERALS, /* for the parameters of a page inside COPY */
    ROLE_CURSOR,   /* Describe of the cursor that the page has been declared as */
    ROLE_QUERY,    /* from here on they may read the client's tables */
    ROLE_SECOND_READING,
    ROLE_PAGE,
} Role;

static inline bool role_is_clients(Role role)
{
    return role < ROLE_CHORE;
}

typedef struct {
    char request; /* a ClientKind */
    bool has_replied, has_failed;
    Role role;
    void *attachment; /* of a client's Parse, its Statement; of a Describe, its Description; else a Job */
} Expected;

typedef struct {
    Expected *items;
    uint32_t first, end, capacity;
    uint32_t running; /* requests that may change the transaction or the settings */
    uint32_t readies; /* requests that end in ReadyForQuery */
    bool batch_is_open;
    bool is_skipping, is_copying;
    bool doubts_sync; /* a Sync was sent during a COPY, which may fail before it has swallowed it */
    bool is_lost;     /* a reply did not fit: from here on the connection is only relayed */
} Queue;

/* False if no reply will come or be recognized: the attachment is then still the caller's. */
bool queue_push(Queue *queue, Expected expected);

static inline size_t queue_size(const Queue *queue)
{
    return queue->end - queue->first;
}

static inline Expected *queue_head(const Queue *queue)
{
    return queue->first < queue->end ? &queue->items[queue->first] : NULL;
}

/* The request that a reply of this kind belongs to, or NULL. */
Expected *queue_match(Queue *queue, char reply);

/* Takes in the reply that queue_match has matched. True if the head has had its whole answer. */
bool queue_note(Queue *queue, char reply);

/* Removes the head. */
Expected queue_pop(Queue *queue);

/* Whether the head will get no reply. */
bool queue_skips_head(Queue *queue);

/* The queue must be empty. */
void queue_free(Queue *queue);
