/* The one table of configuration keys. Defaults, parsing, SHOW CONFIG and suggestions all come from it. */
#pragma once

#include "conf/values.h"

enum {
    KEY_COUNT = 36,
};

typedef enum {
    STATED_SCOPE_CONNECTION,
    STATED_SCOPE_SHARED,
    STATED_SCOPE_AUTO,
} StatedScope;

/* A rule as a section states it. What can be `auto` stands apart, until config_rule knows the consistency. */
typedef struct {
    Rule rule;
    StatedScope scope;
    AutoSwitch reuse_counts;
} StatedRule;

extern const Key keys[KEY_COUNT];

/* The key of that name in either section, or NULL. */
const Key *key_find(Bytes name);

const char *key_nearest(Bytes name);
