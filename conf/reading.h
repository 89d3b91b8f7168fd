/* What the readers of a configuration share: their memory, their way to fail, and a few cuts of text. */
#pragma once

#include "base/arena.h"
#include "conf/config.h"

/* Zeroed is ready. */
typedef struct {
    Arena arena;      /* it passes to the Config */
    const char *file; /* for relative paths; may be NULL */
    bool is_verbatim; /* quotes in a password are part of it */
    char cause[CONFIG_MAX_ERROR];
} Reading;

/* Notes the cause, unless one is noted already, and returns false. */
bool reading_fail(Reading *reading, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Both return NULL, with the cause noted, when memory runs out. A copy ends in NUL. */
void *reading_new(Reading *reading, size_t size);
char *reading_copy(Reading *reading, Bytes text);

Bytes text_trim(Bytes text);

/* How many bytes of `text` an error repeats: at most `limit`, and no part of a character. For "%.*s". */
int text_shown(Bytes text, size_t limit);

/* Equal but for letter case, and for `-` against `_`. */
bool text_is_word(Bytes text, const char *word);

/* If `text` ends in a space and `word`, removes them. */
bool text_drop_word(Bytes *text, const char *word);

/* The size of the quoted run that `text` starts with, in which a doubled quote stands for one; else 0. */
size_t text_quoted_size(Bytes text);
bool text_is_quoted(Bytes text);

/* A copy of `text`, without its quotes if it is quoted as a whole. */
char *reading_unquote(Reading *reading, Bytes text);

/* Finds the word that is fewest edits from `typed`. Set `typed`, offer each word, read `nearest`. */
typedef struct {
    Bytes typed;
    const char *nearest;
    size_t distance;
} Suggestion;

void suggestion_offer(Suggestion *suggestion, const char *word);
