#include "rewrite/listing/inputs.h"

#include "rewrite/listing/decorations.h"
#include "rewrite/listing/forms.h"
#include "rewrite/listing/reads.h"
#include "rewrite/sql/sql_text.h"

typedef struct {
    Listing *listing;
    const Frame *frame;
    Buffer *scratch;
    Terms keys;
    const Terms *folding; /* rows that are equal in these become one; or NULL */
    bool is_plain;        /* nothing else makes one row of many, or many of one */
    const Table *leader;  /* the table that the ordering goes by, or NULL */
} Survey;

static const char *keep(const Survey *survey)
{
    const char *text = arena_copy_buffer(&survey->listing->cached.arena, survey->scratch);
    buffer_clear(survey->scratch);
    return text;
}

static Reads read_outside_from(const Survey *survey, const Table *table)
{
    const Clauses *clauses = &survey->frame->select->clauses;
    Reads reads = reads_new(table);
    Terms key;
    reads_add_span(&reads, clauses->where);
    reads_add_span(&reads, clauses->having);
    for (size_t i = 0; i < survey->keys.count; i++)
        reads_add_term(&reads, &survey->keys.items[i]);
    bool is_within = survey->folding && table_key_is_among(table, survey->folding, &key);
    for (size_t i = 0; is_within && i < key.count; i++)
        reads_add_term(&reads, &key.items[i]);
    for (size_t i = 0; survey->folding && i < survey->folding->count; i++) {
        const Term *term = &survey->folding->items[i];
        if (!is_within || !term->field) /* the key decides the table's other columns */
            reads_add_term(&reads, term);
    }
    return reads;
}

/* The table of a subquery in FROM that only filters it and picks columns, or NULL. */
static const Table *wrapped_table(const Table *wrapper)
{
    const Frame *inner = wrapper->inner;
    if (!inner || inner->table_count != 1 || !inner->tables[0].relation || wrapper->source->lateral)
        return NULL;
    const Select *select = inner->select;
    const Tokens *tokens = &inner->setting->page->tokens;
    bool is_plain = !select->distinct && !frame_is_grouped(inner) && !frame_returns_sets(inner) &&
                    span_is_empty(select->clauses.limits) && span_is_empty(select->clauses.with) &&
                    span_is_empty(select->clauses.order) &&
                    tokens->items[select->clauses.whole.end + 1].kind != TOKEN_CLOSE;
    for (size_t i = 0; i < select->targets.count; i++)
        is_plain &= !select->targets.items[i].expr.uses.has_subquery &&
                    !select->targets.items[i].expr.uses.has_window;
    return is_plain ? &inner->tables[0] : NULL;
}

static const Table *wrapper_of(const Survey *survey, const Table *table)
{
    for (size_t i = 0; i < survey->frame->table_count; i++) {
        if (survey->frame->tables[i].inner == table->frame)
            return &survey->frame->tables[i];
    }
    return NULL;
}

static Reads read_all(const Survey *survey, const Table *table);

static Reads read_through(const Survey *survey, const Table *wrapper, const Table *table)
{
    const Clauses *outer = &survey->frame->select->clauses, *inner = &table->frame->select->clauses;
    Reads picked = read_all(survey, wrapper), reads = reads_new(table),
          elsewhere = read_outside_from(survey, table);
    reads_add_span(&elsewhere, (Span){outer->from.first, inner->whole.first});
    reads_add_span(&elsewhere, (Span){inner->whole.end, outer->from.end});
    reads_add_span(&reads, inner->where);
    for (size_t i = 0; i < wrapper->field_count; i++) {
        if (picked.columns[i])
            reads_add_term(&reads, &table->frame->outputs.items[i]);
    }
    reads.is_opaque |= picked.is_opaque || elsewhere.is_opaque;
    return reads;
}

static Reads read_all(const Survey *survey, const Table *table)
{
    if (table->frame != survey->frame)
        return read_through(survey, wrapper_of(survey, table), table);
    Reads reads = read_outside_from(survey, table);
    reads_add_span(&reads, survey->frame->select->clauses.from);
    return reads;
}

static SourceSet find_unread(const Survey *survey)
{
    SourceSet unread = 0;
    for (size_t i = 0; i < survey->frame->table_count; i++) {
        const Table *table = &survey->frame->tables[i];
        if (table->relation && !read_outside_from(survey, table).any && !read_all(survey, table).is_opaque)
            unread |= table->bit;
    }
    return unread;
}

/* While a table only gains rows, each is still as it came, so what its image lacks can be read from the
 * table. */
static void describe_lookup(const Survey *survey, const Table *table, Input *input)
{
    const Relation *relation = table->relation;
    const Index *key = NULL;
    for (size_t i = 0; i < relation->indexes.count && relation->kind == RELATION_TABLE; i++)
        key = relation->indexes.items[i].is_primary && relation->indexes.items[i].proves_unique
                  ? &relation->indexes.items[i]
                  : key;
    for (size_t i = 0; key && i < key->key_count; i++) {
        const Field *field = table_field(table, key->columns[i]);
        key = field && field->column.from_image && field->column.type < FIRST_CUSTOM_OID ? key : NULL;
    }
    if (!key)
        return;
    for (size_t i = 0; i < key->key_count; i++)
        buffer_printf(survey->scratch, ", %s AS pgkeyset_key_%zu",
                      table_field(table, key->columns[i])->column.from_image, i);
    input->columns = keep(survey);
    sql_quote_dotted(survey->scratch, relation->schema, relation->name);
    for (size_t i = 0; i < key->key_count; i++) {
        buffer_append_text(survey->scratch,
                           i > 0 ? " AND pgkeyset_row." : " pgkeyset_row WHERE pgkeyset_row.");
        sql_quote_name(survey->scratch, table_field(table, key->columns[i])->column.name);
        buffer_printf(survey->scratch, " OPERATOR(pg_catalog.=) pgkeyset_key_%zu", i);
    }
    input->lookup = keep(survey);
}

static void describe_images(const Survey *survey, const Reads *reads, Input *input)
{
    const Relation *relation = input->relation;
    for (size_t i = 0; i < relation->columns.count; i++) {
        if (reads->columns[i]) {
            buffer_printf(survey->scratch, ", %s AS ", relation->columns.items[i].from_image);
        } else if (input->wrapper) { /* whose select list may name it */
            buffer_append_text(survey->scratch, ", (NULL::");
            sql_quote_dotted(survey->scratch, relation->schema, relation->name);
            buffer_append_text(survey->scratch, ").");
            sql_quote_name(survey->scratch, relation->columns.items[i].name);
            buffer_append_text(survey->scratch, " AS ");
        } else {
            continue;
        }
        sql_quote_name(survey->scratch, relation->columns.items[i].name);
    }
    input->columns = keep(survey);
    for (size_t i = 0; i < relation->columns.count; i++) {
        if (reads->columns[i])
            buffer_printf(survey->scratch, ", image[%d]", relation->columns.items[i].image_place);
    }
    input->values = keep(survey);
}

static bool shows_only_columns(const Frame *frame)
{
    const Tokens *tokens = &frame->setting->page->tokens;
    bool only = true;
    for (uint32_t at = frame->select->clauses.targets.first; at < frame->select->clauses.targets.end; at++)
        only &= tokens->items[at].kind != TOKEN_DOT || tokens->items[at + 2].kind != TOKEN_DOT;
    for (size_t i = 0; i < frame->outputs.count; i++)
        only &= frame->outputs.items[i].field != NULL;
    return only;
}

static Input describe(const Survey *survey, const Table *table)
{
    const Relation *relation = table->relation;
    const Page *page = survey->listing->page;
    const Table *wrapper = wrapper_of(survey, table);
    Input input = {.relation = relation, .wrapper = wrapper ? table->frame->select : NULL};
    Reads reads = read_all(survey, table);
    Terms key;
    if (!relation->has_images || reads.is_opaque)
        return input;
    for (size_t i = 0; i < table->field_count && !input.missing_column; i++) {
        if (reads.columns[i] && !relation->columns.items[i].from_image)
            input.missing_column = relation->columns.items[i].name;
    }
    if (input.missing_column)
        describe_lookup(survey, table, &input);
    else
        describe_images(survey, &reads, &input);
    bool is_replaceable = input.columns && !reads.names_schema &&
                          page->relations.items[table->source->relation].with_children &&
                          page->tokens.items[table->source->name.end].kind != TOKEN_OPERATOR;
    if (wrapper) /* its select list must not name the schema, nor use the whole row */
        is_replaceable &= !wrapper->source->nullable && !survey->folding && shows_only_columns(table->frame);
    if (is_replaceable && !table->source->nullable &&
        (!survey->folding || table_key_is_among(table, survey->folding, &key)))
        input.source = table->source;
    return input;
}

/* Whether an index leads from a row of `other` to its rows in `leader`, so that a few changes are quickly
 * joined. */
static bool leads_to(const Frame *frame, const Table *other, const Table *leader)
{
    const Select *select = frame->select;
    for (size_t i = 0; i < leader->relation->indexes.count; i++) {
        const Index *index = &leader->relation->indexes.items[i];
        const Field *field = index->is_partial ? NULL : table_field(leader, index->columns[0]);
        bool leads = conditions_equate(frame, &select->where, field, other->bit);
        for (size_t j = 0; j < select->joins.count; j++)
            leads |= !select->joins.items[j].outer &&
                     join_equates(frame, &select->joins.items[j], field, other->bit);
        if (leads)
            return true;
    }
    return false;
}

static const Table *table_of(const Survey *survey, const Relation *relation)
{
    for (size_t i = 0; survey->is_plain && i < survey->frame->table_count; i++) {
        if (survey->frame->tables[i].relation == relation)
            return &survey->frame->tables[i];
        const Table *wrapped = wrapped_table(&survey->frame->tables[i]);
        if (wrapped && wrapped->relation == relation)
            return wrapped;
    }
    return NULL;
}

static void move_forward(Listing *listing, size_t from)
{
    Input input = listing->inputs.items[from];
    listing->inputs.items[from] = listing->inputs.items[listing->linear_count];
    listing->inputs.items[listing->linear_count++] = input;
}

static void choose_linear(const Survey *survey)
{
    Listing *listing = survey->listing;
    const Input *inputs = listing->inputs.items;
    size_t first = SIZE_MAX;
    for (size_t i = 0; i < listing->inputs.count; i++) {
        if (inputs[i].source && (first == SIZE_MAX || table_of(survey, inputs[i].relation) == survey->leader))
            first = i;
    }
    if (first == SIZE_MAX)
        return;
    move_forward(listing, first);
    for (size_t i = 1;
         i < listing->inputs.count && listing->linear_count < LISTING_MAX_LINEAR && !survey->folding; i++) {
        if (inputs[i].source && inputs[i].values && !inputs[i].wrapper && !inputs[0].wrapper &&
            leads_to(survey->frame, table_of(survey, inputs[i].relation),
                     table_of(survey, inputs[0].relation)))
            move_forward(listing, i);
    }
}

static const char *write_folding(const Survey *survey, const Table *table)
{
    const Page *page = survey->listing->page;
    Reads reads = read_all(survey, table);
    for (size_t i = 0; i < table->field_count; i++) {
        if (!reads.columns[i])
            continue;
        buffer_append_text(survey->scratch, ", ");
        term_write(survey->scratch, &(Term){.field = &table->fields[i]}, page);
    }
    for (size_t i = 0; i < survey->folding->count; i++) {
        const Term *term = &survey->folding->items[i];
        if (term->field ? term->field->table == table
                        : term->expr->uses.columns.count == 0 && !term->expr->uses.has_subquery)
            continue;
        buffer_append_text(survey->scratch, ", ");
        term_write(survey->scratch, term, page);
    }
    return keep(survey);
}

static void survey_inputs(Survey *survey)
{
    Listing *listing = survey->listing;
    const Page *page = listing->page;
    const Frame *frame = survey->frame;
    const Select *select = frame->select;
    bool is_grouped = select->groups.count > 0 && page->count_column == 0; /* or each row still counts */
    survey->is_plain &=
        span_is_empty(page->outer_with) && span_is_empty(page->select->clauses.with) &&
        span_is_empty(select->clauses.with) &&
        (is_grouped ? frame->knows_groups && !select->distinct : span_is_empty(select->clauses.having)) &&
        (!select->distinct || (frame->knows_outputs && select->distinct_keys == 0));
    survey->is_plain &= !survey->folding || !(is_grouped || select->distinct);
    if (is_grouped || select->distinct)
        survey->folding = is_grouped ? &frame->groups : &frame->outputs;
    bool is_journaled = true;
    SourceSet decorations = survey->is_plain ? decorations_find(frame, find_unread(survey)) : 0;
    buffer_clear(survey->scratch);
    for (size_t i = 0; i < page->relations.count; i++) {
        const Relation *relation = &listing->facts->relations[i];
        const Table *table = table_of(survey, relation);
        if (!page->relations.items[i].in_listing ||
            (table && table->frame == frame && (table->bit & decorations)))
            continue;
        Reads reads = table ? read_all(survey, table) : (Reads){.is_opaque = true};
        needs_add(&listing->needs, &listing->cached.arena, listing->facts, relation,
                  reads.is_opaque ? NULL : reads.columns);
        is_journaled &= relation->journaled != NULL;
        Input input = table ? describe(survey, table) : (Input){.relation = relation};
        *ARENA_PUSH(&listing->cached.arena, listing->inputs) = input;
    }
    if (!is_journaled) {
        listing->inputs.count = 0;
        return;
    }
    choose_linear(survey);
    listing->rows_select = select;
    if (survey->folding && listing->linear_count > 0)
        listing->folding = write_folding(survey, table_of(survey, listing->inputs.items[0].relation));
}

void inputs_of_page(Listing *listing, const Ordering *ordering, Buffer *scratch)
{
    const Frame *frame = ordering->frame;
    const Field *last = ordering_key(ordering, ordering->key_count - 1)->field;
    Survey survey = {
        .listing = listing, .frame = frame, .scratch = scratch, .leader = last ? last->table : NULL};
    survey.is_plain = frame->select->groups.count > 0 || !frame_is_grouped(frame);
    for (size_t i = 0; i < ordering->key_count; i++)
        *ARENA_PUSH(frame->setting->arena, survey.keys) = *ordering_key(ordering, i);
    survey_inputs(&survey);
}

/* The column in count(DISTINCT column), with any parentheses; or NULL. */
static const Field *counted_distinct(const Frame *frame)
{
    const Tokens *tokens = &frame->setting->page->tokens;
    const Expr *call = &frame->select->targets.items[0].expr;
    size_t names = 0;
    if (call->uses.columns.count != 1 || tokens->items[call->span.first + 2].keyword != KEYWORD_DISTINCT)
        return NULL;
    for (uint32_t at = call->span.first + 3; at < call->span.end; at++) {
        bool is_parenthesis = token_is(tokens, at, "(") || token_is(tokens, at, ")");
        names += tokens->items[at].kind != TOKEN_DOT && !is_parenthesis;
    }
    ColumnName column = call->uses.columns.items[0];
    return column.name && names == (column.table ? 2 : 1) ? frame_find(frame, column) : NULL;
}

void inputs_of_count(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch)
{
    Survey survey = {.listing = listing, .frame = frame, .scratch = scratch, .is_plain = true};
    Term distinct = {.field = counts_rows ? NULL : counted_distinct(frame)};
    Terms folding = {&distinct, 1};
    Terms merged = {0};
    const Frame *rows = counts_rows ? forms_distinct_rows(frame, &merged) : NULL;
    if (rows) {
        survey.frame = rows;
        survey.folding = &merged;
    } else if (distinct.field && !term_may_be_null(&distinct)) {
        survey.folding = &folding;
    } else {
        survey.is_plain = counts_rows;
    }
    survey_inputs(&survey);
}

/* The largest table is taken to be the one that is written. */
void inputs_of_groups(Listing *listing, const Frame *frame, bool counts_rows, Buffer *scratch)
{
    Survey survey = {.listing = listing, .frame = frame, .scratch = scratch};
    survey.is_plain = counts_rows && !frame->select->distinct;
    for (size_t i = 0; i < frame->outputs.count; i++) {
        if (frame->outputs.items[i].field)
            *ARENA_PUSH(frame->setting->arena, survey.keys) = frame->outputs.items[i];
    }
    for (size_t i = 0; i < frame->table_count; i++) {
        const Relation *relation = frame->tables[i].relation;
        if (relation && (!survey.leader || relation->rows > survey.leader->relation->rows))
            survey.leader = &frame->tables[i];
    }
    survey_inputs(&survey);
}
