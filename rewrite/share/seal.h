/* What makes the cursor store safe to distrust. An entry's name and its own key are one HMAC of its slot, and
 * its value is FORMAT, a nonce, the text under AES-256-GCM, and the tag. */
#pragma once

#include "base/buffer.h"
#include "rewrite/share/slot.h"

enum {
    /* Raise it when an entry's text, or what a key or a state in it means, changes. It is in every name, so
     * proxies of two formats do not meet. */
    SEAL_FORMAT = 1,
    SEAL_MIN_SECRET = 32,
    SEAL_KEY_SIZE = 32,
    SEAL_OVERHEAD = 1 + 12 + 16,
    SEAL_NAME_SIZE = sizeof "pgkeyset:" + 32,
};

/* What the operator's secret gives. Neither part tells anything of the other. */
typedef struct {
    unsigned char master[SEAL_KEY_SIZE];
    unsigned char for_digests[DIGEST_SECRET_SIZE];
} SealKeys;

bool seal_derive_keys(Bytes secret, SealKeys *keys);

/* One thread only. NULL without memory. */
typedef struct Sealer Sealer;
Sealer *sealer_new(const SealKeys *keys);
void sealer_free(Sealer *sealer); /* accepts NULL */

/* Of one slot. */
typedef struct {
    char name[SEAL_NAME_SIZE];
    unsigned char key[SEAL_KEY_SIZE];
} Seal;

bool seal_of(Sealer *sealer, const Slot *slot, Seal *seal);

/* Each replaces the content of `out`. seal_open is false unless seal_close wrote `sealed` with this seal. */
bool seal_close(Sealer *sealer, const Seal *seal, Bytes text, Buffer *out);
bool seal_open(Sealer *sealer, const Seal *seal, Bytes sealed, Buffer *out);
