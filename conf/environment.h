/* The keys of [proxy] as variables: PGKEYSET_LISTEN and so on. */
#pragma once

#include "conf/values.h"

enum {
    ENVIRONMENT_MAX_NAME = 64,
};

/* Writes the name of the key's variable, and returns `name`. */
const char *environment_name(const Key *key, char name[ENVIRONMENT_MAX_NAME]);

/* The value of the key's variable without a line end, or nothing. `environment` may be NULL. */
Bytes environment_value(char *const *environment, const Key *key);
