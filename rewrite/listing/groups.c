#include "rewrite/listing/groups.h"

#include "rewrite/listing/failures.h"
#include "rewrite/listing/inputs.h"
#include "rewrite/sql/sql_text.h"

static const char planning_sql[] =
#include "rewrite/listing/planning.sql.inc"
    ;

void groups_write_planning(Buffer *out, const Facts *facts)
{
    Buffer oids = {0};
    buffer_printf(&oids, "'{%s}'", facts->members);
    buffer_append_byte(&oids, '\0');
    if (!oids.failed)
        sql_expand(out, planning_sql, SQL_ARGUMENTS(oids.data));
    out->failed |= oids.failed;
    buffer_free(&oids);
}

static bool shows_only_data(const Frame *frame)
{
    bool only = frame->knows_positions && frame->knows_groups;
    for (size_t i = 0; only && i < frame->outputs.count; i++) {
        const Term *output = &frame->outputs.items[i];
        const Field *field = term_is_collated(output) ? NULL : output->field;
        only = i + 1 == frame->setting->page->count_column ||
               (field && field->table->source->alias &&
                (field->column.is_enum || !column_has_twins(&field->column)));
    }
    for (size_t i = 0; only && i < frame->groups.count; i++)
        only = frame_output_showing(frame, &frame->groups.items[i]) > 0;
    return only;
}

/* False unless ORDER BY names only outputs, and leaves no two rows tied. */
static bool list_order(Listing *listing, const Frame *frame, Buffer *scratch)
{
    const Select *select = frame->select;
    Term terms[PAGE_MAX_KEYS];
    for (size_t i = 0; i < select->order.count; i++) {
        const SortItem *item = &select->order.items[i];
        size_t output =
            frame_sort_term(frame, &item->expr, &terms[i]) ? frame_output_showing(frame, &terms[i]) : 0;
        if (output == 0)
            return false;
        buffer_clear(scratch);
        buffer_printf(scratch, "%zu", output);
        OrderItem ordinal = {arena_copy_buffer(&listing->cached.arena, scratch), item->descending,
                             item->nulls_first};
        *ARENA_PUSH(&listing->cached.arena, listing->order) = ordinal;
    }
    return proof_of_uniqueness(frame, terms, select->order.count) == UNIQUE;
}

static void list_keys(Listing *listing, const Frame *frame, Buffer *scratch)
{
    const Page *page = listing->page;
    for (size_t i = 0; i < frame->select->targets.count; i++) {
        const Field *field = frame->knows_positions ? frame->outputs.items[i].field : NULL;
        bool is_count = i + 1 == page->count_column;
        Key key = {.sql = "0", .type = is_count ? TYPE_INT8 : 0};
        if (field && !field->column.is_domain)
            key.type = field->column.type;
        if (!is_count && !listing->follows_plan) {
            buffer_clear(scratch);
            term_write(scratch, &frame->outputs.items[i], page);
            key.sql = arena_copy_buffer(&listing->cached.arena, scratch);
        }
        *ARENA_PUSH(&listing->cached.arena, listing->keys) = key;
    }
}

Reason groups_study(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch)
{
    const Page *page = listing->page;
    if (listing->rule.consistency != CONSISTENCY_EXACT) /* no page says that it is a paginator's */
        return REASON_RULE_OFF;
    page_identify(page, page->statement, &listing->identity, &listing->cached.arena);
    listing->follows_plan = !shows_only_data(frame) || !list_order(listing, frame, scratch);
    list_keys(listing, frame, scratch);
    if (!listing->follows_plan) {
        listing->filter_may_fail = failures_in_filter(frame);
        inputs_of_groups(listing, frame, counts_rows, scratch);
    }
    return REASON_NONE;
}
