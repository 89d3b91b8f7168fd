/* 128-bit names for texts and values. The hash has a secret that is new in each process. */
#pragma once

#include "base/bytes.h"

typedef struct {
    uint64_t low, high;
} Digest;

Digest digest_of(Bytes bytes);

/* Each extends `digest`; the order of the calls and the borders between their inputs matter. */
void digest_join(Digest *digest, Digest other);
void digest_add(Digest *digest, Bytes bytes);
void digest_add_number(Digest *digest, uint64_t number);

static inline bool digest_equal(Digest a, Digest b)
{
    return a.low == b.low && a.high == b.high;
}
