/* Which of the proxy's own statements stay prepared on a connection. Each slot is one name on the server. */
#pragma once

#include "base/digest.h"

enum {
    KEPT_SLOTS = 32,
    KEPT_NOWHERE = KEPT_SLOTS, /* the name for a statement that is closed at once */
};

/* Zeroed is empty. */
typedef struct {
    struct KeptSlot *slots;
    size_t count;
    uint64_t uses;
    uint64_t taken; /* a bit for each name that may exist on the server, KEPT_NOWHERE included */
} Kept;

/* The slot to run a statement from. It gets one when it comes for the second time. */
size_t kept_choose(Kept *kept, Digest id, bool *is_prepared);

/* Each statement will be prepared anew before it runs again. */
void kept_doubt(Kept *kept);

void kept_free(Kept *kept);
