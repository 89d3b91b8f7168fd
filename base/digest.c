#include "base/digest.h"

#include <stdlib.h>

#include <xxhash.h>

_Static_assert(DIGEST_SECRET_SIZE >= XXH3_SECRET_SIZE_MIN, "xxHash needs a longer secret");

static unsigned char secret[DIGEST_SECRET_SIZE];

__attribute__((constructor)) static void choose_secret(void)
{
    arc4random_buf(secret, sizeof secret);
}

void digest_share_secret(const unsigned char shared[DIGEST_SECRET_SIZE])
{
    memcpy(secret, shared, sizeof secret);
}

Digest digest_of(Bytes bytes)
{
    XXH128_hash_t hash = XXH3_128bits_withSecret(bytes.data, bytes.size, secret, sizeof secret);
    return (Digest){hash.low64, hash.high64};
}

void digest_join(Digest *digest, Digest other)
{
    const Digest pair[] = {*digest, other};
    *digest = digest_of((Bytes){(const char *)pair, sizeof pair});
}

void digest_add(Digest *digest, Bytes bytes)
{
    digest_join(digest, digest_of(bytes));
}

void digest_add_number(Digest *digest, uint64_t number)
{
    digest_join(digest, (Digest){number, 0});
}
