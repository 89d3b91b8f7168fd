#include "rewrite/listing/hazards.h"

#include "rewrite/listing/failures.h"
#include "rewrite/listing/traits.h"

enum {
    MAX_COLUMNS = 1600, /* of a subquery, which holds the outputs and the keys */
};

static bool reads_clock(const Frame *frame, Dependences dependences)
{
    return dependences.reads_clock || frame->setting->page->reads_clock || frame->setting->facts->reads_clock;
}

/* Given that something in the listing reads the clock: whether this term may. */
static bool may_follow_clock(const Frame *frame, const Term *term, bool is_last)
{
    const Field *field = term->field;
    if (field && field->table->inner)
        return may_follow_clock(field->table->inner,
                                &field->table->inner->outputs.items[field - field->table->fields], is_last);
    if (field) /* an age is no date, and it is not what makes a view's rows unique */
        return field->table->relation->kind == RELATION_VIEW && !is_last && !type_is_time(field->column.type);
    const Uses *uses = &term->expr->uses;
    bool follows = uses->has_subquery || uses->has_keyword_call;
    for (size_t i = 0; i < uses->functions.count; i++)
        follows |= frame->setting->facts->functions[uses->functions.items[i]].reads_clock;
    for (size_t i = 0; i < uses->columns.count; i++) {
        Term used = {.field = frame_find(frame, uses->columns.items[i])};
        follows |= !used.field || may_follow_clock(frame, &used, false);
    }
    return follows;
}

/* Under `keyset` a filter may read the clock. A key may not: every cutoff would drift through the listing. */
static bool keys_drift(const Ordering *ordering)
{
    bool drifts = false;
    for (size_t i = 0; i < ordering->key_count; i++)
        drifts |= may_follow_clock(ordering->frame, ordering_key(ordering, i), i + 1 == ordering->key_count);
    const Setting *setting = ordering->frame->setting;
    return drifts && (setting->page->reads_date || setting->facts->reads_date ||
                      reads_clock(ordering->frame, traits_study(ordering->frame)));
}

Reason hazards_of_keys(const Ordering *ordering)
{
    if (ordering->frame->outputs.count + 2 * ordering->count > MAX_COLUMNS)
        return REASON_TOO_COMPLEX;
    return keys_drift(ordering) ? REASON_DEPENDS_ON_CLOCK : REASON_NONE;
}

Reason hazards_of_rows(const Frame *frame, const Rule *rule)
{
    Dependences dependences = traits_study(frame);
    if (dependences.is_too_complex)
        return REASON_TOO_COMPLEX;
    if (dependences.follows_plan)
        return REASON_UNSTABLE_LISTING;
    return rule->consistency == CONSISTENCY_EXACT && reads_clock(frame, dependences) ? REASON_DEPENDS_ON_CLOCK
                                                                                     : REASON_NONE;
}

/* ORDER BY 1 / x is computed only for the rows that WHERE x <> 0 lets through, and for only the first of
 * those if an index serves the keys before it. A predicate may be computed for any row. */
bool hazards_keys_may_fail(const Ordering *ordering)
{
    bool may_fail = false;
    for (size_t i = 0; i < ordering->key_count; i++)
        may_fail |= failures_in_term(ordering->frame, ordering_key(ordering, i));
    return may_fail;
}
