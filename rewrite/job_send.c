/* From a route to the statements that follow it. */
#include "rewrite/job_state.h"

/* Reading a change costs about as much as skipping this many rows, so a shallow page affords few. */
enum {
    ROWS_PER_CHANGE = 8,
    MIN_CHANGES = 64,
    MAX_CHANGES_IN_PAGE = 256,
    MAX_CHANGES_FROM_LANDMARK = 64, /* each jump reads them again, until a renewal moves the landmarks */
    MAX_RENEWED = 512,
};

void send_most_changes(const Job *job, Command *command, int64_t limit)
{
    const Listing *listing = job->listing;
    int64_t rows = job_is_count(job) ? job->walk.count.before.position : job->walk.offset;
    if (!listing->is_indexed && listing->facts->rows > rows)
        rows = listing->facts->rows;
    int64_t most = rows / ROWS_PER_CHANGE < MIN_CHANGES ? MIN_CHANGES : rows / ROWS_PER_CHANGE;
    char bytes[sizeof(uint32_t)];
    store_u32(bytes, (uint32_t)(most < limit ? most : limit));
    command_add(command, TYPE_INT4, (Bytes){bytes, sizeof bytes});
}

void send_add_key(Command *command, const Listing *listing, Bytes key)
{
    for (size_t i = 0; key.size > 0 && i < listing->keys.count; i++)
        buffer_append_u32(&command->types, listing->keys.items[i].type);
    buffer_append(&command->values, key);
    command->value_count += key.size > 0 ? listing->keys.count : 0;
}

void send_arguments(const Job *job, Command *command)
{
    const Signature *signature = &job->listing->signature;
    command_clear(command);
    command->extends_arguments = true;
    for (size_t i = 0; i < signature->parameter_count - job_adds_parameter(job); i++)
        buffer_append_u32(&command->types, signature->parameter_types[i]);
    if (job->totalling)
        command_add_number(command, total_job(job) ? total_job(job)->walk.counted : 0);
    else if (job_adds_parameter(job))
        command_add_number(command, job->walk.offset);
}

void send_start(const Job *job, Command *command, const Guard *guard, const CutoffCopy *cutoff)
{
    const Calm *calm = &job->listing->calm;
    send_arguments(job, command);
    values_add_context(job, command, guard);
    if (!cutoff)
        command_add(command, TYPE_BYTEA, (Bytes){0});
    else if (job->walk.is_calm)
        command_add(command, TYPE_BYTEA, (Bytes){calm->snapshot, sizeof calm->snapshot});
    else
        command_add(command, job->evidence->state_type, buffer_bytes(&cutoff->state));
}

static bool may_keep_plan(const Job *job)
{
    return job->listing->identity.parameters.count == 0 || job_may_plan_for_any_values(job);
}

static void write_page(const Job *job, Command *command, const Plan *plan, const Guard *guard)
{
    const CutoffCopy *cutoff = job->walk.route.cutoff;
    send_start(job, command, guard, cutoff);
    send_add_key(command, job->listing, plan->start);
    send_add_key(command, job->listing, plan->stop);
    if (guard->shows_shift) {
        command_add_number(command, plan->skip);
        send_most_changes(job, command,
                          cutoff && cutoff->is_landmark ? MAX_CHANGES_FROM_LANDMARK : MAX_CHANGES_IN_PAGE);
    }
    const Job *count = plan->columns == SHOW_KEYS ? NULL : total_job(job);
    Guard both = *guard, of_total;
    if (count) {
        of_total = (Guard){.evidence = count->evidence,
                           .depth = count->walk.guard.depth,
                           .values = count->listing->values ? VALUES_REQUIRED : VALUES_IGNORED,
                           .catalog = true,
                           .state = true,
                           .own_writes = count->walk.guard.own_writes,
                           .first_parameter = job->request.arguments.count + command->value_count + 1};
        values_add_context(count, command, &of_total);
        command_add(command, count->evidence->state_type, learn_state_of_rows(count));
        both.total = count->listing;
        both.total_guard = &of_total;
    }
    splice_page(&command->sql, job->listing, plan, &both);
    command->will_recur = (plan->skip == 0 || plan->skipping != SKIP_FIXED) && may_keep_plan(job);
}

void send_key_shape(Job *job)
{
    static const Guard none = {.is_waived = true};
    send_start(job, &job->step.query, &none, NULL);
    if (job_counts_groups(job))
        buffer_append(&job->step.query.sql, job->page->tokens.text);
    else
        splice_page(&job->step.query.sql, job->listing, &(Plan){.columns = SHOW_KEYS, .limit = 1}, &none);
}

static JobState send_count(Job *job)
{
    Command *command = &job->step.page;
    const Guard *guard = &job->walk.guard;
    const CutoffCopy *known = job->walk.route.cutoff;
    send_start(job, command, guard, known);
    if (known)
        command_add_number(command, known->position);
    if (guard->shows_shift)
        send_most_changes(job, command, MAX_CHANGES_IN_PAGE);
    splice_count(&command->sql, job->listing, guard);
    command->will_recur = known;
    job->step.hidden_columns = guard->shows_shift ? 3 : known ? 0 : 2;
    job->verdict.rows_not_read = known ? known->position : 0;
    return JOB_FETCHING;
}

/* A page that cannot carry hidden columns has its keys read by a statement of their own. */
static QueryUse write_keys_apart(Job *job)
{
    const Walk *walk = &job->walk;
    Plan keys = walk->route.plan;
    if (!walk->learns || keys.limit == 0 || (walk->route.origin == FROM_START && walk->offset > 0))
        return QUERY_NONE;
    keys.columns = SHOW_KEYS;
    if (keys.limit == NO_LIMIT)
        keys.limit = job->page->kind == PAGE_TOP && job->request.max_rows > 0 ? job->request.max_rows : 1;
    write_page(job, &job->step.query, &keys, &walk->guard);
    if (!job_is_exact(job) && job->page->kind == PAGE_TOP)
        return QUERY_KEYS_TWICE;
    return job->request.binds_only ? QUERY_KEYS_AFTER : QUERY_KEYS;
}

static JobState send_page(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    Plan *plan = &walk->route.plan;
    Guard guard = walk->guard;
    walk->learns &= plan->stop.size == 0;
    if (walk->route.seeks) {
        if (walk->sought != SOUGHT_FROM_START)
            walk->sought = walk->route.origin == FROM_START ? SOUGHT_FROM_START : SOUGHT_FROM_CUTOFF;
        walk->was_overtaken = false;
        write_page(job, &job->step.query, plan, &guard);
        job->step.use = QUERY_KEYS;
        if (job->verdict.asks_to_explain) {
            buffer_append(&job->verdict.seek, buffer_bytes(&job->step.query.sql));
            buffer_append_text(&job->verdict.seek, "\nThen: ");
        }
        return JOB_SEEKING;
    }
    plan->is_gathered = plan->start.size > 0 && !plan->backward && listing->predicate_may_fail;
    if (job->is_scout)
        plan->columns = SHOW_KEYS;
    if (plan->columns == SHOW_ROWS) {
        job->step.use = write_keys_apart(job);
        walk->reads_keys_apart = job->step.use != QUERY_NONE;
        guard.shows_state = false;
        guard.is_waived = job->request.binds_only;
        plan->keeps_origins = job->request.keeps_origins;
    } else {
        job->step.hidden_columns =
            listing->keys.count + guard.shows_state + listing->may_tie + (guard.shows_shift ? 2 : 0);
    }
    write_page(job, &job->step.page, plan, &guard);
    if (job->verdict.outcome == OUTCOME_KEYSET && listing->is_indexed && !plan->expects_reach)
        job->verdict.rows_not_read =
            walk->offset > plan->skip ? walk->offset - (plan->skip > 0 ? plan->skip : 0) : 0;
    return JOB_FETCHING;
}

/* Whether it computes something for rows that the client's statement would not. */
static bool may_fail(const Job *job)
{
    const Listing *listing = job->listing;
    const Plan *plan = &job->walk.route.plan;
    return (job->walk.learns && listing->stamp_may_fail) ||
           (total_job(job) && total_job(job)->listing->stamp_may_fail) ||
           (listing->may_tie && (listing->filter_may_fail || listing->predicate_may_fail)) ||
           (plan->start.size > 0 && listing->predicate_may_fail) ||
           (plan->backward &&
            (listing->filter_may_fail || listing->outputs_may_fail || listing->predicate_may_fail)) ||
           (job->walk.guard.shows_shift && listing->filter_may_fail);
}

JobState send_route(Job *job)
{
    const Walk *walk = &job->walk;
    const Route *route = &walk->route;
    bool leaves_margin = job_shifts(job) && !route->seeks && walk->limit != NO_LIMIT;
    job->verdict.outcome =
        route->origin == FROM_START || walk->sought == SOUGHT_FROM_START ? OUTCOME_COLD : OUTCOME_KEYSET;
    job->verdict.rows_not_read = 0;
    job->step.use = QUERY_NONE;
    job->step.describes_original = true;
    job->step.may_fail = may_fail(job);
    job->step.shown_columns = job->listing->signature.column_count;
    job->answer.layout =
        (RowLayout){.has_state = walk->guard.shows_state,
                    .has_shift = walk->guard.shows_shift,
                    .has_tie = job->listing->may_tie,
                    .position = route->position,
                    .stride = route->plan.stride,
                    .margin_row = leaves_margin ? walk->limit - 2 - route_margin(walk->limit) : 0};
    return job_is_count(job) ? send_count(job) : send_page(job);
}

/* The last is repeated up to a power of two, since few sizes make few texts, which can stay prepared. */
static size_t add_renewed_keys(const Job *job, Command *command)
{
    size_t count = 0;
    Bytes places = buffer_bytes(&job->walk.renewed), key = {0};
    for (; places.size > 0 || (count & (count - 1)) != 0; count++) {
        key = places.size > 0 ? place_take(&places).key : key;
        send_add_key(command, job->listing, key);
    }
    return count;
}

JobState send_renewal(Job *job)
{
    const Listing *listing = job->listing;
    Walk *walk = &job->walk;
    const CutoffCopy *cutoff = walk->route.cutoff;
    Command *command = &job->step.query;
    Guard guard = walk->guard;
    if (listing->filter_may_fail && job->request.placement == PLACED_MID_BATCH)
        return listing->breaks_ties ? learn_to_go_cold(job) : job_decline(job, REASON_PROTOCOL_STATE);
    buffer_clear(&walk->renewed);
    if (walk->fresh.count > 0 && walk->route.origin == FROM_CUTOFF)
        cursor_gather(&walk->fresh, cutoff, MAX_RENEWED, &walk->renewed);
    else if (walk->route.origin == FROM_CUTOFF)
        store_gather(job->planner->store, walk->cursor_id, cutoff, MAX_RENEWED, &walk->renewed);
    if (walk->renewed.size == 0)
        place_append(&walk->renewed, (Place){cutoff->position, buffer_bytes(&cutoff->key)});
    if (walk->renewed.failed)
        return job_decline(job, REASON_OUT_OF_MEMORY);
    send_start(job, command, &guard, cutoff);
    send_most_changes(job, command, MAX_CHANGES_IN_RENEWAL);
    size_t count = cutoff->key.size > 0 && listing->linear_count > 0 ? add_renewed_keys(job, command) : 0;
    guard.state = false;
    splice_renewal(&command->sql, listing, &guard, count);
    command->will_recur = may_keep_plan(job);
    walk->needs_renewal = false;
    job->step.use = QUERY_BINARY;
    job->step.describes_original = true;
    return JOB_RENEWING;
}
