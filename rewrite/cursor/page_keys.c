#include "rewrite/cursor/page_keys.h"

#include "rewrite/sql/row.h"

void trail_clear(Trail *trail)
{
    trail->rows = 0;
    trail->has_state = false;
}

void trail_free(Trail *trail)
{
    buffer_free(&trail->first);
    buffer_free(&trail->latest[0]);
    buffer_free(&trail->latest[1]);
}

static void keep(Buffer *slot, Bytes key)
{
    buffer_clear(slot);
    buffer_append(slot, key);
}

void trail_add(Trail *trail, Bytes hidden, bool has_state, bool is_whole)
{
    Bytes state = has_state ? row_take(&hidden) : (Bytes){0};
    if (!is_whole || hidden.size > CURSOR_MAX_KEY)
        hidden.size = 0;
    if (trail->rows == 0) {
        trail->has_state = state.size == sizeof trail->state;
        if (trail->has_state)
            memcpy(trail->state, state.data, state.size);
        keep(&trail->first, hidden);
    }
    keep(&trail->latest[trail->rows++ % 2], hidden);
}

Bytes trail_last(const Trail *trail)
{
    return trail->rows > 0 ? buffer_bytes(&trail->latest[(trail->rows - 1) % 2]) : (Bytes){0};
}

static void list_row(Sighting *sighting, int64_t position, const Buffer *key)
{
    if (key->size == 0)
        return;
    sighting->rows[sighting->count].position = position;
    sighting->rows[sighting->count++].key = buffer_bytes(key);
}

void trail_describe(const Trail *trail, int64_t position, Sighting *sighting)
{
    if (trail->rows > 2)
        list_row(sighting, position, &trail->first);
    for (int64_t row = trail->rows > 2 ? trail->rows - 2 : 0; row < trail->rows; row++)
        list_row(sighting, position + row, &trail->latest[row % 2]);
}
