/* An INI file as editors save it, turned into headings and entries with their line numbers. */
#pragma once

#include "base/buffer.h"
#include "conf/reading.h"

/* The texts are trimmed, valid UTF-8, and last for the call. Returning false stops the reading. */
typedef struct {
    bool (*heading)(void *context, Bytes heading);
    bool (*entry)(void *context, Bytes key, Bytes value);
    void *context;
    int line; /* the one being read; after a failure, the one at fault */
} IniVisitor;

bool ini_file_load(Reading *reading, const char *path, Buffer *content);
bool ini_file_visit(Reading *reading, Bytes content, IniVisitor *visitor);

/* Whether a line is UTF-8 text of a length that a file may hold. */
bool ini_check_line(Reading *reading, Bytes line);

/* Reduces a file's content, in any encoding that ini_file_visit takes, to its first line in UTF-8. After a
 * failure it is empty, and the cause is noted. */
void ini_file_keep_first_line(Reading *reading, Buffer *content);
