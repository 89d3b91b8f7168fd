/* What an operator could do next, judged by each table's latest pages and its rule. */
#pragma once

#include "conf/config.h"
#include "proxy/stats/stats.h"

typedef struct {
    const char *kind; /* a stable name */
    const char *cause;
    const char *action; /* a statement, a command or a line of the table's rule */
    bool is_rule;
    const char *change; /* how it can change a result, or NULL if it cannot */
} Advice;

/* The strings last for one call of `visit`. False when memory runs out. */
bool advice_list(const TableStats *table, const Config *config,
                 void (*visit)(void *context, const Advice *advice), void *context);

/* Every index and watch, as one script for psql. Only comments if there is none. */
void advice_write_sql(Buffer *out, const StatsCopy *stats, const Config *config);

/* Every rule, as sections to append to the configuration. */
void advice_write_rules(Buffer *out, const StatsCopy *stats, const Config *config);
