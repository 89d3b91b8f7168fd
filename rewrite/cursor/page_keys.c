#include "rewrite/cursor/page_keys.h"

#include "rewrite/sql/row.h"

void page_keys_clear(PageKeys *keys)
{
    keys->rows = 0;
    buffer_clear(&keys->state);
}

void page_keys_free(PageKeys *keys)
{
    buffer_free(&keys->state);
    buffer_free(&keys->first);
    buffer_free(&keys->latest[0]);
    buffer_free(&keys->latest[1]);
}

static void keep(Buffer *slot, Bytes key)
{
    buffer_clear(slot);
    buffer_append(slot, key);
}

void page_keys_add(PageKeys *keys, Bytes hidden, bool has_state, bool is_whole)
{
    Bytes state = has_state ? row_take(&hidden) : (Bytes){0};
    if (!is_whole || hidden.size > CURSOR_MAX_KEY)
        hidden.size = 0;
    if (keys->rows == 0) {
        keep(&keys->state, state.size <= CURSOR_MAX_STATE ? state : (Bytes){0});
        keep(&keys->first, hidden);
    }
    keep(&keys->latest[keys->rows++ % 2], hidden);
}

Bytes page_keys_last(const PageKeys *keys)
{
    return keys->rows > 0 ? buffer_bytes(&keys->latest[(keys->rows - 1) % 2]) : (Bytes){0};
}

static void list_row(Sighting *sighting, int64_t position, const Buffer *key)
{
    if (key->size == 0)
        return;
    sighting->rows[sighting->count].position = position;
    sighting->rows[sighting->count++].key = buffer_bytes(key);
}

void page_keys_describe(const PageKeys *keys, int64_t position, Sighting *sighting)
{
    if (keys->rows > 2)
        list_row(sighting, position, &keys->first);
    for (int64_t row = keys->rows > 2 ? keys->rows - 2 : 0; row < keys->rows; row++)
        list_row(sighting, position + row, &keys->latest[row % 2]);
}
