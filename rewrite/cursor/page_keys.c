#include "rewrite/cursor/page_keys.h"

#include "rewrite/sql/row.h"

enum {
    MAX_PLACES_BYTES = 1024 * 1024,
};

void page_keys_start(PageKeys *keys, RowLayout layout)
{
    keys->layout = layout;
    keys->rows = keys->shift = 0;
    keys->shift_status = SHIFT_UNSEEN;
    keys->is_tied = false;
    buffer_clear(&keys->state);
    buffer_clear(&keys->places);
}

void page_keys_free(PageKeys *keys)
{
    buffer_free(&keys->state);
    buffer_free(&keys->places);
    buffer_free(&keys->latest[0]);
    buffer_free(&keys->latest[1]);
}

static void keep(Buffer *slot, Bytes key)
{
    buffer_clear(slot);
    buffer_append(slot, key);
}

static void add_place(PageKeys *keys, int64_t row, Bytes key)
{
    int64_t stride = keys->layout.stride > 0 ? keys->layout.stride : 1;
    if (key.size > 0)
        place_append(&keys->places, (Place){keys->layout.position + row * stride, key});
}

bool page_keys_add(PageKeys *keys, Bytes hidden, bool is_whole)
{
    const RowLayout *layout = &keys->layout;
    Bytes state = layout->has_state ? row_take(&hidden) : (Bytes){0};
    if (keys->rows == 0)
        keep(&keys->state, state.size <= CURSOR_MAX_STATE ? state : (Bytes){0});
    if (layout->has_shift) {
        Bytes shift = row_take(&hidden);
        keys->shift_status =
            shift.size == sizeof keys->shift && hidden.size > 0 ? SHIFT_KNOWN : SHIFT_UNKNOWN;
        keys->shift = keys->shift_status == SHIFT_KNOWN ? (int32_t)load_u64(shift.data) : 0;
        if (!row_take_flag(&hidden))
            return false;
    }
    Bytes tie = layout->has_tie ? row_take(&hidden) : (Bytes){0};
    bool is_tied = layout->has_tie && !bytes_equal(tie, (Bytes){"", 1});
    keys->is_tied |= is_tied && layout->stride == 0;
    if (keys->is_tied)
        return false;
    if (is_tied || !is_whole || hidden.size > CURSOR_MAX_KEY)
        hidden.size = 0;
    if (keys->rows >= 2) { /* it is no longer one of the last two */
        int64_t row = keys->rows - 2;
        if (row == 0 || row == layout->margin_row ||
            (layout->stride > 0 && keys->places.size < MAX_PLACES_BYTES))
            add_place(keys, row, buffer_bytes(&keys->latest[row % 2]));
    }
    keep(&keys->latest[keys->rows++ % 2], hidden);
    return true;
}

Bytes page_keys_last(const PageKeys *keys)
{
    return keys->rows > 0 ? buffer_bytes(&keys->latest[(keys->rows - 1) % 2]) : (Bytes){0};
}

Bytes page_keys_places(PageKeys *keys, int64_t shift)
{
    for (int64_t row = keys->rows > 2 ? keys->rows - 2 : 0; row < keys->rows; row++)
        add_place(keys, row, buffer_bytes(&keys->latest[row % 2]));
    if (keys->places.failed)
        return (Bytes){0};
    for (Bytes rest = buffer_bytes(&keys->places); shift != 0 && rest.size > 0;)
        place_move(&keys->places, &rest, shift);
    return buffer_bytes(&keys->places);
}
