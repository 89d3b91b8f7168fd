#include "rewrite/listing/hazards.h"

#include "rewrite/listing/failures.h"

/* For a column inside a subquery: whether the statement's relations have that name, and only for times. */
static bool names_only_times(const Setting *setting, const char *name)
{
    size_t times = 0, others = 0;
    for (size_t i = 0; i < setting->page->relations.count; i++) {
        const Relation *relation = &setting->facts->relations[i];
        for (size_t j = 0; j < relation->columns.count; j++) {
            if (text_equal(relation->columns.items[j].name, name))
                ++*(type_is_time(relation->columns.items[j].type) ? &times : &others);
        }
    }
    return times > 0 && others == 0;
}

static bool reads_clock(const Frame *frame)
{
    const Page *page = frame->setting->page;
    for (size_t i = 0; i < page->cast_to_time.count; i++) {
        ColumnName column = page->cast_to_time.items[i];
        const Field *field = frame_find(frame, column);
        if (field ? !type_is_time(field->column.type) : !names_only_times(frame->setting, column.name))
            return true;
    }
    return page->reads_clock || frame->setting->facts->reads_clock;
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
    return drifts && reads_clock(ordering->frame);
}

Reason hazards_of_keys(const Ordering *ordering)
{
    return keys_drift(ordering) ? REASON_DEPENDS_ON_CLOCK : REASON_NONE;
}

Reason hazards_of_rows(const Frame *frame, const Rule *rule)
{
    return rule->consistency == CONSISTENCY_EXACT && reads_clock(frame) ? REASON_DEPENDS_ON_CLOCK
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

bool hazards_filter_may_fail(const Frame *frame)
{
    return failures_in_filter(frame);
}

bool hazards_outputs_may_fail(const Frame *frame)
{
    return failures_in_outputs(frame);
}
