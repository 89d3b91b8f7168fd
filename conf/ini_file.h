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
