#include "rewrite/listing/tenancy.h"

#include "rewrite/listing/groups.h"

static Reason add_calls(Listing *listing, Values *values)
{
    const Page *page = listing->page;
    const Function *functions = listing->facts->functions;
    Arena *arena = &listing->cached.arena;
    Strings aggregates = {0};
    Reason reason = REASON_NONE;
    for (size_t i = 0; i < page->functions.count; i++) {
        if (functions[i].aggregates)
            *ARENA_PUSH(arena, aggregates) = page->functions.items[i].name;
    }
    for (size_t i = 0; i < page->calls.count && !reason; i++) {
        const CallSite *call = &page->calls.items[i];
        if (functions[call->function].needs_value)
            reason = call->is_plain ? values_add_call(values, arena, &page->tokens, call->token, &aggregates)
                                    : REASON_UNSTABLE_LISTING;
    }
    return reason;
}

Reason tenancy_study(Listing *listing, Buffer *scratch)
{
    const Facts *facts = listing->facts;
    Arena *arena = &listing->cached.arena;
    Values values = {.calls = facts->values.calls, .may_move = facts->values.may_move};
    for (size_t i = 0; i < facts->values.expressions.count; i++)
        values_add(&values, arena, bytes_of(facts->values.expressions.items[i]));
    Reason reason = add_calls(listing, &values);
    if (reason != REASON_NONE)
        return reason;
    if (listing->page->reads_login || facts->reads_login)
        values_add(&values, arena, bytes_of("SESSION_USER"));
    listing->values_may_move = values.may_move;
    listing->stamp_may_fail = values.expressions.count > 0;
    /* Under `keyset` a walk goes on past midnight. */
    if ((listing->page->reads_date || facts->reads_date) && listing->rule.consistency == CONSISTENCY_EXACT)
        values_add(&values, arena, bytes_of("CURRENT_DATE"));
    if (listing->follows_plan) {
        buffer_clear(scratch);
        groups_write_planning(scratch, facts);
        values_add(&values, arena, bytes_of(arena_copy_buffer(arena, scratch)));
    }
    if (values.expressions.count > 0) {
        buffer_clear(scratch);
        values_write_digest(&values, scratch);
        listing->values = arena_copy_buffer(arena, scratch);
        listing->values_id = digest_of(buffer_bytes(scratch));
    }
    if (facts->has_policies) { /* a filter of which nothing more is known */
        listing->filter_may_fail = true;
        listing->stamp_may_fail |= listing->no_nulls != NULL;
        listing->is_whole_index = listing->skips_in_index = false;
    }
    return REASON_NONE;
}
