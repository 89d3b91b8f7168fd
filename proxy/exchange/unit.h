/* The client's messages that ask for one page: a Query; a Bind and what follows it up to its Execute; or a
 * Bind alone, if its Execute comes later. */
#pragma once

#include "proxy/wire/wire.h"
#include "rewrite/listing/arguments.h"

enum {
    UNIT_MAX_MESSAGE = 128 * 1024, /* a longer body is streamed to the server */
};

static inline bool unit_can_hold(WireMessage message)
{
    return message.size <= WIRE_HEAD_SIZE + UNIT_MAX_MESSAGE;
}

/* It borrows from the input. */
typedef struct {
    Bytes bytes; /* all of its messages */
    bool is_simple;
    Bytes sql; /* of a Query */
    const char *portal, *statement;
    Arguments arguments;
    Bytes result_formats;
    int32_t max_rows;
    bool describes_portal, executes;
    bool may_meet_query; /* nothing shows that an Execute or a Sync comes before the next Query */
    bool ends_batch;     /* the client waits for ReadyForQuery */
} Unit;

typedef enum {
    UNIT_WHOLE,
    UNIT_INCOMPLETE, /* the client has more to send before it can expect a reply */
    UNIT_MALFORMED,
} UnitStatus;

/* `input` starts with a whole Query or Bind. */
UnitStatus unit_read(Bytes input, Unit *unit);
