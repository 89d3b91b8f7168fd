/* What can be told about a statement without parsing it: whether it may be a page, and the names to cache it
 * by. */
#pragma once

#include "base/digest.h"
#include "base/reason.h"
#include "parser/tokens.h"

enum {
    SCAN_MAX_TEXT = 128 * 1024,
    SCAN_MAX_DEPTH = 400,    /* libpg_query recurses without a check, and is quadratic in depth */
    SCAN_MAX_TOKENS = 40000, /* the other clients of a worker wait while it parses */
    SCAN_MAX_HOLES = 16,
};

/* A whole number in a LIMIT or OFFSET clause. Texts that differ only in these have one `text_id`. */
typedef struct {
    uint32_t token;
    int64_t value;
} Hole;

/* What a statement that the proxy has derived from the client's takes for granted; see parser/form.h. */
typedef enum {
    PREMISE_NONE,
    PREMISE_ONE_ROW_EACH, /* no two of the page's rows fall into one group. The last parameter is its OFFSET
                           */
    PREMISE_ONE_PARENT,   /* the subquery with which the page's filter starts has at most one row */
} Premise;

/* Zeroed is ready. It borrows the text, and is reused from statement to statement. */
typedef struct {
    bool takes_unordered; /* the owner's to set: a page needs no ORDER BY */
    Premise premise;      /* likewise, but after each scan_read */
    Tokens tokens;
    Span statement; /* without its semicolon */
    Reason refusal; /* why it must not be parsed */
    bool may_be_page, may_be_count;
    bool has_offset;
    bool has_only_limit;        /* neither OFFSET nor ORDER BY */
    bool has_clock_literal;     /* such as 'now' or 'today' */
    bool has_sensitive_literal; /* one that other settings might read as another value */
    Hole holes[SCAN_MAX_HOLES];
    size_t hole_count;
    Digest text_id;
    Digest walk_id;    /* equal for the pages of walks that differ only in their values */
    Buffer normalized; /* each literal is a `?`, and comments are gone */
    Buffer token_storage, scratch;
} Scan;

/* A first look, cheap enough for every statement: false means that scan_read would find nothing. */
bool scan_is_worthwhile(Bytes text, bool wants_counts);

/* What that must be joined with under `takes_unordered`. */
bool scan_names_limit(Bytes text);

/* `text` is at most SCAN_MAX_TEXT long. */
void scan_read(Scan *scan, Bytes text);
void scan_free(Scan *scan);

/* Whether a text has a word such as `now` or `today`, other than in a pattern such as '%now%'. */
bool scan_names_clock(Bytes value);

/* Whether a value could be, or hold, a date or a time that depends on when it is read. */
bool scan_reads_as_clock(Bytes value);

/* Reads plain decimal digits; false for anything else, and for more than 18 of them. */
bool scan_whole_number(Bytes digits, int64_t *value);
