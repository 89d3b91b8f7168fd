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
    uint64_t watches;    /* how often it has found the definition of watched tables changed */
    Cache cache;         /* pages, facts, listings and backoffs */
    Scan scan;
    Buffer restated; /* the scan's text, after form_restate */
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
    JOB_TOTALLING,        /* a step of the job that counts the total */
    JOB_SCOUTING,         /* a step of the job that finds a cutoff for one of several parents */
    JOB_RENEWING,         /* the shifts of a cutoff and its kin */
    JOB_ASKING_STORE,
    JOB_SEEKING,
    JOB_FETCHING,
    JOB_DONE,
    JOB_PASSED,
} JobState;

/* What the scan told of the text. */
typedef struct {
    Digest id; /* with the declared types */
    Hole holes[SCAN_MAX_HOLES];
    size_t start, end; /* of the statement, without the comments and the semicolon around it */
    bool has_offset;   /* the clause, whatever its value */
    bool has_only_limit;
    bool has_clock_literal, has_sensitive_literal;
} Text;

/* What is needed only until the listing stands. */
typedef struct {
    Digest caller_id; /* when the facts were taken */
    uint64_t generation;
    Buffer parameter_types;
    size_t column_count;
    bool has_signature, has_described_keys;
} Study;

/* What the server has said during this job about the present context and facts. */
typedef struct {
    bool checked, has_written, reads_committed;
    bool probed, has_state;
    bool cutoff_holds; /* the one that an empty page started from */
    bool values_hold;  /* they are what the job had taken them to be */
} Findings;

/* The way to the page. */
typedef struct {
    int64_t limit, offset;
    int64_t started_us;       /* of its first statement */
    Digest cursor_id, end_id; /* the latter is its count's */
    Digest missed_id;         /* the cursor that the process alone could not answer from */
    Nearby nearby, count;
    Cursor fresh; /* what this job has learned, which is better than anything older */
    Route route;
    Guard guard;
    bool learns, reads_keys_apart;
    bool is_calm; /* the guard only compares the snapshot with that of the listing's calm */
    enum {
        SOUGHT_NOT,
        SOUGHT_FROM_CUTOFF,
        SOUGHT_FROM_START,
    } sought;
    bool was_overtaken; /* writes have moved the cutoff since, perhaps into the page: it may seek again */
    unsigned misses;    /* statements that found their cutoff moved too far */
    bool needs_renewal; /* the latest could not tell how far */
    int64_t counted;    /* what a count has given */
    Buffer renewed;     /* places, while JOB_RENEWING */
} Walk;

/* The replies to the present step. */
typedef struct {
    Buffer rows;          /* of a lookup, each row as one value */
    PageKeys readings[2]; /* of a seek or a page; the second only under QUERY_KEYS_TWICE */
    size_t reading;
    RowLayout layout;
    bool misfits; /* the client's statement is not what the listing was built for */
} Answer;

typedef struct Totalling Totalling;
typedef struct Parents Parents;

typedef enum {
    VERIFY_IDLE,
    VERIFY_READING_KEYS, /* of a page that cannot carry them */
    VERIFY_COMPARING,
} VerifyPhase;

/* Under `mode = verify`, what the latest comparison gave. */
typedef struct {
    VerifyPhase phase; /* while JOB_FETCHING */
    bool has_answer, has_rows;
    uint64_t original, rewritten; /* hashes of their rows */
} Verify;

struct Job {
    JobState state;
    Step step;
    Answer answer;
    unsigned steps, failures;

    Planner *planner;
    Caller *caller;
    bool is_callers_first;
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
    struct {
        bool is_known; /* or guessed */
        char digest[VALUES_DIGEST_SIZE];
    } values; /* if the listing has any */
    Walk walk;
    Totalling *totalling; /* if `page` has a parameter more than the client's statement, for a total */
    Parents *parents;     /* if it is a LATERAL page, and a list may name its parents */
    bool is_scout;        /* it reads only one key, for another job that has those */
    Verify verify;
    Verdict verdict;
    char statement[]; /* its first bytes, normalized */
};

typedef enum {
    CACHE_PAGE,
    CACHE_BACKOFF,
    CACHE_FACTS,
    CACHE_LISTING,
    CACHE_SPELLING,
    CACHE_SHORTFALL,
} CacheKind;

/* planner.c */

Digest planner_key(CacheKind kind, Digest first, Digest second);

/* Each returns a new reference, or NULL without memory. */
Page *planner_page(Planner *planner);
Backoff *planner_backoff(Planner *planner, const Caller *caller);

static inline bool job_is_exact(const Job *job)
{
    return job->evidence->is_exact;
}

static inline bool job_is_count(const Job *job)
{
    return job->page->kind == PAGE_COUNT;
}

static inline bool job_rests(const Job *job, Trouble trouble)
{
    return backoff_rests(job->backoff, trouble, job->verdict.started_us);
}

static inline bool job_counts_groups(const Job *job)
{
    return job->page->count_column > 0;
}

/* Whether `page` has a parameter more than the client's statement: a total, or else the OFFSET. */
static inline bool job_adds_parameter(const Job *job)
{
    return job->totalling || job->page->premise == PREMISE_ONE_ROW_EACH;
}

/* Whether a cutoff of another state may still be used. */
static inline bool job_shifts(const Job *job)
{
    return job->evidence->write_changes != NULL;
}

/* Whether its cutoffs have lately ended before they were used. */
static inline bool job_is_busy(const Job *job)
{
    return job_is_exact(job) && backoff_is_busy(job->backoff);
}

/* Whether the client's own statement gives the same rows. */
static inline bool job_may_pass_freely(const Job *job)
{
    return job_is_exact(job) && !job->listing->breaks_ties;
}

/* A transaction's own writes are in no snapshot, but they are in the journal. */
static inline bool job_minds_own_writes(const Job *job)
{
    return (job_is_exact(job) || job_is_count(job)) && !job_shifts(job);
}

/* Whether an error that a statement raises while it runs can be kept from the client. */
static inline bool job_can_undo_run(const Job *job)
{
    Placement placement = job->request.placement;
    return !job->request.binds_only &&
           (placement == PLACED_FIRST || (placement == PLACED_IN_BLOCK && !job->caller->on_standby));
}

/* A prepared statement may settle on one plan for all filter values. Only the client may choose that, and
 * only where the values cannot call for another index. */
static inline bool job_may_plan_for_any_values(const Job *job)
{
    return job->request.parsed_earlier && !job->listing->has_rival_index;
}

/* A snapshot that is older than a statement's locks vouches for nothing. */
static inline bool job_holds_snapshot(const Job *job)
{
    return job->caller->holds_snapshot || (job->found.checked && !job->found.reads_committed);
}

/* job.c */

Text text_of_scan(const Scan *scan, Bytes declared_types);
JobState job_decline(Job *job, Reason reason);

/* job_study.c: from the text to a listing. */

JobState study_next(Job *job);
JobState study_absorb(Job *job);
JobState study_probe(Job *job, JobState state);
void study_forget(Job *job);
bool study_found_state(const Job *job, const Buffer *state);

/* job_check.c: whether to rewrite this request. */

/* Both read LIMIT and OFFSET into the walk. */
Reason check_limits(Job *job);
Reason check_request(Job *job);

/* Why no cutoff may be used or learned just now. */
Reason check_findings(const Job *job);

/* Whether the client's statement gives the same page, and may well be quicker than reading the journal. */
bool check_is_shallow(const Job *job);

/* job_walk.c: from a listing to the way to its page. */

JobState walk_next(Job *job);
Owner *walk_owner(const Job *job);

/* The cutoff has ended, since the journal could not account for the writes to one of the listing's inputs. */
void walk_note_unshifted(Job *job, size_t input_number);

/* job_calm.c: a cheaper guard while nothing commits. */

bool calm_wants_probe(const Job *job);

/* After a probe for the state in which the facts held. */
void calm_take_probe(Job *job, Bytes snapshot);
bool calm_may_last(const Job *job);
bool calm_covers(const Job *job, const Route *route);
void calm_note_page(Job *job, Bytes state);

/* No row came. The whole guard must then tell why. */
JobState calm_missed(Job *job);

/* job_share.c: to and from the cursor store. */

/* Whether the job must wait for the errands that this has added. */
bool share_asks(Job *job);

/* The sighting has been remembered under `id`. */
void share_note(const Job *job, Digest id, const Sighting *sighting);

/* As store_forget, but the cursor store cannot bring the cutoffs back. */
void share_forget(const Job *job, Digest id);

/* job_send.c: from that way to statements. */

enum {
    MAX_CHANGES_IN_RENEWAL = 10000,
};

JobState send_route(Job *job);
JobState send_renewal(Job *job);
void send_key_shape(Job *job);

/* Starts a command with the client's parameters. */
void send_arguments(const Job *job, Command *command);

/* The same, and then the guard's two. */
void send_start(const Job *job, Command *command, const Guard *guard, const CutoffCopy *cutoff);

void send_add_key(Command *command, const Listing *listing, Bytes key);

/* Adds how many changes are worth reading, up to `limit`. */
void send_most_changes(const Job *job, Command *command, int64_t limit);

/* job_groups.c: sending and learning, for a count of each group. */

JobState groups_next(Job *job);
void groups_learn(Job *job, Sighting sighting, int64_t us);

/* job_verify.c: from those statements to a comparison. */

/* For a job that is JOB_FETCHING or JOB_DONE. JOB_FETCHING means that the step has become a lookup. */
JobState verify_begin(Job *job);

/* After such a step. JOB_CHOOSING means that the page had no rows, which is dealt with as ever. */
JobState verify_continue(Job *job);
void verify_take_row(Job *job, Bytes values, bool is_whole);

/* job_learn.c: from their rows to cutoffs. */

JobState learn_from_rows(Job *job);
JobState learn_of_ties(Job *job);
JobState learn_to_go_cold(Job *job);
JobState learn_from_renewal(Job *job);
JobState learn_by_observing(Job *job);

/* The state that the rows were read in; empty if that is not known. */
Bytes learn_state_of_rows(const Job *job);

/* The client has had its page. */
void learn_from_page(Job *job);
void learn_from_passing(Job *job);

/* job_form.c */

/* Gives the scan the names of an earlier statement that differs only in its aliases. */
void form_respell(Planner *planner, const Caller *caller);

/* Replaces a page that has a form, and the scan, by those of the equal statement. */
Reason form_restate(Job *job, Bytes declared_types);

/* job_helper.c: a job that works for another. */

/* It takes the first parameters of the job's, and may be passed at once. NULL as from job_new. */
Job *helper_new(const Job *job, Request request, Bytes sql, size_t parameter_count);

/* Finishes the helper, if its page has brought rows. */
bool helper_finish_with_rows(Job *helper);
StepKind helper_next(Job *job, Job *helper);

/* Makes the helper's present step the job's. */
void helper_lend_step(Job *job, Job *helper);

/* job_parents.c: a LATERAL page under a few parents. */

/* Before the page that has the form is replaced. */
void parents_note_form(Job *job);
void parents_free(Parents *parents);

/* Whether the listing is refused only for having several parents, which a list names. From then on they are
 * apart, and parents_next takes the place of the walk. */
bool parents_are_listed(Job *job);
bool parents_are_apart(const Job *job);
JobState parents_next(Job *job);
void parents_learn(Job *job);

/* While JOB_SCOUTING. */
Job *parents_scout(const Job *job);

/* Turns the client's LIMIT and OFFSET into those of the row that a scout is to find. */
Reason parents_aim_scout(Job *scout);

/* job_values.c: which tenant's listing it is. */

void values_guess(Job *job);
bool values_can_be_asked(const Job *job);

/* Why the values cannot be stamped just now. */
Reason values_check(const Job *job);

/* Whether a probe must ask for them: before anything else is done, or before a page that has no cutoff. */
bool values_come_first(const Job *job, Reason refusal);
bool values_precede_cold_page(const Job *job);

/* Takes their digest from a probe. False if that is none. */
bool values_take(Job *job, Bytes digest);

/* Given that they hold for the probe after an empty page. */
bool values_held_for_page(const Job *job);
void values_note_rows(Job *job);

/* Adds the guard's first parameter. */
void values_add_context(const Job *job, Command *command, const Guard *guard);

/* job_total.c */

/* Looks for a total in the scan, which it overwrites. */
void total_split(Job *job, Bytes declared_types);

/* Once the total is counted, or has been given up and the listing with it, these give JOB_CHOOSING. */
JobState total_next(Job *job);
JobState total_missed(Job *job);
JobState total_give_up(Job *job, bool rests);

/* The job that counts it, or NULL. */
Job *total_job(const Job *job);
void total_free_job(Totalling *totalling);
