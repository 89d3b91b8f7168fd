/* Why a cutoff was of no use. The names are public: add to them, never rename. */
#pragma once

typedef enum {
    ENDING_NONE,
    ENDING_COMMIT,        /* with no journal to say what it changed */
    ENDING_UNACCOUNTED,   /* a bulk write, a marker, too many changes, or a reader older than the cutoff */
    ENDING_UNKEPT_COLUMN, /* a write to a table of which the listing reads a column that the journal lacks */
    ENDING_UNSHIFTABLE,   /* a write to a table whose rows do not move the listing's one by one */
    ENDING_COUNT,
} Ending;

static inline const char *ending_name(Ending ending)
{
    static const char *const names[ENDING_COUNT] = {"none", "commit", "unaccounted", "unkept_column",
                                                    "unshiftable"};
    return names[ending];
}
