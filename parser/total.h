/* A total inside a page's statement is a count of its own, which can be known beforehand:
 *
 *     SELECT id, count(*) OVER () FROM t WHERE f ...     SELECT id, $n FROM t WHERE f ...
 *     ... (SELECT count(*) FROM t WHERE f) ...           ... (SELECT $n) ...
 *
 * where $n is SELECT count(*) FROM t WHERE f, in the same state of the data. Counter-example: beside DISTINCT
 * the window counts the rows that DISTINCT then merges.
 */
#pragma once

#include "parser/tokens.h"

/* Zeroed is ready. */
typedef struct {
    Buffer page, count; /* the two statements */
    size_t parameter;   /* n: one past the statement's last */
    uint32_t
        window_at; /* for a window, the token that starts its select list, which must be the page's; else 0 */
} Total;

/* False if the statement has none that can be told by its tokens, or there is no memory. */
bool total_find(const Tokens *tokens, Total *total);

void total_free(Total *total);
