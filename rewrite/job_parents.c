/* A LATERAL page under a few parents. Each parent has a listing of its own, and a job of its own, a scout,
 * that finds a cutoff just before the page. One statement then starts from all of those. */
#include "base/clock.h"
#include "rewrite/job_state.h"
#include "rewrite/sql/row.h"
#include "rewrite/statement/branches.h"

enum {
    MIN_OFFSET = 5000,          /* below it, OFFSET costs less than a scout and its branch */
    MIN_OFFSET_TO_PLAN = 10000, /* the same, if the branches are planned for each page */
    MARGIN = 16,                /* rows that may still arrive before a scout's cutoff */
    SHORT_FOR_US = 10 * SECOND_US,
};

/* That a parent's listing was seen to end before a position. Only the cost depends on it. */
typedef struct {
    Cached cached;
    int64_t position, seen_us;
    bool has_cutoff;
} Shortfall;

/* A scout that has found its cutoff, which these point into. */
typedef struct {
    Job *scout;
    Span value;
    Bytes key, state;
    int64_t position;
} Find;

struct Parents {
    Page *formed; /* the client's statement, which has the form */
    const ParentList *list;
    Tokens tokens; /* of the client's text */
    Buffer token_storage, text;
    size_t started; /* scouts */
    Job *scout;     /* the one that is at work */
    bool has_keys;  /* from a seek of that one's */
    Find finds[FORM_MAX_PARENTS];
    size_t find_count;
    Reason reason;     /* why a parent has no branch */
    bool lacks_branch; /* a find was outdated by a later one */
};

void parents_note_form(Job *job)
{
    if (job->page->form->family.lists.count > 0 && (job->parents = memory_new(sizeof *job->parents)))
        job->parents->formed = cached_retain(job->page);
}

void parents_free(Parents *parents)
{
    if (!parents)
        return;
    for (size_t i = 0; i < parents->find_count; i++)
        job_free(parents->finds[i].scout);
    job_free(parents->scout);
    cached_release(parents->formed);
    buffer_free(&parents->token_storage);
    buffer_free(&parents->text);
    memory_free(parents);
}

static const Family *family_of(const Job *job)
{
    return &job->parents->formed->form->family;
}

bool parents_are_listed(Job *job)
{
    Parents *parents = job->parents;
    if (!parents || job->is_scout)
        return false;
    const Strings *keys = &job->listing->parent_keys;
    for (size_t i = 0; !parents->list && i < family_of(job)->lists.count; i++) {
        const ParentList *list = &family_of(job)->lists.items[i];
        parents->list = text_is_one_of(list->name, keys->items, keys->count) ? list : NULL;
    }
    return parents->list != NULL;
}

bool parents_are_apart(const Job *job)
{
    return job->parents && job->parents->list;
}

Job *parents_scout(const Job *job)
{
    return job->parents->scout;
}

static Digest shortfall_key(const Job *scout)
{
    return planner_key(CACHE_SHORTFALL, scout->walk.cursor_id, (Digest){0});
}

Reason parents_aim_scout(Job *scout)
{
    Walk *walk = &scout->walk;
    walk->offset -= 1 + (job_shifts(scout) ? MARGIN : 0);
    walk->limit = 1;
    Shortfall *known = cache_find(&scout->planner->cache, shortfall_key(scout));
    bool applies =
        known && known->position <= walk->offset && scout->verdict.started_us - known->seen_us < SHORT_FOR_US;
    bool has_cutoff = applies && known->has_cutoff;
    cached_release(known);
    /* However far its last cutoff is from the page, few rows follow it. */
    if (has_cutoff && walk->sought == SOUGHT_NOT && walk->started_us == 0)
        walk->sought = SOUGHT_FROM_CUTOFF;
    return applies && !has_cutoff ? REASON_BELOW_MIN_OFFSET : REASON_NONE;
}

static void note_shortfall(const Job *scout, bool has_cutoff)
{
    Shortfall *shortfall = cached_new(sizeof *shortfall);
    if (!shortfall)
        return;
    shortfall->position = scout->walk.offset;
    shortfall->seen_us = scout->verdict.started_us;
    shortfall->has_cutoff = has_cutoff;
    cache_put(&scout->planner->cache, shortfall_key(scout), shortfall);
    cached_release(shortfall);
}

static Span statement_of(const Tokens *tokens, const Text *text)
{
    return (Span){tokens_locate(tokens, (int32_t)text->start),
                  tokens_locate(tokens, (int32_t)text->end - 1) + 1};
}

/* The client's statement for one parent, which is the form that it already has. The list stays, so that the
 * scout reads nothing of a parent that the client's filter rejects. */
static void write_for_one(const Job *job, Span value, Buffer *out)
{
    const Tokens *tokens = &job->parents->tokens;
    Span filter = family_of(job)->filter;
    const Piece pieces[] = {{"", {statement_of(tokens, &job->text).first, filter.first}},
                            {" (", filter},
                            {") AND ", job->parents->list->column},
                            {" = ", value},
                            {" ", {filter.end, statement_of(tokens, &job->text).end}}};
    buffer_clear(out);
    form_write(out, &(Form){.pieces = {(Piece *)pieces, COUNT_OF(pieces)}}, tokens);
}

static Reason start_scout(Job *job)
{
    Parents *parents = job->parents;
    write_for_one(job, parents->list->values[parents->started++], &parents->text);
    if (parents->text.size > SCAN_MAX_TEXT)
        return REASON_TOO_COMPLEX;
    if (parents->text.failed || !(parents->scout = helper_new(job, job->request, buffer_bytes(&parents->text),
                                                              job->listing->signature.parameter_count)))
        return REASON_OUT_OF_MEMORY;
    parents->scout->is_scout = true;
    parents->has_keys = false;
    return REASON_NONE;
}

static void dismiss_scout(Parents *parents)
{
    job_free(parents->scout);
    parents->scout = NULL;
}

static void keep_find(Job *job, Bytes key, Bytes state, int64_t position)
{
    Parents *parents = job->parents;
    if (key.size > 0 && state.size > 0) {
        parents->finds[parents->find_count++] =
            (Find){parents->scout, parents->list->values[parents->started - 1], key, state, position};
        parents->scout = NULL;
    }
    dismiss_scout(parents);
}

/* Past a listing's end, its last cutoff still spares most of the rows. */
static void take_shortfall(Job *job)
{
    const Job *scout = job->parents->scout;
    const Route *route = &scout->walk.route;
    bool has_cutoff = route->cutoff && route->origin == FROM_CUTOFF && !route->plan.backward;
    note_shortfall(scout, has_cutoff);
    if (has_cutoff)
        keep_find(job, buffer_bytes(&route->cutoff->key), buffer_bytes(&route->cutoff->state),
                  route->cutoff->position);
    else
        dismiss_scout(job->parents);
}

/* Where cutoffs mostly end before their page, the scouts' work is only added to OFFSET's. */
static void note_miss(Job *job)
{
    backoff_note(job->backoff, TROUBLE_BRANCHES, clock_us());
    job->verdict.stale = true;
}

/* A short or a tied listing concerns only its parent. Any other reason would meet the next scout too. */
static JobState take_refusal(Job *job)
{
    const Job *scout = job->parents->scout;
    Reason reason = scout->verdict.reason;
    if (reason == REASON_BELOW_MIN_OFFSET || reason == REASON_ORDER_NOT_UNIQUE) {
        job->parents->reason =
            job->parents->reason == REASON_ORDER_NOT_UNIQUE ? job->parents->reason : reason;
        dismiss_scout(job->parents);
        return JOB_CHOOSING;
    }
    job->failures += scout->failures;
    job_decline(job, reason);
    job->verdict.rows_not_read = scout->verdict.rows_not_read;
    return JOB_PASSED;
}

/* The job's own listing is refused, so it goes by a scout's in the statistics and for its signature. */
static void adopt_listing(Job *job, const Job *scout)
{
    Listing *own = job->listing;
    job->listing = cached_retain(scout->listing);
    job->evidence = scout->evidence;
    cached_release(own);
}

/* The planner never sees which parent it is, so only the parameters of the page itself could matter. */
static bool may_keep_plan(const Job *job)
{
    const Family *family = family_of(job);
    bool has_parameter = false;
    for (uint32_t i = family->page.first; i < family->limits.first; i++)
        has_parameter |= job->parents->tokens.items[i].kind == TOKEN_PARAMETER;
    return !has_parameter || job_may_plan_for_any_values(job);
}

static bool stays_prepared(const Job *job)
{
    return !job->listing->may_tie && job->caller->is_direct && may_keep_plan(job);
}

/* What only a scout's listing can tell, though it is the same for all. */
static Reason check_listing(const Job *job)
{
    if (!job_is_exact(job) || job->listing->breaks_ties || job->listing->predicate_may_fail)
        return REASON_UNSUPPORTED_SHAPE;
    if (job->listing->may_tie && family_of(job)->sorts_children)
        return REASON_ORDER_NOT_UNIQUE;
    bool pays = job->walk.offset >= MIN_OFFSET_TO_PLAN || stays_prepared(job) || job->request.only_studies;
    return pays ? REASON_NONE : REASON_BELOW_MIN_OFFSET;
}

static JobState borrow_step(Job *job, Job *scout)
{
    const Route *route = &scout->walk.route;
    helper_lend_step(job, scout);
    if (scout->step.kind == STEP_PAGE && route->cutoff) /* each step of a walk is as long as the last */
        job->step.query.will_recur =
            (route->plan.skipping != SKIP_FIXED || route->plan.skip < job->walk.limit) && may_keep_plan(job);
    job->step.may_fail |= job->step.use == QUERY_KEYS && scout->listing->filter_may_fail;
    return JOB_SCOUTING;
}

/* JOB_CHOOSING once the scout has ended. */
static JobState take_scout_step(Job *job, Job *scout)
{
    const PageKeys *keys = &scout->answer.readings[0];
    if (helper_finish_with_rows(scout)) {
        keep_find(job, page_keys_last(keys), learn_state_of_rows(scout), scout->walk.offset);
        return JOB_CHOOSING;
    }
    job->parents->has_keys |= scout->state == JOB_SEEKING && keys->rows > 0;
    StepKind kind = helper_next(job, scout);
    if (scout->evidence && scout->listing->is_complete && !scout->listing->refusal) {
        adopt_listing(job, scout);
        Reason reason = check_listing(job);
        if (reason != REASON_NONE)
            return job_decline(job, reason);
    }
    if (kind == STEP_PASS)
        return take_refusal(job);
    /* A seek has left it no cutoff, and reading the rows again would leave none either. */
    bool is_vain = kind == STEP_PAGE && scout->walk.sought == SOUGHT_FROM_START && !scout->walk.route.cutoff;
    if (is_vain && job->parents->has_keys) {
        note_miss(job);
        return job_decline(job, REASON_CLUSTER_BUSY);
    }
    if (kind != STEP_DONE && !is_vain)
        return borrow_step(job, scout);
    take_shortfall(job);
    return JOB_CHOOSING;
}

/* Whether the guard of one find is also the other's. */
static bool shares_guard(const Find *a, const Find *b)
{
    const Job *one = a->scout, *other = b->scout;
    return one->facts == other->facts && one->evidence == other->evidence &&
           (job_shifts(one) || bytes_equal(a->state, b->state)) &&
           digest_equal(one->listing->values_id, other->listing->values_id) &&
           memcmp(one->values.digest, other->values.digest, VALUES_DIGEST_SIZE) == 0;
}

static ParentBranch add_branch(Job *job, const Find *find)
{
    const Job *scout = find->scout;
    const Listing *listing = scout->listing;
    Command *command = &job->step.page;
    ParentBranch branch = {.listing = listing,
                           .column = job->parents->list->column,
                           .value = find->value,
                           .key = find->key,
                           .skip = job->walk.offset - 1 - find->position,
                           .first_parameter = job->request.arguments.count + command->value_count + 1};
    command_add(command, scout->evidence->state_type, find->state);
    command_add_number(command, branch.skip);
    send_add_key(command, listing, find->key);
    job->step.may_fail |= listing->stamp_may_fail || listing->filter_may_fail;
    job->verdict.stale |= scout->verdict.stale;
    job->verdict.ending = scout->verdict.stale ? scout->verdict.ending : job->verdict.ending;
    job->verdict.is_shifted |= scout->verdict.is_shifted;
    if (scout->verdict.outcome != OUTCOME_KEYSET)
        job->verdict.outcome = OUTCOME_COLD;
    else if (listing->is_indexed)
        job->verdict.rows_not_read += find->position + 1;
    return branch;
}

static JobState send_branches(Job *job)
{
    Parents *parents = job->parents;
    const Find *latest = &parents->finds[parents->find_count - 1];
    const Job *scout = latest->scout;
    Command *command = &job->step.page;
    Guard guard = scout->walk.guard;
    adopt_listing(job, scout);
    guard.state = !job_shifts(scout);
    guard.values = scout->listing->values ? VALUES_REQUIRED : VALUES_IGNORED;
    send_arguments(scout, command);
    values_add_context(scout, command, &guard);
    command_add(command, scout->evidence->state_type, latest->state);
    command_add_number(command, job->walk.offset);
    command->will_recur = stays_prepared(job);

    ParentBranch items[FORM_MAX_PARENTS];
    Branches branches = {.tokens = &parents->tokens,
                         .statement = statement_of(&parents->tokens, &job->text),
                         .page = family_of(job)->page,
                         .limits = family_of(job)->limits,
                         .limit = job->walk.limit,
                         .offset = job->walk.offset,
                         .offset_parameter = job->request.arguments.count + command->value_count,
                         .items = items};
    job->verdict.outcome = OUTCOME_KEYSET;
    job->verdict.rows_not_read = 0;
    for (size_t i = 0; i < parents->find_count; i++) {
        if (shares_guard(&parents->finds[i], latest))
            items[branches.count++] = add_branch(job, &parents->finds[i]);
    }
    parents->lacks_branch = branches.count < parents->find_count;
    branches_write(&command->sql, &branches, &guard);
    job->step.use = QUERY_NONE;
    job->step.describes_original = true;
    job->step.hidden_columns = 1;
    job->step.shown_columns = scout->listing->signature.column_count;
    return JOB_FETCHING;
}

static Reason check_family_request(Job *job)
{
    const Request *request = &job->request;
    Walk *walk = &job->walk;
    Reason reason = check_limits(job);
    if (reason != REASON_NONE)
        return reason;
    if (walk->limit == NO_LIMIT)
        return REASON_UNSUPPORTED_LIMIT;
    if (walk->offset < MIN_OFFSET || walk->offset < job->listing->rule.min_offset)
        return REASON_BELOW_MIN_OFFSET;
    if (!request->runs_to_end || !job_can_undo_run(job))
        return REASON_PROTOCOL_STATE;
    if (job_rests(job, TROUBLE_TIE))
        return REASON_ORDER_NOT_UNIQUE;
    return job_rests(job, TROUBLE_BRANCHES) ? REASON_CLUSTER_BUSY : REASON_NONE;
}

static Reason begin(Job *job)
{
    Parents *parents = job->parents;
    if (job->listing->rule.consistency != CONSISTENCY_EXACT) /* a parent by OFFSET would be no walk */
        return REASON_UNSUPPORTED_SHAPE;
    Reason reason = job->request.only_studies ? REASON_NONE : check_family_request(job);
    if (reason != REASON_NONE)
        return reason;
    job->walk.started_us = clock_us();
    parents->reason = REASON_BELOW_MIN_OFFSET;
    return tokens_read(&parents->tokens, job->request.sql, &parents->token_storage) ? REASON_NONE
                                                                                    : REASON_OUT_OF_MEMORY;
}

JobState parents_next(Job *job)
{
    Parents *parents = job->parents;
    if (job->state == JOB_FETCHING) /* it had no rows, which needs no proof */
        return job->answer.misfits ? job_decline(job, REASON_SCHEMA_CHANGING) : JOB_DONE;
    Reason reason = parents->started == 0 ? begin(job) : REASON_NONE;
    while (reason == REASON_NONE && (parents->scout || parents->started < parents->list->count)) {
        Job *scout = parents->scout;
        if (!scout) {
            reason = start_scout(job);
            continue;
        }
        JobState next = take_scout_step(job, scout);
        if (next != JOB_CHOOSING)
            return next;
    }
    if (reason != REASON_NONE)
        return job_decline(job, reason);
    return parents->find_count > 0 ? send_branches(job) : job_decline(job, parents->reason);
}

void parents_learn(Job *job)
{
    Bytes hidden = page_keys_last(&job->answer.readings[0]), least = row_take(&hidden);
    int64_t skip = least.size == sizeof skip ? (int32_t)load_u64(least.data) : 0;
    backoff_end_streak(job->backoff, TROUBLE_FAILURE);
    if (skip == BRANCH_TIED)
        backoff_note_tie(job->backoff, clock_us() - job->walk.started_us, clock_us());
    else
        backoff_end_streak(job->backoff, TROUBLE_TIE);
    if (skip == BRANCH_STALE || job->parents->lacks_branch)
        note_miss(job);
    else
        backoff_end_streak(job->backoff, TROUBLE_BRANCHES);
    if (skip < 0 || job->parents->lacks_branch)
        job->verdict.outcome = OUTCOME_COLD;
    if (job->verdict.outcome == OUTCOME_COLD) {
        job->verdict.rows_not_read = 0;
        job->verdict.is_shifted = false;
    }
}
