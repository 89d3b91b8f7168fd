#include "proxy/advice/wants.h"

#include "conf/columns.h"

Rule wants_rule(const TableStats *table, const Config *config)
{
    return config_rule((ConfigView){config, table->database, table->role}, table->schema, table->table);
}

bool wants_next_watch(const TableStats *table, const Rule *rule, size_t *at, WatchItem *item)
{
    if (*at == 0 && (rule->mode == MODE_OFF || rule->consistency != CONSISTENCY_EXACT ||
                     !watch_list_presses(&table->watches)))
        return false;
    while (watch_list_next(&table->watches, at, item)) {
        if (item->state != WATCH_MET)
            return true;
    }
    return false;
}

void wants_write_watched(Buffer *out, const WatchItem *item)
{
    columns_write_name(out, item->schema);
    buffer_append_byte(out, '.');
    columns_write_name(out, item->table);
    if (!item->column[0])
        return;
    buffer_append_byte(out, '.');
    columns_write_name(out, item->column);
}
