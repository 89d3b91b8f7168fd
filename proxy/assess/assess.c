#include "proxy/assess/assess.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "parser/scan.h"
#include "proxy/advice/advice.h"
#include "proxy/assess/findings.h"
#include "proxy/stats/page_report.h"
#include "rewrite/sql/sql_text.h"

enum {
    OLDEST_SERVER = 140000,
    STORE_BYTES = 1024, /* nothing is learned */
};

static const char statements_sql[] =
#include "proxy/assess/statements.sql.inc"
    ;

static const char settings_sql[] =
    "SET default_transaction_read_only = on; SET lock_timeout = '2s'; SET statement_timeout = '30s'";

static const char schema_sql[] = "SELECT extnamespace::pg_catalog.regnamespace FROM pg_catalog.pg_extension "
                                 "WHERE extname OPERATOR(pg_catalog.=) 'pg_stat_statements'";

static const char install_remedy[] =
    "Add pg_stat_statements to shared_preload_libraries and restart the server. Then run\n"
    "CREATE EXTENSION pg_stat_statements in this database, and let the application work for a while.";

static const char conninfo_remedy[] =
    "Write KEY=VALUE pairs, and quote a value with blanks. In a URL, write %, / and @ as %25, %2F and %40.";
static const char rights_remedy[] =
    "Connect as the application's role, or run: GRANT pg_read_all_stats TO this role.";

typedef struct {
    PGconn *connection;
    Config *config;
    Store *store;
    Planner *planner;
    Stats *stats;
    Caller caller;
    Scan scan;
    Assessment assessment;
} Assessor;

static bool complain(const char *cause, const char *remedy)
{
    (void)fprintf(stderr, "pgkeyset: %.*s\n%s%s",
                  (int)strlen(cause) - (strlen(cause) > 0 && cause[strlen(cause) - 1] == '\n'), cause, remedy,
                  remedy[0] ? "\n" : "");
    return false;
}

static const char *remedy_for(const char *sqlstate)
{
    static const char *const remedies[][2] = {
        {"55000", install_remedy},
        {"42501", "Grant this role USAGE on the schema of pg_stat_statements, SELECT on that view, and "
                  "pg_read_all_stats."},
        {"42703", "Run: ALTER EXTENSION pg_stat_statements UPDATE."}};
    for (size_t i = 0; sqlstate && i < COUNT_OF(remedies); i++) {
        if (strcmp(sqlstate, remedies[i][0]) == 0)
            return remedies[i][1];
    }
    return "";
}

/* NULL after a complaint. */
static PGresult *ask(const Assessor *assessor, const char *sql)
{
    PGresult *result = PQexec(assessor->connection, sql);
    if (PQresultStatus(result) == PGRES_COMMAND_OK || PQresultStatus(result) == PGRES_TUPLES_OK)
        return result;
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    complain(message ? message : PQerrorMessage(assessor->connection),
             remedy_for(PQresultErrorField(result, PG_DIAG_SQLSTATE)));
    PQclear(result);
    return NULL;
}

static void ignore_notice(void *context, const char *message)
{
    (void)context, (void)message;
}

/* libpq quotes what it cannot read, and takes the parts of a password with a bare / or @ for a port or a
 * host. */
static bool is_garbled(const char *conninfo)
{
    PQconninfoOption *options = PQconninfoParse(conninfo, NULL);
    bool garbled = !options && strpbrk(conninfo, "=:"); /* or it is only a database's name */
    for (const PQconninfoOption *option = options; option && option->keyword; option++) {
        const char *value = option->val ? option->val : "";
        garbled |= text_equal(option->keyword, "port") && value[strspn(value, "0123456789, ")];
        garbled |= text_equal(option->keyword, "host") && !strchr("/@", value[0]) && strchr(value, '@');
    }
    PQconninfoFree(options);
    return garbled;
}

static bool log_in(Assessor *assessor, const char *conninfo)
{
    /* What `dbname` holds overrides the keys before it. */
    const char *const keys[] = {"connect_timeout", "fallback_application_name", "dbname", "client_encoding",
                                NULL};
    const char *const values[] = {"10", "pgkeyset assess", conninfo, "UTF8", NULL};
    PGconn *connection = assessor->connection = PQconnectdbParams(keys, values, true);
    if (PQstatus(connection) != CONNECTION_OK)
        return is_garbled(conninfo) ? complain("the connection string is malformed", conninfo_remedy)
                                    : complain(PQerrorMessage(connection), "");
    if (PQserverVersion(connection) < OLDEST_SERVER)
        return complain("the server is older than PostgreSQL 14, so every page would be passed", "");
    PQsetNoticeProcessor(connection, ignore_notice, NULL);
    caller_log_in(&assessor->caller, PQdb(connection), PQuser(connection));
    assessor->caller.announced_pid = (uint32_t)PQbackendPID(connection);
    PGresult *result = ask(assessor, settings_sql);
    PQclear(result);
    return result != NULL;
}

static PGresult *read_statements(const Assessor *assessor)
{
    PGresult *schema = ask(assessor, schema_sql), *statements = NULL;
    Buffer sql = {0};
    if (PQntuples(schema) > 0) {
        sql_expand(&sql, statements_sql, SQL_ARGUMENTS(PQgetvalue(schema, 0, 0)));
        buffer_append_byte(&sql, '\0');
        statements = sql.failed ? NULL : ask(assessor, sql.data);
    }
    if (sql.failed)
        complain("out of memory", "");
    else if (schema && PQntuples(schema) == 0)
        complain("this database lacks the extension pg_stat_statements", install_remedy);
    buffer_free(&sql);
    PQclear(schema);
    return statements;
}

/* False if the statement is neither a count nor a page with OFFSET. */
static bool examine(Assessor *assessor, const char *sql, Finding *finding)
{
    Bytes text = bytes_of(sql);
    if (text.size > SCAN_MAX_TEXT)
        return false;
    scan_read(&assessor->scan, text);
    Job *job = job_new(assessor->planner, &assessor->caller, text, (Bytes){0});
    if (!job)
        return false;
    study_through_libpq(assessor->connection, job, sql, finding->error);
    const Verdict *verdict = job_verdict(job);
    bool is_found = !verdict->is_silent && (verdict->is_count || assessor->scan.has_offset);
    if (is_found) {
        PageReport report = page_report_of(verdict, &assessor->caller, false);
        finding->is_count = report.is_count;
        finding->lacks_index = report.index != NULL;
        finding->reason = report.reason == REASON_OBSERVED ? REASON_NONE : report.reason;
        stats_copy_statement(finding->statement, report.statement);
        if (report.table)
            (void)snprintf(finding->table, sizeof finding->table, "%s.%s", report.table->schema,
                           report.table->name);
        /* A statement that ran once is nobody's walk. */
        if (finding->calls > 1)
            stats_presume(assessor->stats, &report);
    }
    job_free(job);
    return is_found;
}

static bool examine_all(Assessor *assessor, const PGresult *rows)
{
    Assessment *assessment = &assessor->assessment;
    bool has_hidden = PQntuples(rows) > 0 && PQgetisnull(rows, 0, 0);
    for (int i = has_hidden; i < PQntuples(rows) && assessment->count < FINDINGS_MAX; i++) {
        Finding *finding = &assessment->items[assessment->count];
        *finding = (Finding){.calls = strtoll(PQgetvalue(rows, i, 1), NULL, 10),
                             .total_us = strtoll(PQgetvalue(rows, i, 2), NULL, 10)};
        assessment->count += examine(assessor, PQgetvalue(rows, i, 0), finding);
        if (PQstatus(assessor->connection) != CONNECTION_OK)
            return complain("the connection to the server was lost", "");
    }
    if (has_hidden)
        complain("pg_stat_statements hides the statements of other roles from this one", rights_remedy);
    return !has_hidden || assessment->count > 0;
}

static bool print(Assessor *assessor, bool as_json)
{
    StatsCopy copy;
    Buffer out = {0}, *script = &assessor->assessment.script;
    script->failed = !stats_copy(assessor->stats, (StatsLimits){.tables = SIZE_MAX}, &copy);
    advice_write_sql(script, &copy, assessor->config);
    stats_copy_free(&copy);
    (as_json ? findings_write_json : findings_write_text)(&out, &assessor->assessment);
    bool ok = !(out.failed || script->failed) || complain("out of memory", "");
    ok = ok && ((fwrite(out.data, 1, out.size, stdout) == out.size && fflush(stdout) == 0) ||
                complain("cannot write the assessment", ""));
    buffer_free(&out);
    return ok;
}

static bool set_up(Assessor *assessor)
{
    char error[CONFIG_MAX_ERROR];
    assessor->config = config_load(&(ConfigSource){0}, error);
    assessor->store = store_new(STORE_BYTES);
    assessor->stats = stats_new();
    if (assessor->config && assessor->store && assessor->stats)
        assessor->planner = planner_new(assessor->config, assessor->store);
    return assessor->planner || complain("out of memory", "");
}

int assess_run(const char *conninfo, bool as_json)
{
    Assessor *assessor = memory_new(sizeof *assessor);
    if (!assessor) {
        complain("out of memory", "");
        return EXIT_FAILURE;
    }
    PGresult *rows = set_up(assessor) && log_in(assessor, conninfo) ? read_statements(assessor) : NULL;
    bool ok = rows && examine_all(assessor, rows) && print(assessor, as_json);
    PQclear(rows);
    PQfinish(assessor->connection);
    buffer_free(&assessor->assessment.script);
    scan_free(&assessor->scan);
    caller_free(&assessor->caller);
    planner_free(assessor->planner);
    stats_free(assessor->stats);
    store_free(assessor->store);
    config_release(assessor->config);
    memory_free(assessor);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
