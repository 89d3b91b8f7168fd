/* One statement of the proxy's. All its own parameters are binary. Zeroed is empty. */
#pragma once

#include "base/buffer.h"
#include "base/digest.h"
#include "rewrite/sql/types.h"

typedef struct {
    Buffer sql;
    Buffer types;  /* of all parameters, as in Parse */
    Buffer values; /* of its own parameters, as in Bind */
    size_t value_count;
    bool extends_arguments; /* the client's parameters come first */
    bool will_recur;        /* it is worth keeping prepared */
    Digest plan_id;         /* and then shares its plan only with those that have the same */
} Command;

void command_clear(Command *command);
void command_free(Command *command);
bool command_failed(const Command *command);

void command_add(Command *command, Oid type, Bytes value);
void command_add_number(Command *command, int64_t number);
