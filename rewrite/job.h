/* The decisions about one page, from its text to its outcome. No I/O: a job says what to send, and is told
 * what came.
 *
 *     job = job_new(...), and job_admit once the server has answered all that came before
 *     while job_next gives STEP_ASK or STEP_PAGE: send it, and report the replies with job_take_*
 *     job_finish(job, ...);
 */
#pragma once

#include "base/ending.h"
#include "rewrite/catalog/caller.h"
#include "rewrite/cursor/store.h"
#include "rewrite/listing/arguments.h"
#include "rewrite/share/errands.h"
#include "rewrite/statement/command.h"

/* What the jobs of one thread share: the rules and the caches. */
typedef struct Planner Planner;

/* Retains `config` and borrows `store`. */
Planner *planner_new(Config *config, Store *store);
void planner_configure(Planner *planner, Config *config);
void planner_free(Planner *planner);

/* A first look, cheap enough for every statement: false means that job_new would return NULL. */
bool planner_is_interested(const Planner *planner, Bytes sql);

/* Where in a transaction the page stands. */
typedef enum {
    PLACED_FIRST,     /* nothing has run yet: after an error the proxy can start again */
    PLACED_IN_BLOCK,  /* a savepoint can undo an error */
    PLACED_MID_BATCH, /* behind other statements of an implicit transaction: nothing undoes an error */
} Placement;

/* How the client asks for the page, and the state of its connection. */
typedef struct {
    Arguments arguments; /* must outlive the job's last step */
    Bytes sql;           /* as job_new had it, and for as long */
    Owner *cursors;      /* of the connection */
    Errands *errands;    /* NULL without a cursor store; must outlive the job */
    Placement placement;
    int64_t wrote_at_us; /* when the connection last wrote, as far as its command tags show */
    bool is_simple;      /* a Query message */
    bool parsed_earlier; /* other statements may have run since its Parse */
    bool settings_moved; /* and its literals may have been read under other settings */
    bool binds_only;     /* the client will run the portal later, so it must be right without a guard */
    bool keeps_origins;  /* the client gets the server's description of the rewritten page */
    bool runs_to_end;    /* on the unnamed portal, with no limit on rows */
    bool only_studies;   /* pass it as REASON_OBSERVED once it is known to be rewritable */
    int32_t max_rows;
} Request;

typedef enum {
    STEP_ASK,  /* run `query` for the job */
    STEP_PAGE, /* run `query`, if there is one, and then `page` for the client */
    STEP_WAIT, /* until the errands that it has added are done */
    STEP_DONE, /* the last page was right, although it was empty or only bound */
    STEP_PASS, /* send the client's own messages */
} StepKind;

typedef enum {
    QUERY_NONE,
    QUERY_SHAPE, /* only describe it */
    QUERY_TEXT,
    QUERY_BINARY,
    QUERY_KEYS,       /* binary, and it reads the client's tables */
    QUERY_KEYS_AFTER, /* the page has been bound, so that its guard vouches for the page's snapshot */
    QUERY_KEYS_TWICE, /* with one snapshot before the page's and one after */
} QueryUse;

typedef struct {
    StepKind kind;
    bool describes_original; /* first of all, which also locks its tables */
    bool forgets_prepared;   /* what the proxy has prepared may mean something else now */
    bool keeps_transaction;  /* a probe may have to follow the page on the same backend and snapshot */
    bool may_fail;           /* while it runs, and where the client's statement would not */
    QueryUse use;
    Command query, page;
    size_t hidden_columns; /* of `page`; they are binary */
    size_t shown_columns;
} Step;

typedef struct {
    Outcome outcome;
    Reason reason;
    bool is_count, is_silent; /* a count that no rule asks about is not reported */
    bool asks_to_explain;
    const Listing *listing; /* or NULL */
    Bytes statement;        /* normalized */
    Buffer seek;            /* if it asks to explain, the SQL that ran on the way to the page */
    int64_t offset, rows_not_read;
    bool stale, unshared, is_shifted;
    Ending ending; /* of the cutoff, if it was stale */
    Verification verification;
    int64_t started_us;
    int64_t reading_from_us; /* when the lookups were over */
} Verdict;

typedef struct Job Job;

/* NULL if the statement is no page, or there is no memory to find out. `declared_types` is as in Parse. */
Job *job_new(Planner *planner, Caller *caller, Bytes sql, Bytes declared_types);
void job_free(Job *job);

/* Passes a page whose text, by the connection's settings, cannot even be cut into tokens. */
void job_pass_unread(Job *job, Reason reason);

void job_admit(Job *job, const Request *request);

/* Whether the page is passed whatever the server might say. */
bool job_passes_at_once(const Job *job);

/* Valid until the next call. After a STEP_PAGE, call it only if no row went to the client. */
const Step *job_next(Job *job);

void job_take_signature(Job *job, Signature signature);
void job_take_shape(Job *job, const Oid *types, size_t count);

/* A row of `query`, or the hidden values of a row of `page`. Unless `is_whole`, the last are missing. False
 * if the row only says that the page has none. */
bool job_take_row(Job *job, Bytes values, bool is_whole);

/* Under QUERY_KEYS_TWICE, the rows that follow are the second reading. */
void job_take_second_reading(Job *job);

/* Whether the rows of `page` may go to the client. */
bool job_trusts_page(const Job *job);

typedef enum {
    FAILURE_OF_ORIGINAL,
    FAILURE_NOT_PREPARED, /* a statement that the proxy had prepared is gone */
    FAILURE_OTHER,
} Failure;

/* The step ended in an error, which has been undone. */
void job_take_failure(Job *job, Failure failure);

/* Makes the next step STEP_PASS, unless it is that already. */
void job_pass(Job *job, Reason reason);

/* The client has had its answer, which `succeeded` or was an error. */
void job_finish(Job *job, bool succeeded);

const Verdict *job_verdict(const Job *job);
