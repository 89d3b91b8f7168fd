#include "rewrite/catalog/facts.h"

#include "rewrite/catalog/functions.h"
#include "rewrite/catalog/grounds.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

typedef struct {
    const Page *page;
    Facts *facts;
    Arena *arena;
    Bytes rows;
    size_t members;
    bool is_watched, is_frozen;
    Strings sources, valued, aggregates; /* the SQL of views and policies, and the functions that they call */
    Grounds grounds;
    Buffer check, watched, scratch;
} Reading;

/* One row of the lookup, after its kind. */
typedef struct {
    int64_t number;
    Bytes flags, texts[3];
} Row;

static bool flag(const Row *row, size_t index)
{
    return index < row->flags.size && row->flags.data[index] == 't';
}

static char first_letter(Bytes text)
{
    return (char)(text.size > 0 ? text.data[0] : '\0');
}

static void refuse(Reading *reading, Reason reason)
{
    if (reading->facts->refusal == REASON_NONE)
        reading->facts->refusal = reason;
}

static Relation *relation_of(Reading *reading, const Row *row)
{
    bool exists = row->number >= 0 && (size_t)row->number < reading->page->relations.count;
    return exists ? &reading->facts->relations[row->number] : ARENA_NEW(reading->arena, Relation, 1);
}

static void read_relation(Reading *reading, Row *row)
{
    Relation *relation = relation_of(reading, row);
    relation->kind = first_letter(bytes_take(&row->texts[0], 1));
    relation->oid = (Oid)row_take_number(&row->texts[0]);
    relation->schema = arena_copy(reading->arena, row->texts[1]);
    relation->name = arena_copy(reading->arena, row->texts[2]);
    relation->has_heirs = flag(row, 0);
    reading->facts->shadows |= flag(row, 1);
}

static void read_behind(Reading *reading, Row *row)
{
    Relation relation = {.oid = (Oid)row->number, .kind = first_letter(row->texts[0])};
    relation.schema = arena_copy(reading->arena, row->texts[1]);
    relation.name = arena_copy(reading->arena, row->texts[2]);
    *ARENA_PUSH(reading->arena, reading->facts->behind_views) = relation;
}

static void read_column(Reading *reading, Row *row)
{
    Column column = {.not_null = flag(row, 0),
                     .deterministic = flag(row, 1),
                     .is_domain = flag(row, 2),
                     .is_enum = flag(row, 3),
                     .is_virtual = flag(row, 4)};
    column.number = (int16_t)row_take_number(&row->texts[0]);
    column.type = (Oid)row_take_number(&row->texts[0]);
    column.collation = (Oid)row_take_number(&row->texts[0]);
    column.name = arena_copy(reading->arena, row->texts[1]);
    column.type_name = arena_copy(reading->arena, row->texts[2]);
    Relation *relation = relation_of(reading, row);
    *ARENA_PUSH(reading->arena, relation->columns) = column;
}

static void read_journaled(Reading *reading, Row *row)
{
    Relation *relation = relation_of(reading, row);
    relation->journaled = arena_copy(reading->arena, row->texts[0]);
    relation->has_images = flag(row, 0);
}

static void read_kept(Reading *reading, Row *row)
{
    Relation *relation = relation_of(reading, row);
    int64_t number = row_take_number(&row->texts[0]);
    for (size_t i = 0; i < relation->columns.count; i++) {
        if (relation->columns.items[i].number != number)
            continue;
        relation->columns.items[i].image_place = (int)row_take_number(&row->texts[0]);
        relation->columns.items[i].from_image = arena_copy(reading->arena, row->texts[1]);
    }
}

static void read_index(Reading *reading, Row *row)
{
    Index index = {.is_primary = flag(row, 0),
                   .is_partial = flag(row, 1),
                   .proves_unique = flag(row, 2),
                   .has_one_null = flag(row, 3)};
    while (row->texts[0].size > 0 && index.count < INDEX_MAX_COLUMNS)
        index.columns[index.count++] = (int16_t)row_take_number(&row->texts[0]);
    for (; row->texts[1].size > 0 && index.key_count < index.count; index.key_count++) {
        int64_t options = row_take_number(&row->texts[1]);
        index.descending[index.key_count] = options & 1;
        index.nulls_first[index.key_count] = options & 2;
    }
    Relation *relation = relation_of(reading, row);
    if (row->texts[0].size == 0 && index.key_count > 0)
        *ARENA_PUSH(reading->arena, relation->indexes) = index;
}

static void read_member(Reading *reading, Row *row)
{
    bool is_read = flag(row, 0), has_policies = flag(row, 2);
    char kind = first_letter(row->texts[0]);
    Oid oid = (Oid)row->number;
    if (++reading->members > FACTS_MAX_MEMBERS) {
        refuse(reading, REASON_TOO_COMPLEX);
        return;
    }
    buffer_printf(&reading->watched, "%s%u", reading->watched.size > 0 ? "," : "", oid);
    if (!is_read)
        return;
    reading->facts->has_unlogged |= flag(row, 1);
    int64_t rows = row_take_number(&row->texts[2]);
    reading->facts->rows += rows;
    for (size_t i = 0; i < reading->page->relations.count; i++) {
        if (reading->facts->relations[i].oid == oid)
            reading->facts->relations[i].rows = rows;
    }
    if (oid < FIRST_CUSTOM_OID || !(kind == RELATION_TABLE || kind == RELATION_PARTITIONED ||
                                    kind == RELATION_VIEW || kind == RELATION_MATERIALIZED))
        refuse(reading, REASON_UNSUPPORTED_RELATION);
    reading->facts->has_policies |= flag(row, 3);
    if (has_policies && flag(row, 4)) /* behind a view, its owner's policies apply */
        refuse(reading, REASON_ROW_SECURITY);
    if (has_policies)
        grounds_add_row_security(&reading->grounds, oid, flag(row, 3));
    if (flag(row, 5))
        refuse(reading, REASON_SCHEMA_CHANGING);
    if (row->texts[1].size > 0)
        grounds_add_partition_count(&reading->grounds, oid, row_take_number(&row->texts[1]));
}

/* The function that the statement names, or one that is thrown away. */
static Function *function_of(Reading *reading, const Row *row)
{
    bool is_named = row->number >= 0 && (size_t)row->number < reading->page->functions.count;
    return is_named ? &reading->facts->functions[row->number] : ARENA_NEW(reading->arena, Function, 1);
}

static void read_function(Reading *reading, Row *row)
{
    enum {
        CALLED_WITHOUT_NAME = -1, /* as an operator, a cast or a field */
        CALLED_IN_VIEW = -2,
        CALLED_IN_SOURCE = -3, /* and by its name, in SQL that the lookup shows */
    };
    bool in_listing = flag(row, 0), built_in = flag(row, 1), returns_set = flag(row, 2),
         aggregates = flag(row, 3);
    const char *name = built_in ? arena_copy(reading->arena, row->texts[1]) : "";
    char volatility = first_letter(row->texts[0]);
    if (volatility == 'v' && text_equal(name, "timezone"))
        volatility = 's'; /* PostgreSQL 14 overstates it for timetz */
    Oid result = (Oid)row_take_number(&row->texts[2]), argument = (Oid)row_take_number(&row->texts[2]);
    Function *function = function_of(reading, row);
    function->exists = true;
    function->returns_set |= returns_set;
    function->aggregates |= aggregates;
    function->is_plain |= !aggregates;
    function->is_custom |= !built_in;
    function->results |=
        type_kind(result) == KIND_OTHER ? KINDS_ANY : type_kind(result) & ~(TypeKinds)KIND_ZONED;
    if (row->number == CALLED_WITHOUT_NAME && (returns_set || aggregates))
        refuse(reading, REASON_SET_RETURNING);
    if (volatility == 'v')
        refuse(reading, REASON_VOLATILE_FUNCTION);
    if (!in_listing)
        return;
    Dependence dependence = function_dependence(name, volatility == 'i');
    reading->facts->reads_clock |= dependence == DEPENDS_ON_CLOCK;
    function->reads_clock |= dependence == DEPENDS_ON_CLOCK;
    if (row->number == CALLED_IN_VIEW && aggregates)
        *ARENA_PUSH(reading->arena, reading->aggregates) = name;
    if (dependence == DEPENDS_ON_ANYTHING && row->number >= 0 && !aggregates)
        function->needs_value = true;
    else if (dependence == DEPENDS_ON_ANYTHING && row->number == CALLED_IN_SOURCE)
        *ARENA_PUSH(reading->arena, reading->valued) = arena_copy(reading->arena, row->texts[1]);
    else if (dependence == DEPENDS_ON_ANYTHING ||
             (row->number == CALLED_IN_VIEW && aggregates && !function_aggregates_repeatably(name, argument)))
        refuse(reading, REASON_UNSTABLE_LISTING);
}

static void read_target(Reading *reading, Row *row)
{
    Facts *facts = reading->facts;
    bool in_listing = flag(row, 0), holds_times = flag(row, 2);
    Bytes how = row->texts[0];
    if (bytes_are(how, "type") && row->number >= 0 && (size_t)row->number < reading->page->types.count)
        facts->types[row->number] = (Type){(Oid)row_take_number(&row->texts[1]), flag(row, 1), holds_times};
    if (bytes_are(how, "function"))
        function_of(reading, row)->names_time_type = holds_times;
    if (in_listing && holds_times) {
        facts->casts_to_times = true;
        facts->coerces_times |= bytes_are(how, "coercion");
        facts->reads_clock |= bytes_are(how, "view");
    }
}

static void read_view(Reading *reading, Row *row)
{
    bool in_listing = flag(row, 0);
    if (flag(row, 1))
        refuse(reading, REASON_VOLATILE_FUNCTION);
    if (in_listing && flag(row, 2))
        refuse(reading, REASON_UNSTABLE_LISTING);
    reading->facts->has_views |= in_listing;
    reading->facts->reads_clock |= in_listing && flag(row, 3);
    reading->facts->views_merge |= in_listing && flag(row, 4);
    reading->facts->reads_date |= in_listing && flag(row, 5);
    reading->facts->reads_login |= in_listing && flag(row, 6);
    if (flag(row, 7))
        *ARENA_PUSH(reading->arena, reading->sources) = arena_copy(reading->arena, row->texts[0]);
}

static void read_role(Reading *reading, Row *row)
{
    grounds_add_role(&reading->grounds, (Oid)row->number, flag(row, 0));
}

static void read_oddity(Reading *reading, Row *row)
{
    reading->facts->odd_operators = flag(row, 0);
    reading->facts->odd_collations = flag(row, 1);
    reading->is_watched = flag(row, 2);
    reading->facts->needs_fresh_snapshot = flag(row, 3);
    reading->is_frozen = flag(row, 4);
    if (flag(row, 5))
        refuse(reading, REASON_APPROXIMATE_INDEX);
    if (flag(row, 6))
        refuse(reading, REASON_UNSTABLE_LISTING);
    if (row_take_number(&row->texts[2]) > FACTS_MAX_ROUTINES)
        refuse(reading, REASON_TOO_COMPLEX);
    if (row->texts[0].size > 0)
        grounds_add_schemas(&reading->grounds, row->texts[0]);
    if (bytes_are(row->texts[1], "t"))
        grounds_count_in(&reading->grounds, row->texts[0], 0);
}

static void read_spelling(Reading *reading, Row *row)
{
    bool in_listing = flag(row, 0), if_frozen = flag(row, 1);
    grounds_add_spelling(&reading->grounds, row->texts[0], row->texts[1], (Oid)row->number, if_frozen);
    if (in_listing && !if_frozen)
        grounds_count_in(&reading->grounds, row->texts[1], (uint64_t)row->number);
    if (flag(row, 2)) /* the lookup's snapshot hides what the name means */
        refuse(reading, REASON_SCHEMA_CHANGING);
}

static void read_set(Reading *reading, Row *row)
{
    if (row->number >= 0 && row->number < GROUNDS_MAX_SETS)
        reading->grounds.sets[row->number] = row->texts[0];
}

static void read_context(Reading *reading, Row *row)
{
    reading->facts->context_id = digest_of(row->texts[0]);
}

static void read_unsendable(Reading *reading, Row *row)
{
    (void)row;
    refuse(reading, REASON_ENCODING);
}

static const char *quoted(Reading *reading, Bytes text)
{
    buffer_clear(&reading->scratch);
    sql_quote_literal(&reading->scratch, text);
    return arena_copy_buffer(reading->arena, &reading->scratch);
}

static void read_versions(Reading *reading, Row *row)
{
    if (!flag(row, 0)) {
        grounds_count_in(&reading->grounds, row->texts[0], 0);
        grounds_count_in(&reading->grounds, row->texts[1], 0);
        return;
    }
    reading->grounds.checksum = row->texts[0];
    if (flag(row, 1))
        refuse(reading, REASON_SCHEMA_CHANGING);
}

static void read_row(Reading *reading, Bytes values)
{
    static const struct {
        const char *kind;
        void (*read)(Reading *reading, Row *row);
    } readers[] = {{"relation", read_relation},
                   {"column", read_column},
                   {"index", read_index},
                   {"member", read_member},
                   {"function", read_function},
                   {"view", read_view},
                   {"oddity", read_oddity},
                   {"versions", read_versions},
                   {"journaled", read_journaled},
                   {"kept", read_kept},
                   {"behind", read_behind},
                   {"target", read_target},
                   {"spelling", read_spelling},
                   {"set", read_set},
                   {"context", read_context},
                   {"unsendable", read_unsendable},
                   {"role", read_role}};
    Bytes kind = row_take(&values), number = row_take(&values);
    Row row = {.number = row_take_number(&number), .flags = row_take(&values)};
    for (size_t i = 0; i < COUNT_OF(row.texts); i++)
        row.texts[i] = row_take(&values);
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        if (bytes_are(kind, readers[i].kind))
            readers[i].read(reading, &row);
    }
}

static void check_names(Reading *reading)
{
    const Page *page = reading->page;
    Facts *facts = reading->facts;
    buffer_clear(&reading->check);
    for (size_t i = 0; i < page->relations.count; i++) {
        const Name *name = &page->relations.items[i];
        Oid oid = facts->relations[i].oid;
        buffer_clear(&reading->scratch);
        sql_quote_dotted(&reading->scratch, name->schema, name->name);
        const char *literal = quoted(reading, bytes_of(arena_copy_buffer(reading->arena, &reading->scratch)));
        buffer_printf(&reading->check,
                      "%spg_catalog.to_regclass(%s)::pg_catalog.oid OPERATOR(pg_catalog.=) '%u'",
                      i > 0 ? " AND " : "", literal, oid);
        if (oid == 0)
            refuse(reading, REASON_UNSUPPORTED_RELATION);
        if (name->in_listing) /* a sum, since the select list may mention a relation first */
            facts->relations_id.low += digest_of((Bytes){(const char *)&oid, sizeof oid}).low;
    }
    buffer_append_text(&reading->check, page->relations.count == 0 ? "true" : "");
    /* The server does not look for a new overload or cast in a statement that stays prepared, so the text
     * must change. */
    if (page->functions.count > 0 || page->types.count > 0)
        buffer_printf(&reading->check, " /* %llx */",
                      (unsigned long long)digest_of(reading->grounds.checksum).low);
    facts->names_check = arena_copy_buffer(reading->arena, &reading->check);
}

static void check_calls(Reading *reading)
{
    const Page *page = reading->page;
    for (size_t i = 0; i < page->functions.count; i++) {
        if (!reading->facts->functions[i].exists && page->functions.items[i].in_listing)
            refuse(reading, REASON_UNSTABLE_LISTING);
    }
}

/* Under a frozen snapshot the lookup shows no SQL, and the facts are refused for that. */
static void check_sources(Reading *reading)
{
    if (reading->is_frozen)
        return;
    for (size_t i = 0; i < reading->sources.count; i++) {
        if (reading->sources.items[i][0] == '\0')
            refuse(reading, REASON_ENCODING);
    }
    refuse(reading, values_add_sources(&reading->facts->values, reading->arena, &reading->sources,
                                       &reading->valued, &reading->aggregates, &reading->scratch));
}

static void check_catalog(Reading *reading)
{
    Facts *facts = reading->facts;
    Validity validity = UNDER_ANY_SNAPSHOT;
    facts->needs_fresh_snapshot |= reading->grounds.frozen_count > GROUNDS_MAX_FROZEN;
    if (facts->needs_fresh_snapshot && facts->refusal == REASON_NONE)
        validity = reading->is_frozen ? UNDER_FROZEN_SNAPSHOT : UNDER_FRESH_SNAPSHOT;
    if (validity == UNDER_FROZEN_SNAPSHOT)
        refuse(reading, REASON_FROZEN_SNAPSHOT);
    buffer_clear(&reading->check);
    grounds_write_check(&reading->grounds, validity, &reading->check);
    facts->catalog_check = arena_copy_buffer(reading->arena, &reading->check);
    facts->version = reading->grounds.version;
}

static void read_all(void *context)
{
    Reading *reading = context;
    Facts *facts = reading->facts;
    facts->relations = ARENA_NEW(reading->arena, Relation, reading->page->relations.count);
    facts->functions = ARENA_NEW(reading->arena, Function, reading->page->functions.count);
    facts->types = ARENA_NEW(reading->arena, Type, reading->page->types.count);
    while (reading->rows.size > 0)
        read_row(reading, row_take(&reading->rows));
    facts->members = arena_copy_buffer(reading->arena, &reading->watched);
    facts->watched = reading->is_watched ? facts->members : NULL;
    if (reading->members == 0)
        refuse(reading, REASON_UNSUPPORTED_RELATION);
    check_names(reading);
    check_calls(reading);
    check_sources(reading);
    check_catalog(reading);
}

Facts *facts_read(const Page *page, Bytes rows, int64_t now_us)
{
    Facts *facts = cached_new(sizeof *facts);
    if (!facts)
        return NULL;
    facts->read_at_us = facts->checked_at_us = now_us;
    Reading reading = {.page = page, .facts = facts, .arena = &facts->cached.arena, .rows = rows};
    bool done = arena_try(reading.arena, read_all, &reading);
    grounds_free(&reading.grounds);
    buffer_free(&reading.check);
    buffer_free(&reading.watched);
    buffer_free(&reading.scratch);
    if (!done) {
        cached_release(facts);
        return NULL;
    }
    return facts;
}
