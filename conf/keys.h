/* The one table of configuration keys. Defaults, parsing, SHOW CONFIG and suggestions all come from it. */
#pragma once

#include "conf/values.h"

enum {
    KEY_COUNT = 27,
};

extern const Key keys[KEY_COUNT];

/* The key of that name in either section, or NULL. */
const Key *key_find(Bytes name);

const char *key_nearest(Bytes name);
