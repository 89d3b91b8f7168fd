/* The inside of a Config, for the files of conf/ alone. */
#pragma once

#include <stdatomic.h>

#include "conf/keys.h"
#include "conf/pattern.h"

typedef struct Section Section;

/* A [table], [role] or [database] section. */
struct Section {
    Section *next;
    const char *heading;
    Pattern pattern;
    StatedRule stated;
    bool sets[KEY_COUNT];
};

struct Config {
    atomic_size_t references;
    Arena arena;          /* holds everything, the Config too */
    const char *file;     /* or NULL */
    int lines[KEY_COUNT]; /* where the file last set each key, or 0 */
    Settings settings;
    StatedRule defaults;
    Section *tables, *logins; /* in the file's order; the latter are those of roles and databases */
};
