#include "conf/flags.h"

#include <stdio.h>

#include "conf/reading.h"

const char flags_usage[] =
    "pgkeyset is a PostgreSQL proxy that turns OFFSET pages into keyset pages.\n"
    "\n"
    "Usage:\n"
    "  pgkeyset [OPTION]...        serve in the foreground, logging to standard error\n"
    "  pgkeyset --check -c FILE    check the file and exit\n"
    "  pgkeyset assess CONNINFO [--json]\n"
    "                              read pg_stat_statements, and print what would be rewritten\n"
    "  pgkeyset watch [--columns NAME,...] TABLE...\n"
    "                              print the SQL that gives tables a journal of their changes\n"
    "  pgkeyset unwatch TABLE...   print the SQL that removes it\n"
    "\n"
    "Options, which override the environment and the file:\n"
    "  -c, --config FILE           the configuration file (default: none)\n"
    "  --listen ADDR               where clients connect (default: 127.0.0.1:7432)\n"
    "  --upstream ADDR[,ADDR]...   PostgreSQL, tried in order (default: 127.0.0.1:5432)\n"
    "  --admin ADDR                the admin port, for psql and HTTP (default: 127.0.0.1:7433)\n"
    "  --mode rewrite|observe|verify|off\n"
    "                              observe only counts what rewrite (default) would gain; verify runs\n"
    "                              both forms, compares them, and gives the server's own answer\n"
    "  --consistency exact|keyset  exact returns what OFFSET returns (default); keyset goes on\n"
    "                              after the last row seen, whatever was written since\n"
    "  --scope auto|connection|shared\n"
    "                              who may use a cursor; auto (default) is shared under exact, and\n"
    "                              connection under keyset\n"
    "  -h, --help                  print this help\n"
    "  -V, --version               print the version\n"
    "\n"
    "ADDR is HOST:PORT, [IPV6]:PORT or the path of a Unix socket.\n"
    "Each key of [proxy] can come from the environment, which overrides the file: PGKEYSET_LISTEN,\n"
    "PGKEYSET_ADMIN_PASSWORD_FILE and so on.\n";

typedef struct {
    const char *name, *letter;
    Command command; /* COMMAND_SERVE for a flag that takes a value */
    size_t offset;   /* of that value in ConfigSource */
} Flag;

static const Flag known_flags[] = {
    {"--config", "-c", COMMAND_SERVE, offsetof(ConfigSource, file)},
    {"--listen", NULL, COMMAND_SERVE, offsetof(ConfigSource, listen)},
    {"--upstream", NULL, COMMAND_SERVE, offsetof(ConfigSource, upstream)},
    {"--admin", NULL, COMMAND_SERVE, offsetof(ConfigSource, admin)},
    {"--mode", NULL, COMMAND_SERVE, offsetof(ConfigSource, mode)},
    {"--consistency", NULL, COMMAND_SERVE, offsetof(ConfigSource, consistency)},
    {"--scope", NULL, COMMAND_SERVE, offsetof(ConfigSource, scope)},
    {"--check", NULL, COMMAND_CHECK, 0},
    {"--help", "-h", COMMAND_HELP, 0},
    {"--version", "-V", COMMAND_VERSION, 0},
};

static const Flag *find_flag(Bytes name)
{
    for (const Flag *flag = known_flags; flag < known_flags + COUNT_OF(known_flags); flag++) {
        if (bytes_are(name, flag->name) || (flag->letter && bytes_are(name, flag->letter)))
            return flag;
    }
    return NULL;
}

static bool reject_argument(Reading *reading, Bytes name)
{
    if (memchr(name.data, ':', name.size)) /* it may be a URL with a password */
        return reading_fail(reading, "unexpected address or URL: name the server with --upstream HOST:PORT");
    if (name.size == 0 || name.data[0] != '-')
        return reading_fail(reading, "unexpected argument \"%.*s\": name a configuration file with -c FILE",
                            (int)name.size, name.data);
    Suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(known_flags); i++)
        suggestion_offer(&suggestion, known_flags[i].name);
    return reading_fail(reading, "unknown option %.*s: the nearest valid option is %s", (int)name.size,
                        name.data, suggestion.nearest);
}

static bool parse_options(Reading *reading, int argc, char *const *argv, Flags *flags)
{
    for (int i = 1; i < argc; i++) {
        Bytes name = {argv[i], strcspn(argv[i], "=")};
        const char *value = argv[i][name.size] ? argv[i] + name.size + 1 : NULL;
        const Flag *flag = find_flag(name);
        if (!flag)
            return reject_argument(reading, name);
        if (flag->command != COMMAND_SERVE) {
            flags->command = flag->command;
            if (value)
                return reading_fail(reading, "%s takes no value", flag->name);
            if (flag->command != COMMAND_CHECK)
                return true;
            continue;
        }
        if (!value && (i + 1 == argc || find_flag(bytes_of(argv[i + 1]))))
            return reading_fail(reading, "%s needs a value", argv[i]);
        *(const char **)((char *)&flags->source + flag->offset) = value ? value : argv[++i];
    }
    return flags->command != COMMAND_CHECK || flags->source.file ||
           reading_fail(reading, "--check needs a file: pgkeyset --check -c FILE");
}

static bool parse_tables(Reading *reading, int argc, char *const *argv, Flags *flags)
{
    flags->command = strcmp(argv[1], "watch") == 0 ? COMMAND_WATCH : COMMAND_UNWATCH;
    flags->tables = (const char *const *)argv + 2;
    flags->table_count = (size_t)argc - 2;
    for (int i = 2; i < argc; i++) {
        const Flag *flag = find_flag(bytes_of(argv[i]));
        if (flag && flag->command == COMMAND_HELP) {
            flags->command = COMMAND_HELP;
            return true;
        }
        bool names_columns =
            flags->command == COMMAND_WATCH && strncmp(argv[i], "--columns", strlen("--columns")) == 0;
        if (argv[i][0] == '-' && !names_columns)
            return reading_fail(reading, "%s only prints SQL, and takes no option such as %s", argv[1],
                                argv[i]);
    }
    return argc > 2 || reading_fail(reading, "%s needs a table: pgkeyset %s TABLE...", argv[1], argv[1]);
}

/* An argument is never repeated in an error: it may hold a password. */
static bool parse_assess(Reading *reading, int argc, char *const *argv, Flags *flags)
{
    flags->command = COMMAND_ASSESS;
    for (int i = 2; i < argc; i++) {
        const Flag *flag = find_flag(bytes_of(argv[i]));
        if (flag && flag->command == COMMAND_HELP) {
            flags->command = COMMAND_HELP;
            return true;
        }
        if (strcmp(argv[i], "--json") == 0)
            flags->wants_json = true;
        else if (argv[i][0] == '-' || flags->conninfo)
            return reading_fail(reading,
                                "assess takes one connection string, in quotes, and no option but --json");
        else
            flags->conninfo = argv[i];
    }
    return flags->conninfo ||
           reading_fail(reading,
                        "assess needs a database: pgkeyset assess 'host=HOST dbname=NAME user=ROLE'");
}

bool flags_parse(int argc, char *const *argv, Flags *flags, char error[CONFIG_MAX_ERROR])
{
    *flags = (Flags){.command = COMMAND_SERVE};
    Reading reading = {0};
    bool names_tables = argc > 1 && (strcmp(argv[1], "watch") == 0 || strcmp(argv[1], "unwatch") == 0);
    bool assesses = argc > 1 && strcmp(argv[1], "assess") == 0;
    bool ok = (names_tables ? parse_tables
               : assesses   ? parse_assess
                            : parse_options)(&reading, argc, argv, flags);
    memcpy(error, reading.cause, CONFIG_MAX_ERROR);
    return ok;
}
