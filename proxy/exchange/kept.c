#include "proxy/exchange/kept.h"

#include "base/memory.h"

typedef struct KeptSlot {
    Digest id;
    uint64_t last_use;
    bool is_prepared;
} KeptSlot;

static KeptSlot *add_slot(Kept *kept)
{
    KeptSlot *slots =
        kept->count < KEPT_SLOTS ? memory_resize(kept->slots, (kept->count + 1) * sizeof *slots) : NULL;
    if (!slots)
        return NULL;
    kept->slots = slots;
    return &slots[kept->count++];
}

size_t kept_choose(Kept *kept, Digest id, bool *is_prepared)
{
    *is_prepared = false;
    KeptSlot *oldest = kept->slots;
    for (size_t i = 0; i < kept->count; i++) {
        KeptSlot *slot = &kept->slots[i];
        if (digest_equal(slot->id, id)) {
            *is_prepared = slot->is_prepared;
            *slot = (KeptSlot){id, ++kept->uses, true};
            kept->taken |= (uint64_t)1 << i;
            return i;
        }
        oldest = slot->last_use < oldest->last_use ? slot : oldest;
    }
    KeptSlot *added = add_slot(kept), *slot = added ? added : oldest;
    if (slot)
        *slot = (KeptSlot){id, ++kept->uses, false};
    return KEPT_NOWHERE;
}

void kept_doubt(Kept *kept)
{
    for (size_t i = 0; i < kept->count; i++)
        kept->slots[i].is_prepared = false;
}

void kept_free(Kept *kept)
{
    memory_free(kept->slots);
}
