/* The command line. */
#pragma once

#include "conf/config.h"

typedef enum {
    COMMAND_SERVE,
    COMMAND_CHECK,
    COMMAND_WATCH,
    COMMAND_UNWATCH,
    COMMAND_ASSESS,
    COMMAND_HELP,
    COMMAND_VERSION,
} Command;

/* Its strings are those of argv. */
typedef struct {
    Command command;
    ConfigSource source;
    const char *const *tables; /* of watch and unwatch: at least one */
    size_t table_count;
    const char *conninfo; /* of assess */
    bool wants_json;
} Flags;

/* False, with the cause in `error`, for a mistake. The values of flags are checked by config_load. */
bool flags_parse(int argc, char *const *argv, Flags *flags, char error[CONFIG_MAX_ERROR]);

/* What --help prints. */
extern const char flags_usage[];
