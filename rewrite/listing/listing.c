#include "rewrite/listing/listing.h"

#include "rewrite/listing/access.h"
#include "rewrite/listing/failures.h"
#include "rewrite/listing/forms.h"
#include "rewrite/listing/groups.h"
#include "rewrite/listing/hazards.h"
#include "rewrite/listing/inputs.h"
#include "rewrite/listing/join_equalities.h"
#include "rewrite/listing/tenancy.h"
#include "rewrite/sql/sql_text.h"

typedef struct {
    Listing *listing;
    Setting setting;
    size_t effort;
    Buffer scratch;
} Assembly;

static const char *keep_scratch(Assembly *assembly)
{
    const char *text = arena_copy_buffer(&assembly->listing->cached.arena, &assembly->scratch);
    buffer_clear(&assembly->scratch);
    return text;
}

static const char *sql_of(Assembly *assembly, const Term *term)
{
    buffer_clear(&assembly->scratch);
    term_write(&assembly->scratch, term, assembly->listing->page);
    return keep_scratch(assembly);
}

static Rule adopt_rule(Assembly *assembly, const Relation *relation)
{
    Listing *listing = assembly->listing;
    Rule rule = config_rule(assembly->setting.config, relation->schema, relation->name);
    listing->ruling = relation;
    listing->rule = rule;
    listing->rule.unique_key = (RuleColumns){0};
    listing->rule.orderings = (RuleOrderings){0};
    return rule;
}

/* Until a key says otherwise the first table gives the rule, but any that is off wins. */
static bool is_switched_off(Assembly *assembly)
{
    const Listing *listing = assembly->listing;
    for (size_t i = 0; i < listing->page->relations.count; i++) {
        const Relation *relation = &listing->facts->relations[i];
        if (relation->oid == 0)
            continue;
        bool is_off =
            config_rule(assembly->setting.config, relation->schema, relation->name).mode == MODE_OFF;
        if (is_off || (!listing->ruling && listing->page->relations.items[i].in_listing))
            adopt_rule(assembly, relation);
        if (is_off)
            return true;
    }
    return false;
}

static void identify_source(Listing *listing, Span outer_with, const Select *select, Identity *identity)
{
    const Span spans[] = {outer_with,
                          select->clauses.with,
                          select->clauses.from,
                          select->clauses.where,
                          select->clauses.having,
                          select->clauses.distinct_on};
    for (size_t i = 0; i < COUNT_OF(spans); i++)
        page_identify(listing->page, spans[i], identity, &listing->cached.arena);
}

static void identify_rows(Listing *listing, Span outer_with, const Select *select, Identity *identity)
{
    identify_source(listing, outer_with, select, identity);
    digest_add_number(&identity->digest, select->distinct);
    page_identify(listing->page, select->clauses.group, identity, &listing->cached.arena);
    if (select->distinct || select->groups.count > 0)
        page_identify(listing->page, select->clauses.targets, identity, &listing->cached.arena);
}

static void identify_term(Listing *listing, const Term *term, const char *sql)
{
    if (!term->expr || (term->field && !term_is_collated(term)))
        digest_add(&listing->identity.digest, bytes_of(sql));
    else
        page_identify(listing->page, term->expr->span, &listing->identity, &listing->cached.arena);
}

static void list_groups(Assembly *assembly, const Frame *frame)
{
    Listing *listing = assembly->listing;
    digest_add_number(&listing->identity.digest, frame->groups.count);
    for (size_t i = 0; i < frame->groups.count; i++)
        identify_term(listing, &frame->groups.items[i], sql_of(assembly, &frame->groups.items[i]));
    for (size_t i = 0; i < frame->groups.count; i++) {
        buffer_append_text(&assembly->scratch, i > 0 ? ", " : "");
        term_write(&assembly->scratch, &frame->groups.items[i], listing->page);
    }
    listing->groups = frame->groups.count > 0 ? keep_scratch(assembly) : NULL;
}

static void list_order(Assembly *assembly, const Ordering *ordering)
{
    Listing *listing = assembly->listing;
    Arena *arena = &listing->cached.arena;
    for (size_t i = 0; i < ordering->count; i++) {
        OrderItem item = {sql_of(assembly, &ordering->terms[i]), ordering->descending[i],
                          ordering->nulls_first[i]};
        *ARENA_PUSH(arena, listing->order) = item;
    }
    for (size_t i = 0; i < ordering->key_count; i++) {
        const Term *term = &ordering->terms[ordering->keys[i]];
        const OrderItem *item = &listing->order.items[ordering->keys[i]];
        Key key = {.sql = item->sql,
                   .operators = "pg_catalog",
                   .output = frame_output_showing(ordering->frame, term),
                   .item = ordering->keys[i],
                   .index_nulls_first = item->nulls_first,
                   .table = term->field ? (int)(term->field->table - ordering->frame->tables) : -1,
                   .descending = item->descending,
                   .nulls_first = item->nulls_first,
                   .nullable = term_may_be_null(term),
                   .is_domain = term->field && term->field->column.is_domain,
                   .aggregates = frame_aggregates(ordering->frame, term->expr)};
        key.type = term->field && !key.is_domain ? term->field->column.type : 0;
        *ARENA_PUSH(arena, listing->keys) = key;
        listing->calls_for_keys |= !term->field && !key.aggregates &&
                                   (term->expr->uses.functions.count > 0 || term->expr->uses.has_subquery);
        listing->filters_groups |=
            key.aggregates || (listing->groups && term->expr && term->expr->uses.has_subquery);
        identify_term(listing, term, key.sql);
        digest_add_number(&listing->identity.digest, key.descending * 2U + key.nulls_first);
    }
}

static const char *write_no_nulls(Assembly *assembly, const Ordering *ordering)
{
    const Table *table = ordering->assumed_table;
    Buffer *out = &assembly->scratch;
    buffer_clear(out);
    for (size_t i = 0; i < ordering->assumed_not_null.count; i++) {
        buffer_append_text(out, i > 0 ? " AND NOT EXISTS (SELECT FROM " : "NOT EXISTS (SELECT FROM ");
        sql_quote_dotted(out, table->relation->schema, table->relation->name);
        buffer_append_text(out, " WHERE ");
        sql_quote_name(out, ordering->assumed_not_null.items[i].field->column.name);
        buffer_append_text(out, " IS NULL)");
    }
    return keep_scratch(assembly);
}

static Reason assemble_page(Assembly *assembly, const Frame *frame)
{
    Listing *listing = assembly->listing;
    const Page *page = listing->page;
    Ordering ordering;
    Reason refusal = ordering_read(&ordering, frame);
    Rule rule = ordering.owner ? adopt_rule(assembly, ordering.owner) : listing->rule;
    if (refusal != REASON_NONE && refusal != REASON_ORDER_NOT_UNIQUE)
        return refusal;
    if (!ordering_is_allowed(&ordering, &rule))
        return REASON_ORDERING_NOT_ALLOWED;
    if (refusal != REASON_NONE)
        return refusal;
    listing->parent_keys = forms_parent_keys(frame, &listing->cached.arena);
    if (!forms_premise_holds(frame) || (page->may_be_correlated && !forms_stands_alone(frame)))
        return page->premise == PREMISE_ONE_ROW_EACH ? REASON_WINDOW_FUNCTION : REASON_UNSUPPORTED_SHAPE;
    if ((refusal = hazards_of_keys(&ordering)) != REASON_NONE)
        return refusal;

    listing->predicate_may_fail = hazards_keys_may_fail(&ordering);
    listing->filter_may_fail = failures_in_filter(frame);
    listing->outputs_may_fail = failures_in_outputs(frame);
    listing->may_tie = ordering.uniqueness == NOT_UNIQUE;
    listing->is_distinct = listing->may_tie && frame->select->distinct &&
                           !(frame->knows_outputs && proof_of_uniqueness(frame, frame->outputs.items,
                                                                         frame->outputs.count) == UNIQUE);
    listing->distinct_on = ordering.uniqueness == UNIQUE_BY_DISTINCT;
    listing->breaks_ties = ordering.count > ordering.written;
    identify_rows(listing, page->outer_with, frame->select, &listing->rows);
    identify_source(listing, page->outer_with, frame->select, &listing->identity);
    digest_add_number(&listing->identity.digest, listing->distinct_on + 2U * listing->may_tie);
    if (listing->is_distinct)
        page_identify(page, frame->select->clauses.targets, &listing->identity, &listing->cached.arena);
    list_groups(assembly, frame);
    list_order(assembly, &ordering);
    access_study_indexes(listing, &ordering, &assembly->scratch);
    join_equalities_find(listing, &ordering, &assembly->scratch);
    inputs_of_page(listing, &ordering, &assembly->scratch);
    listing->no_nulls = ordering.assumed_table ? write_no_nulls(assembly, &ordering) : NULL;
    return REASON_NONE;
}

/* SELECT (SELECT max(t.id)) FROM t has one row. Beside a bare column that would be an error. */
static bool may_hide_aggregate(const Frame *frame)
{
    const Select *select = frame->select;
    bool has_subquery = false;
    for (size_t i = 0; i < select->targets.count; i++) {
        const Uses *uses = &select->targets.items[i].expr.uses;
        if (uses->columns.count > 0)
            return false;
        has_subquery |= uses->has_subquery;
    }
    for (size_t i = 0; i < select->order.count; i++)
        has_subquery |= select->order.items[i].expr.uses.has_subquery;
    return has_subquery;
}

/* The subquery that a count reads whole, if that has one row for each row of its own listing. */
static const Frame *counted_subquery(const Frame *frame)
{
    const Clauses *clauses = &frame->select->clauses;
    const Frame *inner =
        frame->table_count == 1 && span_is_empty(clauses->where) ? frame->tables[0].inner : NULL;
    if (!inner || inner->select->clauses.whole.first < clauses->from.first /* a CTE */ ||
        (!span_is_empty(inner->select->clauses.limits) && !frame->setting->page->offset) ||
        frame_returns_sets(inner))
        return NULL;
    return inner->groups.count == 0 && (frame_is_grouped(inner) || may_hide_aggregate(inner)) ? NULL : inner;
}

/* count(t.*) leaves out only the rows that an outer join has made up. */
static bool counts_whole_rows(const Frame *frame, ColumnName counted)
{
    const Table *table = counted.table && !counted.name ? frame_find_table(frame, counted.table) : NULL;
    return table && !table->source->nullable;
}

static Reason assemble_count(Assembly *assembly, const Frame *frame)
{
    Listing *listing = assembly->listing;
    const Page *page = listing->page;
    if (!listing->rule.reuse_counts || listing->rule.mode == MODE_OBSERVE)
        return REASON_RULE_OFF;
    if (frame_returns_sets(frame))
        return REASON_UNSUPPORTED_SHAPE;
    bool counts_rows = page->counted.kind == EXPR_STAR || counts_whole_rows(frame, page->counted.column) ||
                       !term_may_be_null(&(Term){.field = frame_operand(frame, &page->counted)});
    if (page->count_column > 0)
        return groups_study(listing, frame, counts_rows, &assembly->scratch);
    const Frame *subquery = counts_rows ? counted_subquery(frame) : NULL;
    if (subquery)
        identify_rows(listing, frame->select->clauses.with, subquery->select, &listing->identity);
    else
        identify_rows(listing, (Span){0}, frame->select, &listing->identity);
    if (!counts_rows)
        page_identify(page, frame->select->clauses.targets, &listing->identity, &listing->cached.arena);
    listing->filter_may_fail = failures_in_filter(subquery ? subquery : frame);
    inputs_of_count(listing, subquery ? subquery : frame, counts_rows, &assembly->scratch);
    return REASON_NONE;
}

/* Comparing columns and counting rows follow no setting. Anything more may, also in a prepared statement's
 * select list. */
static bool may_convert(const Listing *listing)
{
    const Page *page = listing->page;
    const Clauses *clauses = &page->select->clauses;
    bool has_filter = !span_is_empty(clauses->where) || !span_is_empty(clauses->having);
    bool has_literal = false;
    for (uint32_t i = 0; i < page->tokens.count; i++)
        has_literal |= page->tokens.items[i].kind == TOKEN_STRING;
    size_t counts = page->kind == PAGE_COUNT;
    return has_filter || has_literal || page->functions.count > counts || page->operators.count > 0 ||
           page->types.count > 0 || listing->facts->has_views;
}

static Reason decide(Assembly *assembly)
{
    Listing *listing = assembly->listing;
    if (is_switched_off(assembly))
        return REASON_RULE_OFF;
    if (listing->facts->refusal)
        return listing->facts->refusal;
    if (listing->signature.parameter_count < listing->page->parameter_count ||
        listing->signature.parameter_count > PAGE_MAX_PARAMETERS)
        return REASON_TOO_COMPLEX;
    listing->depth = may_convert(listing) ? DEPTH_CONVERSIONS : DEPTH_NAMES;
    context_write(&assembly->scratch, listing->depth);
    listing->context = keep_scratch(assembly);
    const Frame *frame = frame_new(&assembly->setting, listing->page->select, NULL);
    Reason refusal =
        listing->page->kind == PAGE_COUNT ? assemble_count(assembly, frame) : assemble_page(assembly, frame);
    refusal = refusal != REASON_NONE ? refusal : tenancy_study(listing, &assembly->scratch);
    return refusal != REASON_NONE ? refusal : hazards_of_rows(frame, &listing->rule);
}

static void assemble(void *context)
{
    Assembly *assembly = context;
    Listing *listing = assembly->listing;
    Signature *signature = &listing->signature;
    Bytes types = {(const char *)signature->parameter_types, signature->parameter_count * sizeof(Oid)};
    signature->parameter_types = (const Oid *)(void *)arena_copy(&listing->cached.arena, types);
    assembly->setting.arena->escape = listing->cached.arena.escape;
    listing->refusal = decide(assembly);
}

Listing *listing_new(Page *page, Facts *facts, Signature signature, ConfigView config)
{
    Listing *listing = cached_new(sizeof *listing);
    if (!listing)
        return NULL;
    listing->cached.parents[0] = cached_retain(page);
    listing->cached.parents[1] = cached_retain(facts);
    listing->page = page;
    listing->facts = facts;
    listing->signature = signature;

    Arena proofs = {0}; /* needed only until the listing stands */
    Assembly assembly = {.listing = listing, .effort = FRAME_MAX_EFFORT};
    assembly.setting = (Setting){
        &proofs, page, facts, config, signature.parameter_types, signature.parameter_count, &assembly.effort};
    bool done = arena_try(&listing->cached.arena, assemble, &assembly);
    arena_free(&proofs);
    buffer_free(&assembly.scratch);
    if (!done) {
        cached_release(listing);
        return NULL;
    }
    return listing;
}
