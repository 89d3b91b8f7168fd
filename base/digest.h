/* 128-bit names for texts and values. The hash has a secret, which is new in each process unless
 * proxies share their cursors. */
#pragma once

#include "base/bytes.h"

typedef struct {
    uint64_t low, high;
} Digest;

enum {
    DIGEST_SECRET_SIZE = 136,
};

/* Makes digests equal to those of any process with the same random bytes. Call it before threads start, and
 * keep no digest from before. */
void digest_share_secret(const unsigned char shared[DIGEST_SECRET_SIZE]);

Digest digest_of(Bytes bytes);

/* Each extends `digest`; the order of the calls and the borders between their inputs matter. */
void digest_join(Digest *digest, Digest other);
void digest_add(Digest *digest, Bytes bytes);
void digest_add_number(Digest *digest, uint64_t number);

static inline bool digest_equal(Digest a, Digest b)
{
    return a.low == b.low && a.high == b.high;
}
