/* What an operator could do next for one table, judged by its latest pages and its rule. */
#pragma once

#include "conf/config.h"
#include "proxy/stats/stats.h"

/* `kind` is a stable name. `action` is a statement, a command or a line of the table's rule. */
typedef struct {
    const char *kind, *cause, *action;
} Advice;

/* The strings last for one call of `visit`. False when memory runs out. */
bool advice_list(const TableStats *table, const Config *config,
                 void (*visit)(void *context, const Advice *advice), void *context);
