/* An item is its state in one byte, and then its three names, each with a NUL. */
#include "proxy/stats/watch_list.h"

bool watch_list_next(const WatchList *list, size_t *at, WatchItem *item)
{
    if (*at >= list->size)
        return false;
    item->state = (WatchState)list->items[*at];
    item->schema = list->items + *at + 1;
    item->table = strchr(item->schema, '\0') + 1;
    item->column = strchr(item->table, '\0') + 1;
    *at = (size_t)(strchr(item->column, '\0') + 1 - list->items);
    return true;
}

bool watch_list_presses(const WatchList *list)
{
    WatchItem item;
    for (size_t at = 0; watch_list_next(list, &at, &item);) {
        if (item.state >= WATCH_URGENT)
            return true;
    }
    return false;
}

static bool is_of(const WatchItem *item, const Relation *relation)
{
    return strcmp(item->table, relation->name) == 0 && strcmp(item->schema, relation->schema) == 0;
}

static const Column *column_named(const Relation *relation, const char *name)
{
    for (size_t i = 0; i < relation->columns.count; i++) {
        if (strcmp(relation->columns.items[i].name, name) == 0)
            return &relation->columns.items[i];
    }
    return NULL;
}

/* What one listing shows of a table holds for the columns that other listings read, too. */
static void refresh(WatchList *list, const Need *need)
{
    WatchItem item;
    for (size_t start = 0, at = 0; watch_list_next(list, &at, &item); start = at) {
        if (!is_of(&item, need->relation) || (item.column[0] && need->relation->columns.count == 0))
            continue;
        const Column *column = column_named(need->relation, item.column);
        bool is_moot = item.column[0] && (!column || (need->is_watched && !need->relation->has_images));
        if (is_moot) {
            memmove(list->items + start, list->items + at, list->size - at);
            list->size -= at - start;
            at = start;
        } else if (column ? column->from_image != NULL : need->is_watched) {
            list->items[start] = WATCH_MET;
        } else if (item.state == WATCH_MET) {
            list->items[start] = WATCH_LOST;
        }
    }
}

static void note(WatchList *list, const Relation *relation, const char *column, bool is_met, WatchState lack)
{
    WatchItem item;
    for (size_t start = 0, at = 0; watch_list_next(list, &at, &item); start = at) {
        if (!is_of(&item, relation) || strcmp(item.column, column) != 0)
            continue;
        if (lack != WATCH_MET && (item.state == WATCH_MISSED || item.state == WATCH_URGENT))
            list->items[start] = (char)lack;
        return;
    }
    size_t size = strlen(relation->schema) + strlen(relation->name) + strlen(column) + 4;
    if ((!is_met && lack == WATCH_MET) || size > sizeof list->items - list->size)
        return;
    char *at = list->items + list->size;
    *at = (char)(is_met ? WATCH_MET : lack);
    stpcpy(stpcpy(stpcpy(at + 1, relation->schema) + 1, relation->name) + 1, column);
    list->size += size;
}

void watch_list_update(WatchList *list, const Need *needs, size_t count, WatchState lack)
{
    for (size_t n = 0; n < count; n++) {
        const Need *need = &needs[n];
        const Relation *relation = need->relation;
        refresh(list, need);
        note(list, relation, "", need->is_watched, lack);
        for (size_t i = 0; need->reads && i < relation->columns.count; i++) {
            const Column *column = &relation->columns.items[i];
            if (need->reads[i])
                note(list, relation, column->name, column->from_image != NULL, lack);
        }
    }
}
