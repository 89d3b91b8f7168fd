/* A connection's context: the role, the settings and the server that give a statement its meaning. */
#pragma once

#include "base/buffer.h"

/* How much of the context to look at. The text at each depth starts with the text at the one before. */
typedef enum {
    DEPTH_NAMES,
    DEPTH_CONVERSIONS,
    DEPTH_SERVER, /* only a pooler can put another server behind a connection */
    DEPTH_COUNT,
} Depth;

/* An expression of type text. */
void context_write(Buffer *out, Depth depth);

/* One row: the context, and what else session.sql lists. */
void context_write_session_query(Buffer *out);
