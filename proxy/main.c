#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "conf/flags.h"
#include "proxy/assess/assess.h"
#include "proxy/service.h"
#include "rewrite/watch/watch.h"

enum {
    EXIT_USAGE = 2,
};

static int print(const char *text)
{
    if (fputs(text, stdout) != EOF && fflush(stdout) == 0)
        return EXIT_SUCCESS;
    perror("pgkeyset: cannot write");
    return EXIT_FAILURE;
}

static int check(const ConfigSource *source)
{
    char error[CONFIG_MAX_ERROR];
    if (service_check(source, error))
        return print("The configuration is valid.\n");
    fprintf(stderr, "%s\n", error);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    Flags flags;
    char error[CONFIG_MAX_ERROR];
    if (!flags_parse(argc, argv, &flags, error)) {
        fprintf(stderr, "pgkeyset: %s\nTry pgkeyset --help.\n", error);
        return EXIT_USAGE;
    }
    flags.source.environment = environ;
    switch (flags.command) {
    case COMMAND_CHECK:
        return check(&flags.source);
    case COMMAND_WATCH:
    case COMMAND_UNWATCH:
        return watch_print(stdout, flags.command == COMMAND_WATCH, (int)flags.table_count,
                           (char *const *)flags.tables);
    case COMMAND_ASSESS:
        return assess_run(flags.conninfo, flags.wants_json);
    case COMMAND_HELP:
        return print(flags_usage);
    case COMMAND_VERSION:
        return print("pgkeyset " PGKEYSET_VERSION "\n");
    case COMMAND_SERVE:
        break;
    }
    return service_run(&flags.source);
}
