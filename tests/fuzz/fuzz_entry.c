/* An entry of the cursor store. An input is a byte for the slot, and the entry's text. */
#include "rewrite/share/entry.h"
#include "rewrite/share/seal.h"
#include "tests/fuzz/fuzz.h"

enum {
    PLENTY = 1024 * 1024,
    SLOT_KINDS = SLOT_WALK + 1,
};

static void check_seal(const Slot *slot, Bytes text, size_t damage)
{
    static Sealer *sealer;
    Buffer sealed = {0}, opened = {0};
    Seal seal;
    sealer = sealer ? sealer : sealer_new(&(SealKeys){0});
    REQUIRE(sealer && seal_of(sealer, slot, &seal));
    REQUIRE(!seal_open(sealer, &seal, text, &opened));
    REQUIRE(seal_close(sealer, &seal, text, &sealed));
    REQUIRE(seal_open(sealer, &seal, buffer_bytes(&sealed), &opened));
    REQUIRE(bytes_equal(text, buffer_bytes(&opened)));
    sealed.data[damage % sealed.size] ^= 1;
    REQUIRE(!seal_open(sealer, &seal, buffer_bytes(&sealed), &opened));
    buffer_free(&sealed);
    buffer_free(&opened);
}

static void check_cursor(Store *store, const Slot *slot)
{
    Holding *holding = store_lock(store, slot->id, false);
    REQUIRE(holding);
    const Cursor *cursor = &holding->cursor;
    for (size_t i = 0; i < cursor->count; i++) {
        const Cutoff *cutoff = cursor->cutoffs[i];
        REQUIRE(cutoff->position > (i > 0 ? cursor->cutoffs[i - 1]->position : NO_CUTOFF));
        REQUIRE(cutoff->key_size <= CURSOR_MAX_KEY && cutoff_state(cutoff).size <= CURSOR_MAX_STATE);
        REQUIRE(!cutoff->next || cutoff->next->learned_us >= cutoff->learned_us);
        REQUIRE(slot->keeps_other_states ||
                bytes_equal(cutoff_state(cutoff), cutoff_state(cursor->cutoffs[0])));
    }
    store_unlock(store, holding);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    Bytes text = {(const char *)data + 1, size - 1};
    Slot slot = {.kind = (SlotKind)(data[0] % SLOT_KINDS),
                 .max_age_ms = (int64_t)365 * 24 * 60 * 60 * 1000,
                 .max_pages = 1 + data[0] / 16,
                 .keeps_other_states = data[0] / SLOT_KINDS % 2};
    check_seal(&slot, text, data[0]);
    Store *store = store_new(PLENTY);
    Buffer again = {0};
    if (entry_read(store, &slot, text) == ENTRY_MALFORMED) {
        REQUIRE(store_usage(store).cursors == 0);
    } else {
        check_cursor(store, &slot);
        REQUIRE(!entry_write(store, &slot, &again) ||
                entry_read(store, &slot, buffer_bytes(&again)) != ENTRY_MALFORMED);
        check_cursor(store, &slot);
    }
    buffer_free(&again);
    store_free(store);
    return 0;
}
