#include "proxy/assess/study.h"

#include <stdio.h>

#include "base/memory.h"
#include "proxy/wire/wire.h"
#include "rewrite/sql/row.h"

typedef struct {
    PGconn *connection;
    Job *job;
    char *error;
} Driver;

/* Frees a result that is an error, and then gives NULL. */
static PGresult *checked(const Driver *driver, PGresult *result)
{
    if (PQresultStatus(result) == PGRES_COMMAND_OK || PQresultStatus(result) == PGRES_TUPLES_OK)
        return result;
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    (void)snprintf(driver->error, STUDY_MAX_ERROR, "%s", message ? message : "no answer");
    PQclear(result);
    return NULL;
}

/* `types` is as in Parse. The statement becomes the unnamed one. */
static bool prepare(const Driver *driver, Bytes sql, Bytes types)
{
    size_t count = types.size / sizeof(Oid);
    Oid *oids = memory_new(types.size + sql.size + 1);
    if (!oids)
        return false;
    for (size_t i = 0; i < count; i++)
        oids[i] = load_u32(types.data + i * sizeof(Oid));
    const char *text = memcpy(oids + count, sql.data, sql.size);
    PGresult *result = checked(driver, PQprepare(driver->connection, "", text, (int)count, oids));
    PQclear(result);
    memory_free(oids);
    return result != NULL;
}

/* Tells the job the types of the client's parameters, or those of its own query's columns. */
static bool describe(const Driver *driver, bool is_original)
{
    PGresult *result = checked(driver, PQdescribePrepared(driver->connection, ""));
    size_t count = (size_t)(is_original ? PQnparams : PQnfields)(result);
    Oid *types = result ? memory_new(count * sizeof(Oid) + 1) : NULL;
    for (size_t i = 0; types && i < count; i++)
        types[i] = (is_original ? PQparamtype : PQftype)(result, (int)i);
    if (types && is_original)
        job_take_signature(driver->job, (Signature){types, count, (size_t)PQnfields(result)});
    else if (types)
        job_take_shape(driver->job, types, count);
    bool ok = types != NULL;
    memory_free(types);
    PQclear(result);
    return ok;
}

static bool take_rows(const Driver *driver, const PGresult *result)
{
    Buffer row = {0};
    for (int i = 0; i < PQntuples(result) && !row.failed; i++) {
        row.size = 0;
        for (int column = 0; column < PQnfields(result); column++) {
            const char *value = PQgetisnull(result, i, column) ? NULL : PQgetvalue(result, i, column);
            wire_write_value(&row, (Bytes){value, (size_t)PQgetlength(result, i, column)});
        }
        job_take_row(driver->job, buffer_bytes(&row), !row.failed);
    }
    bool ok = !row.failed;
    buffer_free(&row);
    return ok;
}

static bool execute(const Driver *driver, const Step *step)
{
    size_t count = step->query.value_count;
    const char **values = memory_new(count * (sizeof(char *) + 2 * sizeof(int)) + 1);
    if (!values)
        return false;
    int *sizes = (int *)(values + count), *formats = sizes + count;
    Bytes rest = buffer_bytes(&step->query.values);
    for (size_t i = 0; i < count; i++) {
        Bytes value = row_take(&rest);
        values[i] = value.data;
        sizes[i] = (int)value.size;
        formats[i] = 1;
    }
    PGresult *result = checked(driver, PQexecPrepared(driver->connection, "", (int)count, values, sizes,
                                                      formats, step->use != QUERY_TEXT));
    bool ok = result && take_rows(driver, result);
    PQclear(result);
    memory_free(values);
    return ok;
}

static bool run_query(const Driver *driver, const Step *step)
{
    return prepare(driver, buffer_bytes(&step->query.sql), buffer_bytes(&step->query.types)) &&
           (step->use == QUERY_SHAPE ? describe(driver, false) : execute(driver, step));
}

void study_through_libpq(PGconn *connection, Job *job, const char *sql, char error[STUDY_MAX_ERROR])
{
    Driver driver = {connection, job, error};
    error[0] = '\0';
    if (!job_passes_at_once(job))
        job_admit(job, &(Request){.sql = bytes_of(sql), .only_studies = true});
    for (const Step *step; (step = job_next(job))->kind == STEP_ASK;) {
        if (step->describes_original &&
            !(prepare(&driver, bytes_of(sql), (Bytes){0}) && describe(&driver, true)))
            job_take_failure(job, FAILURE_OF_ORIGINAL);
        else if (step->use != QUERY_NONE && !run_query(&driver, step))
            job_take_failure(job, FAILURE_OTHER);
    }
    job_finish(job, false);
}
