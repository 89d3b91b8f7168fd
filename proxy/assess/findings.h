/* What an assessment has found, and its two printed forms. */
#pragma once

#include "proxy/assess/study.h"
#include "proxy/stats/stats.h"

enum {
    FINDINGS_MAX = 100,
};

typedef struct {
    bool is_count, lacks_index;
    Reason reason; /* REASON_NONE if it would be rewritten */
    int64_t calls, total_us;
    char table[STATS_MAX_FULL_NAME];     /* empty when it is not known */
    char statement[STATS_MAX_STATEMENT]; /* a longer one loses its middle */
    char error[STUDY_MAX_ERROR];         /* the server's, or empty */
} Finding;

typedef struct {
    Finding items[FINDINGS_MAX]; /* dearest first */
    size_t count;
    Buffer script;
} Assessment;

void findings_write_text(Buffer *out, const Assessment *assessment);
void findings_write_json(Buffer *out, const Assessment *assessment);
