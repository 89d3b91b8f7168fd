/* A part of a cursor that is one entry in the cursor store. Each entry is a copy of that part, as the proxy
 * that wrote it last knew it. */
#pragma once

#include "base/digest.h"

typedef enum {
    SLOT_PAGES,     /* the latest cutoffs of pages in a short stretch of positions */
    SLOT_LANDMARKS, /* the landmarks of a long stretch */
    SLOT_OUTLINE,   /* a sample of all landmarks, for a page that has none in its stretch */
    SLOT_COUNT,
    SLOT_WALK, /* under `keyset`, the latest pages. A newer version replaces the whole cursor */
} SlotKind;

typedef struct {
    Digest id; /* of the cursor */
    SlotKind kind;
    int64_t position; /* any in its stretch; for a reader, that of its page */
    int64_t max_age_ms, max_pages;
    bool keeps_other_states; /* as in a Sighting */
} Slot;

/* How many positions one slot covers. */
static inline int64_t slot_width(SlotKind kind)
{
    return (int64_t)1 << (kind == SLOT_PAGES ? 8 : kind == SLOT_LANDMARKS ? 16 : 60);
}

static inline int64_t slot_start(const Slot *slot)
{
    return slot->position - slot->position % slot_width(slot->kind);
}

static inline bool slot_equal(const Slot *a, const Slot *b)
{
    return digest_equal(a->id, b->id) && a->kind == b->kind && slot_start(a) == slot_start(b);
}
