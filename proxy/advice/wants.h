/* What the files of proxy/advice/ share: the judgements about one table, and how names are written. */
#pragma once

#include "proxy/advice/advice.h"

/* As it applies to the role that last read the table. */
Rule wants_rule(const TableStats *table, const Config *config);

/* Walks what is to be watched for the table's sake, as watch_list_next does. */
bool wants_next_watch(const TableStats *table, const Rule *rule, size_t *at, WatchItem *item);

/* schema.table or schema.table.column, as SQL. */
void wants_write_watched(Buffer *out, const WatchItem *item);
