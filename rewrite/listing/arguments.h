/* The values that a client bound to a statement's parameters. */
#pragma once

#include "parser/amount.h"
#include "rewrite/listing/listing.h"

/* As in Bind, and already checked: no format code, one for all, or one each; and `count` values. */
typedef struct {
    Bytes formats;
    Bytes values;
    size_t count;
} Arguments;

/* Whether the item at `index` is binary, by a list of format codes. */
static inline bool format_is_binary(Bytes formats, size_t index)
{
    size_t at = formats.size == sizeof(uint16_t) ? 0 : index * sizeof(uint16_t);
    return at < formats.size && load_u16(formats.data + at) != 0;
}

/* False unless both are sure. `limit` may be AMOUNT_NULL. */
bool arguments_read_limits(const Arguments *arguments, const Listing *listing, const Hole *holes,
                           int64_t *limit, int64_t *offset);

/* The identity, with the values of its parameters. */
Digest arguments_identify(const Arguments *arguments, const Listing *listing, const Identity *identity);

/* Whether a parameter of the listing holds a time such as 'now'. */
bool arguments_name_clock(const Arguments *arguments, const Listing *listing);
