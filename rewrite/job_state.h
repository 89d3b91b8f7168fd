/* What the files that make up a job share. Private to rewrite/. */
#pragma once

#include "rewrite/cursor/page_keys.h"
#include "rewrite/cursor/route.h"
#include "rewrite/job.h"

enum {
    SECOND_US = 1000 * 1000,
};

struct Planner {
    Config *config;
    Store *store;
    bool touches_pages, reuses_counts;
    uint64_t generation; /* of the config */
    Cache cache;         /* pages, facts, listings and backoffs */
    Scan scan;
};

/* How the pages of one kind of walk have fared lately, over all connections of a thread. */
typedef struct {
    Cached cached;
    unsigned first_pages;   /* without OFFSET, since the last one with */
    bool needs_first_pages; /* its rule makes them matter */
    unsigned stale_pages;   /* in a row */
    int64_t rests_until_us;
    char last_state[STAMP_STATE_SIZE];
    unsigned failures; /* of the proxy's statements where the client's worked, in a row */
    int64_t failed_at_us;
} Backoff;

typedef enum {
    ASKED_NOTHING,
    ASKED_SESSION,
    ASKED_CATALOG,
    ASKED_SIGNATURE,
    ASKED_KEY_TYPES,
    ASKED_TYPE_FACTS,
    ASKED_CHECK, /* a probe without the state */
    ASKED_PROBE,
    ASKED_SEEK,
    ASKED_PAGE,
} Asked;

/* What the server has said during this job about the present context and facts. */
typedef struct {
    bool checked;
    bool has_written, reads_committed;
    bool probed, has_state;
    char state[STAMP_STATE_SIZE];
} Findings;

struct Job {
    Planner *planner;
    Caller *caller;
    Request request; /* without its text */
    Hole holes[SCAN_MAX_HOLES];
    bool has_offset;   /* the clause, whatever its value */
    Digest listing_id; /* of the text and the declared types */
    uint64_t generation;
    Page *page;
    Backoff *backoff;
    Facts *facts;
    Listing *listing;

    Placement placement;
    Asked asked;
    unsigned steps;
    Step step;
    Buffer rows; /* the answer to a lookup, each row as one value */
    Buffer parameter_types;
    size_t column_count;
    bool has_signature, misfits; /* the client's statement is not what the listing was built for */
    Findings found;
    bool doubts_empty_page; /* it may be the listing's end, or a failed guard */
    bool has_failed, doubts_failure;
    bool has_sought, sought_cold;

    int64_t limit, offset;
    Digest cursor_id;
    Nearby nearby, count;
    Route route;
    Stamp stamp; /* that the running statement is guarded by */
    bool learns;
    PageKeys keys, second_reading;
    bool reads_second;

    Verdict verdict;
    char text[]; /* the normalized statement's first bytes */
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

/* job.c. Each function that returns bool tells whether it has settled the next step. */

bool job_ask(Job *job, Asked asked, QueryUse use);
void command_clear(Command *command);
void command_add(Command *command, Oid type, Bytes value);

/* job_study.c: from the text to a listing. */

bool study_next(Job *job);
void study_absorb(Job *job);
bool study_probe(Job *job, Asked asked);
void study_forget(Job *job);

/* job_walk.c: from a listing to a statement, and from its rows to cutoffs. */

bool walk_next(Job *job);
void walk_write_keys(Job *job, Command *command);
void walk_learn(Job *job);
