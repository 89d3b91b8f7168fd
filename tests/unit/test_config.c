#include <iconv.h>
#include <stdio.h>

#include "base/buffer.h"
#include "base/memory.h"
#include "base/utf8.h"
#include "conf/config.h"
#include "conf/flags.h"
#include "tests/unit/suites.h"

static const ConfigSource file = {.file = "a.ini"};

static const char sample[] = "[proxy]\n"
                             "upstream = [::1]:5433\n"
                             "admin_password = pä#ss\n"
                             "[table public.événements]\n"
                             "max_age = 90s\n"
                             "ordering = created_at DESC, id\n"
                             "ordering = id\n";

static Config *parse(Bytes content)
{
    char error[CONFIG_MAX_ERROR] = "";
    Config *config = config_parse(&file, content, error);
    ck_assert_msg(config, "%s", error);
    return config;
}

static Rule rule_of(const Config *config, const char *schema, const char *table)
{
    return config_rule((ConfigView){config, "shop", "app"}, schema, table);
}

static void append_entry(void *listing, const ConfigEntry *entry)
{
    buffer_printf(listing, "%s = %s\n", entry->key, entry->value);
}

static Buffer list(Bytes content)
{
    Config *config = parse(content);
    Buffer listing = {0};
    ck_assert(config_list(config, append_entry, &listing));
    const char *password = config_settings(config)->admin_password;
    buffer_printf(&listing, "(%s)%c", password ? password : "", '\0');
    config_release(config);
    return listing;
}

static void assert_reads_as_sample(Bytes content)
{
    Buffer expected = list(bytes_of(sample));
    Buffer found = list(content);
    ck_assert_str_eq(found.data, expected.data);
    buffer_free(&expected);
    buffer_free(&found);
}

static void assert_error(Bytes content, const char *start)
{
    char error[CONFIG_MAX_ERROR] = "";
    ck_assert_msg(!config_parse(&file, content, error), "accepted; expected %s", start);
    ck_assert_msg(strncmp(error, start, strlen(start)) == 0, "%s, expected %s", error, start);
    ck_assert_msg(!strstr(error, "hunter2"), "%s holds the password", error);
}

START_TEST(an_empty_file_gives_the_defaults)
{
    Config *config = parse((Bytes){0});
    const Settings *settings = config_settings(config);
    char text[CONFIG_MAX_ADDRESS];
    ck_assert_str_eq(address_text(&settings->listen, text), "127.0.0.1:7432");
    ck_assert_int_eq(settings->cursor_memory, 64 << 20);
    ck_assert_int_eq(settings->upstream_sslmode, SSLMODE_PREFER);
    ck_assert_ptr_null(settings->admin_password);
    Rule rule = rule_of(config, "public", "orders");
    ck_assert(rule.mode == MODE_REWRITE && rule.consistency == CONSISTENCY_EXACT && !rule.tiebreak);
    ck_assert_int_eq(rule.max_age_ms, 600000);
    ck_assert_uint_eq(rule.unique_key.count + rule.orderings.count, 0);
    ck_assert(config_touches_pages(config) && config_reuses_counts(config));
    config_release(config);
}
END_TEST

START_TEST(the_sample_gives_its_values)
{
    Config *config = parse(bytes_of(sample));
    ck_assert_str_eq(config_settings(config)->upstreams.items[0].host, "::1");
    ck_assert_str_eq(config_settings(config)->admin_password, "pä#ss");
    Rule rule = rule_of(config, "public", "événements");
    ck_assert_int_eq(rule.max_age_ms, 90000);
    ck_assert_uint_eq(rule.orderings.count, 2);
    ck_assert_uint_eq(rule.orderings.items[0].count, 2);
    const RuleColumn *first = &rule.orderings.items[0].items[0];
    ck_assert_str_eq(first->text, "created_at");
    ck_assert(first->descending && first->nulls_first && !first->is_expression);
    config_release(config);
}
END_TEST

START_TEST(every_way_of_typing_it_reads_the_same)
{
    assert_reads_as_sample(bytes_of("\xef\xbb\xbf[ PROXY ];here\r\n"
                                    "  Upstream='[::1]:5433'   # the server\r\n"
                                    "\tADMIN-PASSWORD = \"pä#ss\" ; it's secret\r\r\n"
                                    "; caf\xe9\r"
                                    "[Table \"public.événements\"]\n"
                                    "    max_age:\xc2\xa0"
                                    "1.5 MIN;short\n"
                                    "    ordering = \"Events.Created_At desc nulls first, ID asc\"\n"
                                    "[defaults]\n"
                                    "[table \"public.événements\"]\n"
                                    "    ordering = (\"id\")"));
}
END_TEST

START_TEST(wide_encodings_read_the_same)
{
    static const char *const encodings[] = {"UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32", "UTF-32BE"};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        char wide[4 * sizeof sample];
        char *from = (char *)sample, *to = wide;
        size_t left = strlen(sample), room = sizeof wide;
        iconv_t converter = iconv_open(encodings[i], "UTF-8");
        ck_assert_uint_eq(iconv(converter, &from, &left, &to, &room), 0);
        iconv_close(converter);
        assert_reads_as_sample((Bytes){wide, sizeof wide - room});
        assert_error((Bytes){wide, sizeof wide - room - 1}, "a.ini:7: the file starts as UTF-");
    }
}
END_TEST

START_TEST(values_are_read_and_written_back)
{
    static const char *const cases[][2] = {
        {"[proxy]\ncursor_memory = 1.5gb", "cursor_memory = 1536MB\n"},
        {"[proxy]\ncursor_memory = 4096", "cursor_memory = 4kB\n"},
        {"[proxy]\nmax_connections = 10_000", "max_connections = 10000\n"},
        {"[proxy]\nlisten = *:6432", "listen = 0.0.0.0:6432\n"},
        {"[proxy]\nadmin = /run/a.sock", "admin = /run/a.sock\n"},
        {"[proxy]\nupstream = a:1,[::1]:2 , /run/s,b:3,", "upstream = a:1, [::1]:2, /run/s, b:3\n"},
        {"[proxy]\nupstream = \"a:1\", 'b:2'", "upstream = a:1, b:2\n"},
        {"[proxy]\nupstream = '/a,b/s,/c'", "upstream = /a,b/s, /c\n"},
        {"[proxy]\nlogin_timeout = 5", "login_timeout = 5s\n"},
        {"[proxy]\nlogin_timeout = 0.29s", "login_timeout = 290ms\n"},
        {"[proxy]\ntcp_keepalive = off", "tcp_keepalive = 0\n"},
        {"[proxy]\nupstream_sslmode = VERIFY_FULL\nupstream_ca = System", "upstream_sslmode = verify-full\n"},
        {"[proxy]\nadmin_password = 'it''s ; # x'", "(it's ; # x)"},
        {"[proxy]\nadmin_password = it's ; isn't it", "(it's)"},
        {"[proxy]\nadmin_password = x", "admin_password = ********\n"},
        {"[defaults]\ntiebreak = Yes", "tiebreak = on\n"},
        {"[defaults]\nunique_key = \"orderId\", \"a\"\"b\", Line",
         "unique_key = \"orderId\", \"a\"\"b\", line\n"},
        {"[defaults]\nunique_key = \"First name\"", "unique_key = \"First name\"\n"},
        {"[defaults]\nordering = coalesce(a, ', ;') desc nulls last, b nulls first",
         "ordering = coalesce(a, ', ;') DESC NULLS LAST, b NULLS FIRST\n"},
        {"[defaults]\nordering = (a + b) * (c), id", "ordering = (a + b) * (c), id\n"},
        {"[defaults]\nordering = a\nordering = any\nordering = b\nordering = c", "ordering = b; c\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Buffer listing = list(bytes_of(cases[i][0]));
        ck_assert_msg(strstr(listing.data, cases[i][1]), "%s gives\n%s", cases[i][0], listing.data);
        buffer_free(&listing);
    }
}
END_TEST

START_TEST(a_mistake_names_its_line_and_cause)
{
    static const char *const cases[][2] = {
        {"[table t]\r\n\r\nmin_ofset = 5",
         "a.ini:3: unknown key \"min_ofset\": the nearest valid key is \"min_offset\""},
        {"mode = off", "a.ini:1: mode belongs under [defaults] or [table NAME]"},
        {"[proxy]\nscope = shared", "a.ini:2: scope belongs under [defaults]"},
        {"[table t]\nworkers = 2", "a.ini:2: workers belongs under [proxy]"},
        {"\n[default]", "a.ini:2: unknown section [default]"},
        {"[role]", "a.ini:1: [role ] must name one role"},
        {"[database a b]", "a.ini:1: [database a b] must name one database"},
        {"[table t in]", "a.ini:1: [table t in] must name one table"},
        {"[table t in a, b]", "a.ini:1: [table t in a, b] must name one table"},
        {"[proxy", "a.ini:1: a section's heading must end with ]"},
        {"[table]", "a.ini:1: [table ] must name one table"},
        {"[table a, b]", "a.ini:1: [table a, b] must name one table"},
        {"[table db.s.t]", "a.ini:1: [table db.s.t] must name one table"},
        {"[defaults]\nmode = on", "a.ini:2: mode must be rewrite, observe, off or verify, not \"on\""},
        {"[defaults]\nmode =", "a.ini:2: mode has no value"},
        {"[defaults]\ntiebreak = id", "a.ini:2: tiebreak must be on or off"},
        {"[defaults]\nreuse_counts = maybe", "a.ini:2: reuse_counts must be off, on or auto"},
        {"[defaults]\nmin_offset = 1.000", "a.ini:2: min_offset must be a whole number"},
        {"[defaults]\nmin_offset = -1", "a.ini:2: min_offset must be a whole number"},
        {"[defaults]\nmax_pages = 99999999999999999999999", "a.ini:2: max_pages must be from 1 to 1000000"},
        {"[defaults]\nmax_age = 1,5h", "a.ini:2: max_age must be a time"},
        {"[defaults]\nordering = id decs", "a.ini:2: \"id decs\" lacks a comma"},
        {"[defaults]\nordering = a,,b", "a.ini:2: a column is missing"},
        {"[defaults]\nordering = lower(a", "a.ini:2: a quote or a parenthesis has no partner"},
        {"[defaults]\nunique_key = lower(a)", "a.ini:2: unique_key must be names of columns"},
        {"[table caf\xe9]", "a.ini:1: the line is not UTF-8"},
        {"[proxy]\ncursor_memory = 64", "a.ini:2: cursor_memory must be from 1kB to 1TB"},
        {"[proxy]\nlisten = 7432", "a.ini:2: listen cannot be \"7432\": write HOST:PORT"},
        {"[proxy]\nlisten = ::1:7432",
         "a.ini:2: listen cannot be \"::1:7432\": write an IPv6 address in brackets"},
        {"[proxy]\nlisten = 127.0.0.1:70000", "a.ini:2: listen cannot be \"127.0.0.1:70000\": the port"},
        {"[proxy]\nlisten = 127.1:1", "a.ini:2: listen cannot be \"127.1:1\": an IPv4 address"},
        {"[proxy]\nupstream = postgres://u:hunter2@db/x", "a.ini:2: upstream takes HOST:PORT"},
        {"[proxy]\nupstream = a:1, postgres://u:hunter2@db/x", "a.ini:2: upstream takes HOST:PORT"},
        {"[proxy]\nupstream = a:1, u:hunter2@db:5432", "a.ini:2: upstream takes HOST:PORT"},
        {"[proxy]\nupstream = a,b:1", "a.ini:2: upstream cannot be \"a\": write HOST:PORT"},
        {"[proxy]\nupstream = a:1,,b:1", "a.ini:2: upstream cannot be \"\""},
        {"[proxy]\nupstream =", "a.ini:2: upstream cannot be \"\""},
        {"[proxy]\nupstream = a:1, b:1, a:1", "a.ini:2: upstream lists \"a:1\" twice"},
        {"[proxy]\nupstream = a:1,a:2,a:3,a:4,a:5,a:6,a:7,a:8,a:9", "a.ini:2: upstream can list at most 8"},
        {"[proxy]\nupstream = a:1, 127.0.0.1:7432", "a.ini:2: listen and upstream are the same address"},
        {"[proxy]\nclient_sslmode = require", "a.ini:2: client_sslmode = require would refuse every client"},
        {"[proxy]\nadmin_password = hunter2\nadmin_password_file = /dev/null",
         "a.ini:3: set admin_password or"},
        {"[proxy]\nadmin_password_file = /dev/null",
         "a.ini:2: admin_password_file cannot be \"/dev/null\": it is not a regular"},
        {"[proxy]\nadmin_password hunter2", "a.ini:2: expected KEY = VALUE"},
        {"[proxy]\nadmin_password hunter2==", "a.ini:2: expected = after \"admin_password\""},
        {"[proxy]\nadmin_password = #hunter2", "a.ini:2: admin_password has no value"},
        {"[proxy]\nadmin_password = \"hunter2", "a.ini:2: admin_password starts with a quote"},
        {"[proxy]\nadmin = 0.0.0.0:7433\n", "a.ini:2: admin is not a local address: set admin_password"},
        {"[proxy]\nadmin = [::]:7433\nadmin_password = ''", "a.ini:3: admin is not a local address"},
        {"[proxy]\ntls_cert = /no/such.crt", "a.ini:2: tls_cert: cannot read \"/no/such.crt\""},
        {"[proxy]\ntls_key = /dev/null\nworkers = 1", "a.ini:2: tls_cert and tls_key must be set together"},
        {"[proxy]\nupstream_sslmode = verify-ca", "a.ini:2: verifying the upstream needs upstream_ca"},
        {"[proxy]\nupstream_ca = system",
         "a.ini:2: upstream_ca = system needs upstream_sslmode = verify-full"},
        {"[proxy]\nauth = password", "a.ini:2: auth = password asks for passwords over TLS only"},
        {"[proxy]\nupstream = 127.0.0.1:7432", "a.ini:2: listen and upstream are the same address"},
        {"[proxy]\nlisten = 127.0.0.1:7433", "a.ini:2: admin and listen are the same address"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_error(bytes_of(cases[i][0]), cases[i][1]);
}
END_TEST

START_TEST(long_names_and_lines_are_kept_whole_or_refused)
{
    char name[65] = "";
    memset(name, 'n', 63);
    Buffer text = {0};
    buffer_printf(&text, "[table %s.%s]\nmode = off\n;%020000d\n[proxy]\nadmin_password = %08000d\n", name,
                  name, 0, 1);
    Config *config = parse(buffer_bytes(&text));
    ck_assert_int_eq(rule_of(config, name, name).mode, MODE_OFF);
    ck_assert_int_eq(rule_of(config, name, name + 1).mode, MODE_REWRITE);
    ck_assert_uint_eq(strlen(config_settings(config)->admin_password), 8000);
    config_release(config);

    size_t good = text.size;
    buffer_printf(&text, "[table %sn]", name);
    assert_error(buffer_bytes(&text), "a.ini:6: PostgreSQL keeps only 63 bytes of a name");
    text.size = good;
    buffer_printf(&text, "admin_password = %09000d", 1);
    assert_error(buffer_bytes(&text), "a.ini:6: the line is longer than 8192 bytes");
    buffer_free(&text);
}
END_TEST

START_TEST(an_error_cuts_a_long_value_between_characters)
{
    static const char *const starts[] = {"[proxy]\nupstream = ", "[proxy]\nauth = ", "["};
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        Buffer text = {0};
        buffer_append_text(&text, starts[i]);
        for (int count = 0; count < 40; count++)
            buffer_append_text(&text, "表");
        buffer_append_text(&text, "]");
        char error[CONFIG_MAX_ERROR];
        ck_assert_ptr_null(config_parse(&file, buffer_bytes(&text), error));
        ck_assert_msg(strstr(error, "表") && utf8_is_valid(bytes_of(error)), "%s", error);
        buffer_free(&text);
    }
}
END_TEST

START_TEST(each_key_comes_from_the_most_specific_section)
{
    Config *config = parse(bytes_of("[table audit.log]\nmin_offset = 1\n"
                                    "[table LOG]\nmin_offset = 2\n"
                                    "[table audit.*]\nmin_offset = 3\nmode = observe\n"
                                    "[table log_*_old]\nmin_offset = 4\n"
                                    "[table log*]\nmin_offset = 5\n"
                                    "[table \"User\"]\nmin_offset = 6\nreuse_counts = on\n"
                                    "[table *.\"a.*\"]\nmin_offset = 7\n"
                                    "[defaults]\nmin_offset = 8\nmode = off\n"));
    static const struct {
        const char *schema, *table;
        int64_t min_offset;
    } cases[] = {{"audit", "log", 1},       {"s", "log", 2},     {"s", "Log", 2},  {"audit", "log_1_old", 3},
                 {"s", "log_1_old_old", 4}, {"s", "log_old", 5}, {"s", "User", 6}, {"s", "user", 8},
                 {"s", "a.*", 7},           {"s", "a.b", 8},     {"s", "blog", 8}};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_int_eq(rule_of(config, cases[i].schema, cases[i].table).min_offset, cases[i].min_offset);
    ck_assert_int_eq(rule_of(config, "audit", "log").mode, MODE_OBSERVE);
    ck_assert_int_eq(rule_of(config, "s", "log").mode, MODE_OFF);
    ck_assert(config_touches_pages(config) && config_reuses_counts(config));
    config_release(config);

    config = parse(bytes_of("[defaults]\nmode = off\n[table t]\nmin_offset = 1"));
    ck_assert(!config_touches_pages(config));
    config_release(config);
}
END_TEST

START_TEST(sections_of_roles_and_databases_rank_below_those_of_tables)
{
    Config *config = parse(bytes_of("[table * in \"My shop\"]\nmin_offset = 1\n"
                                    "[table 's.t' IN eu.*]\nmin_offset = 2\n"
                                    "[table s.t]\nmin_offset = 3\nmode = rewrite\n"
                                    "[role app_*]\nmin_offset = 4\n"
                                    "[role app_1]\nmin_offset = 5\nmode = observe\n"
                                    "[database shop]\nmin_offset = 6\nmode = off\n"
                                    "[table in in in]\nmin_offset = 7\n"));
    static const struct {
        const char *database, *role, *table;
        int64_t min_offset;
        Mode mode;
    } cases[] = {{"My shop", "app_1", "t", 1, MODE_REWRITE},
                 {"eu.1", "r", "t", 2, MODE_REWRITE},
                 {"shop", "r", "t", 3, MODE_OFF},
                 {"shop", "app_1", "t", 3, MODE_REWRITE},
                 {"shop", "app_2", "u", 4, MODE_OFF},
                 {"shop", "app_1", "u", 5, MODE_OBSERVE},
                 {"shop", "r", "u", 6, MODE_OFF},
                 {"in", "r", "in", 7, MODE_REWRITE},
                 {"my shop", "r", "u", 0, MODE_REWRITE}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Rule rule = config_rule((ConfigView){config, cases[i].database, cases[i].role}, "s", cases[i].table);
        ck_assert_msg(rule.min_offset == cases[i].min_offset && rule.mode == cases[i].mode, "case %zu", i);
    }
    config_release(config);

    config = parse(bytes_of("[defaults]\nmode = off\n[database d]\nmode = observe"));
    ck_assert(config_touches_pages(config));
    config_release(config);
}
END_TEST

START_TEST(auto_follows_the_consistency_that_a_table_ends_up_with)
{
    static const struct {
        const char *file;
        Scope scope;
        bool reuses, any_reuses;
    } cases[] = {
        {"", SCOPE_SHARED, true, true},
        {"[defaults]\nconsistency = keyset", SCOPE_CONNECTION, false, false},
        {"[defaults]\nconsistency = keyset\n[table t]\nmin_offset = 1", SCOPE_CONNECTION, false, false},
        {"[table t]\nconsistency = keyset", SCOPE_CONNECTION, false, true},
        {"[defaults]\nconsistency = keyset\n[table t]\nconsistency = exact", SCOPE_SHARED, true, true},
        {"[defaults]\nscope = connection\nreuse_counts = no", SCOPE_CONNECTION, false, false},
        {"[defaults]\nscope = shared\nreuse_counts = 1\n[table t]\nconsistency = keyset", SCOPE_SHARED, true,
         true},
        {"[defaults]\nconsistency = keyset\nscope = connection\nreuse_counts = off\n"
         "[table s.*]\nscope = AUTO\nreuse_counts = 'auto'\n[table t]\nconsistency = exact",
         SCOPE_SHARED, true, true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Config *config = parse(bytes_of(cases[i].file));
        Rule rule = rule_of(config, "s", "t");
        ck_assert_msg(rule.scope == cases[i].scope && rule.reuse_counts == cases[i].reuses &&
                          config_reuses_counts(config) == cases[i].any_reuses,
                      "%s", cases[i].file);
        config_release(config);
    }
}
END_TEST

START_TEST(flags_override_the_defaults_but_not_a_table)
{
    const char *argv[] = {"pgkeyset", "-c", "a.ini", "--scope=shared", "--listen", "[::1]:1", "--check"};
    char error[CONFIG_MAX_ERROR];
    Flags flags;
    ck_assert(flags_parse(COUNT_OF(argv), (char *const *)argv, &flags, error));
    ck_assert_int_eq(flags.command, COMMAND_CHECK);
    Config *config = config_parse(&flags.source,
                                  bytes_of("[proxy]\nlisten = a:2\n[defaults]\nscope = connection\n"
                                           "[table t]\nscope = connection"),
                                  error);
    ck_assert_int_eq(config_settings(config)->listen.port, 1);
    ck_assert_int_eq(rule_of(config, "s", "u").scope, SCOPE_SHARED);
    ck_assert_int_eq(rule_of(config, "s", "t").scope, SCOPE_CONNECTION);
    config_release(config);

    flags.source.consistency = "strict";
    ck_assert_ptr_null(config_parse(&flags.source, bytes_of("[proxy]"), error));
    ck_assert_str_eq(error, "consistency must be exact or keyset, not \"strict\"");
}
END_TEST

START_TEST(the_environment_stands_between_the_file_and_the_flags)
{
    const char *variables[] = {"PGKEYSET_LISTEN=env:1",
                               "PGKEYSET_UPSTREAM=env:2,env:3\r\n",
                               "PGKEYSET_WORKERS=",
                               "PGKEYSET_ADMIN_PASSWORD='a ;b' \n",
                               "PGKEYSET_ADMIN_PORT=tcp://10.0.0.1:7433",
                               "PGKEYSET_MODE=nonsense",
                               "PGKEYSET_LOG_LEVEL=Error",
                               NULL};
    ConfigSource source = {.file = "a.ini", .listen = "flag:1", .environment = (char *const *)variables};
    Bytes content =
        bytes_of("[proxy]\nlisten = file:1\nupstream = file:2\nworkers = 3\nadmin_password_file = /dev/null");
    char error[CONFIG_MAX_ERROR], text[CONFIG_MAX_ADDRESS];
    Config *config = config_parse(&source, content, error);
    ck_assert_msg(config, "%s", error);
    const Settings *settings = config_settings(config);
    ck_assert_str_eq(settings->listen.host, "flag");
    ck_assert_str_eq(addresses_text(&settings->upstreams, text, sizeof text), "env:2, env:3");
    ck_assert_str_eq(settings->admin_password, "'a ;b' ");
    ck_assert(settings->workers == 3 && settings->log_level == LOG_ERROR);
    config_release(config);

    variables[2] = "PGKEYSET_WORKERS=0";
    ck_assert_ptr_null(config_parse(&source, content, error));
    ck_assert_str_eq(error, "PGKEYSET_WORKERS: workers must be from 1 to 64, not \"0\"");
}
END_TEST

START_TEST(a_mistaken_command_line_names_its_cause)
{
    static const char *const cases[][3] = {
        {"--upsteam", "a:1", "the nearest valid option is --upstream"},
        {"--listen", "--check", "--listen needs a value"},
        {"--check", "a.ini", "name a configuration file with -c FILE"},
        {"postgres://u:hunter2@db/x", NULL, "name the server with --upstream"},
        {"--check", NULL, "--check needs a file"},
        {"-c", NULL, "-c needs a value"},
        {"watch", NULL, "watch needs a table"},
        {"unwatch", "-c", "takes no option"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *argv[] = {"pgkeyset", cases[i][0], cases[i][1]};
        char error[CONFIG_MAX_ERROR];
        Flags flags;
        ck_assert(!flags_parse(argv[2] ? 3 : 2, (char *const *)argv, &flags, error));
        ck_assert_msg(strstr(error, cases[i][2]) && !strstr(error, "hunter2"), "%s", error);
    }
}
END_TEST

static int allocations_left;

static bool fail_one(void)
{
    return allocations_left-- == 0;
}

START_TEST(any_allocation_may_fail)
{
    memory_set_fault_hook(fail_one);
    Config *config = NULL;
    for (int nth = 0; !config; nth++) {
        char error[CONFIG_MAX_ERROR] = "";
        allocations_left = nth;
        config = config_parse(&file, bytes_of(sample), error);
        ck_assert_msg(config ? allocations_left >= 0 && nth > 0 : strstr(error, "out of memory") != NULL,
                      "%s", error);
    }
    memory_set_fault_hook(NULL);
    config_release(config);
}
END_TEST

SUITE("config", an_empty_file_gives_the_defaults, the_sample_gives_its_values,
      every_way_of_typing_it_reads_the_same, wide_encodings_read_the_same, values_are_read_and_written_back,
      a_mistake_names_its_line_and_cause, long_names_and_lines_are_kept_whole_or_refused,
      each_key_comes_from_the_most_specific_section, auto_follows_the_consistency_that_a_table_ends_up_with,
      sections_of_roles_and_databases_rank_below_those_of_tables, flags_override_the_defaults_but_not_a_table,
      a_mistaken_command_line_names_its_cause, the_environment_stands_between_the_file_and_the_flags,
      an_error_cuts_a_long_value_between_characters, any_allocation_may_fail)
