/* What the files that make up a job share. Private to rewrite/. */
#pragma once

#include "rewrite/backoff.h"
#include "rewrite/cursor/page_keys.h"
#include "rewrite/job.h"
#include "rewrite/statement/splice.h"

struct Planner {
    Config *config;
    Store *store;
    bool touches_pages, reuses_counts;
    uint64_t generation; /* of the config */
    Cache cache;         /* pages, facts, listings and backoffs */
    Scan scan;
};

/* What a job waits for. A function that returns one has written its step; only job.c moves the job there. */
typedef enum {
    JOB_CHOOSING, /* nothing: the next step is open */
    JOB_READING_SESSION,
    JOB_READING_CATALOG,
    JOB_DESCRIBING,
    JOB_DESCRIBING_KEYS,
    JOB_READING_TYPES,
    JOB_CHECKING,         /* whether the context and the facts hold */
    JOB_PROBING,          /* that, and the state */
    JOB_DOUBTING_EMPTY,   /* a probe: no row came, which may be the listing's end or a failed guard */
    JOB_FAILED,           /* nothing: an error has been undone */
    JOB_DOUBTING_FAILURE, /* a check: a change of schema would explain that error */
    JOB_SEEKING,
    JOB_FETCHING,
    JOB_DONE,
    JOB_PASSED,
} JobState;

/* What the scan told of the text. */
typedef struct {
    Digest id; /* with the declared types */
    Hole holes[SCAN_MAX_HOLES];
    bool has_offset; /* the clause, whatever its value */
    bool has_clock_literal, has_sensitive_literal;
} Text;

/* What is needed only until the listing stands. */
typedef struct {
    uint64_t generation;
    Buffer parameter_types;
    size_t column_count;
    bool has_signature;
} Study;

/* What the server has said during this job about the present context and facts. */
typedef struct {
    bool checked, has_written, reads_committed;
    bool probed, has_state;
} Findings;

/* The way to the page. */
typedef struct {
    int64_t limit, offset;
    Digest cursor_id;
    Nearby nearby, count;
    Route route;
    Guard guard;
    bool learns;
    enum {
        SOUGHT_NOT,
        SOUGHT_FROM_CUTOFF,
        SOUGHT_FROM_START,
    } sought;
} Walk;

/* The replies to the present step. */
typedef struct {
    Buffer rows;          /* of a lookup, each row as one value */
    PageKeys readings[2]; /* of a seek or a page; the second only under QUERY_KEYS_TWICE */
    size_t reading;
    bool misfits; /* the client's statement is not what the listing was built for */
} Answer;

struct Job {
    JobState state;
    Step step;
    Answer answer;
    unsigned steps, failures;

    Planner *planner;
    Caller *caller;
    Request request;
    Text text;
    Backoff *backoff;
    Page *page;
    Facts *facts;
    Listing *listing;
    const Evidence *evidence; /* set with a listing that is not refused */

    Study study;
    Findings found;
    Buffer probed_state; /* if `found` has one */
    Walk walk;
    Verdict verdict;
    char statement[]; /* its first bytes, normalized */
};

typedef enum {
    CACHE_PAGE,
    CACHE_BACKOFF,
    CACHE_FACTS,
    CACHE_LISTING,
} CacheKind;

/* planner.c */

Digest planner_key(CacheKind kind, Digest first, Digest second);

/* Each returns a new reference, or NULL without memory. */
Page *planner_page(Planner *planner);
Backoff *planner_backoff(Planner *planner, const Caller *caller);

/* job.c */

JobState job_decline(Job *job, Reason reason);

/* job_study.c: from the text to a listing. */

JobState study_next(Job *job);
JobState study_absorb(Job *job);
JobState study_probe(Job *job, JobState state);
void study_forget(Job *job);
void study_note_state(Job *job, Bytes state);
bool study_found_state(const Job *job, const Buffer *state);

/* job_walk.c: from a listing to a statement, and from its rows to cutoffs. */

JobState walk_next(Job *job);
JobState walk_absorb(Job *job);
void walk_write_keys(Job *job, Command *command);
void walk_learn(Job *job);
