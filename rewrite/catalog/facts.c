#include "rewrite/catalog/facts.h"

#include "rewrite/catalog/functions.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

static const char lookup_sql[] =
#include "rewrite/catalog/catalog.sql.inc"
    ;

static const char journal_sql[] =
#include "rewrite/catalog/journal.sql.inc"
    ;

/* Any change to a catalog row gives it another place or other transaction ids. */
static const char checksum_sql[] =
    "pg_catalog.sum(pg_catalog.hashtextextended(pg_catalog.concat(ctid, xmin, ' ', xmax), 0))";

/* The columns of `sets` in the lookup, and the catalog rows that each selects. */
static const struct {
    const char *name, *rows;
} sets[] = {
    {"tables", "pg_class WHERE oid = ANY ({0})"},
    {"heads", "pg_attribute WHERE attrelid = ANY ({0}) AND attnum > 0 "
              "UNION ALL SELECT ctid, xmin, xmax FROM pg_catalog.pg_index WHERE indrelid = ANY ({0})"},
    {"parents", "pg_inherits WHERE inhparent = ANY ({0})"},
    {"triggered", "pg_trigger WHERE tgrelid = ANY ({0}) AND NOT tgisinternal "
                  "UNION ALL SELECT ctid, xmin, xmax FROM pg_catalog.pg_inherits WHERE inhrelid = ANY ({0})"},
    {"views", "pg_rewrite WHERE ev_class = ANY ({0})"},
    {"enums", "pg_enum WHERE enumtypid = ANY ({0})"},
    {"functions", "pg_proc WHERE oid = ANY ({0})"},
    {"function_names",
     "pg_proc WHERE proname = ANY ({0}) AND oid >= 16384"}, /* last, since it may hold spaces */
};

static void write_versions(Buffer *out, size_t set, const char *oids)
{
    buffer_append_text(out, set > 0 ? " UNION ALL " : "");
    buffer_append_text(out, "SELECT ctid, xmin, xmax FROM pg_catalog.");
    sql_expand(out, sets[set].rows, &oids);
}

static void add_element(Buffer *array, const char *text)
{
    buffer_append_text(array, array->size == 0 ? "{\"" : ",\"");
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            buffer_append_byte(array, '\\');
        buffer_append_byte(array, *text);
    }
    buffer_append_byte(array, '"');
}

static void add_mentions(Buffer arrays[FACTS_PARAMETER_COUNT], const char *kind, const Names *names)
{
    for (size_t i = 0; i < names->count; i++) {
        const Name *name = &names->items[i];
        add_element(&arrays[0], kind);
        add_element(&arrays[1], name->schema ? name->schema : "");
        add_element(&arrays[2], name->name);
        buffer_printf(&arrays[3], "%c%zu", arrays[3].size == 0 ? '{' : ',', i);
        add_element(&arrays[4], name->in_listing ? "t" : "f");
        add_element(&arrays[5], name->with_children ? "t" : "f");
    }
}

void facts_write_lookup(const Page *page, Buffer *sql, Buffer *values)
{
    Buffer versions = {0}, journal = {0}, arrays[FACTS_PARAMETER_COUNT] = {0};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        write_versions(&versions, i, sets[i].name);
    buffer_append_byte(&versions, '\0');
    sql_expand(&journal, journal_sql, NULL);
    buffer_append_byte(&journal, '\0');
    if (!versions.failed && !journal.failed)
        sql_expand(sql, lookup_sql, SQL_ARGUMENTS(versions.data, checksum_sql, journal.data));
    sql->failed |= versions.failed || journal.failed;
    buffer_free(&journal);
    buffer_free(&versions);

    add_mentions(arrays, "relation", &page->relations);
    add_mentions(arrays, "function", &page->functions);
    add_mentions(arrays, "operator", &page->operators);
    add_mentions(arrays, "collation", &page->collations);
    add_mentions(arrays, "type", &page->types);
    add_mentions(arrays, "field", &page->fields);
    for (size_t i = 0; i < FACTS_PARAMETER_COUNT; i++) {
        buffer_append_text(&arrays[i], arrays[i].size == 0 ? "{}" : "}");
        row_append(values, buffer_bytes(&arrays[i]));
        values->failed |= arrays[i].failed;
        buffer_free(&arrays[i]);
    }
}

typedef struct {
    const Page *page;
    Facts *facts;
    Arena *arena;
    Bytes rows;
    size_t members;
    bool is_watched;
    Digest checksum;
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
    reading->facts->rows += row_take_number(&row->texts[2]);
    if (oid < FIRST_CUSTOM_OID || !(kind == RELATION_TABLE || kind == RELATION_PARTITIONED ||
                                    kind == RELATION_VIEW || kind == RELATION_MATERIALIZED))
        refuse(reading, REASON_UNSUPPORTED_RELATION);
    if (has_policies && flag(row, 3))
        refuse(reading, REASON_ROW_SECURITY);
    else if (has_policies) /* the role may lose its exemption without a change to the table */
        buffer_printf(&reading->check, "NOT pg_catalog.row_security_active('%u'::pg_catalog.oid) AND ", oid);
    /* Unlike pg_inherits, this function looks past a frozen snapshot, but it locks every partition. */
    if (row->texts[1].size > 0)
        buffer_printf(&reading->check,
                      "(pg_catalog.current_setting('transaction_isolation') "
                      "OPERATOR(pg_catalog.=) 'read committed' "
                      "OR (SELECT pg_catalog.count(*) FROM pg_catalog.pg_partition_tree('%u')) "
                      "OPERATOR(pg_catalog.=) %lld) AND ",
                      oid, (long long)row_take_number(&row->texts[1]));
}

static void read_function(Reading *reading, Row *row)
{
    enum {
        CALLED_WITHOUT_NAME = -1
    }; /* as an operator, a cast or a field */
    bool in_listing = flag(row, 0), built_in = flag(row, 1), returns_set = flag(row, 2),
         aggregates = flag(row, 3);
    char volatility = first_letter(row->texts[0]);
    if (built_in && volatility == 'v' && bytes_are(row->texts[1], "timezone"))
        volatility = 's'; /* PostgreSQL 14 overstates it for timetz */
    bool is_named = row->number >= 0 && (size_t)row->number < reading->page->functions.count;
    Function *function = is_named ? &reading->facts->functions[row->number] : NULL;
    if (function) {
        function->exists = true;
        function->returns_set |= returns_set;
        function->aggregates |= aggregates;
        function->is_plain |= !aggregates;
        function->is_custom |= !built_in;
    } else if (row->number == CALLED_WITHOUT_NAME && (returns_set || aggregates)) {
        refuse(reading, REASON_SET_RETURNING);
    }
    if (volatility == 'v')
        refuse(reading, REASON_VOLATILE_FUNCTION);
    if (!in_listing || volatility == 'i')
        return;
    Dependence dependence =
        built_in ? function_dependence(arena_copy(reading->arena, row->texts[1])) : DEPENDS_ON_ANYTHING;
    reading->facts->reads_clock |= dependence == DEPENDS_ON_CLOCK;
    if (function)
        function->reads_clock |= dependence == DEPENDS_ON_CLOCK;
    if (dependence == DEPENDS_ON_ANYTHING)
        refuse(reading, REASON_UNSTABLE_LISTING);
}

static void read_type(Reading *reading, Row *row)
{
    if (row->number >= 0 && (size_t)row->number < reading->page->types.count)
        reading->facts->types[row->number] = (Type){(Oid)row_take_number(&row->texts[0]), flag(row, 0)};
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
}

static void read_oddity(Reading *reading, Row *row)
{
    reading->facts->odd_operators = flag(row, 0);
    reading->facts->odd_collations = flag(row, 1);
    reading->is_watched = flag(row, 2);
    if (flag(row, 3))
        refuse(reading, REASON_SCHEMA_CHANGING);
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
        reading->facts->version = digest_of(row->texts[0]);
        return;
    }
    if (flag(row, 1))
        refuse(reading, REASON_SCHEMA_CHANGING);
    buffer_printf(&reading->check, "COALESCE((SELECT %s FROM (", checksum_sql);
    Bytes arrays = row->texts[1];
    for (size_t i = 0; i < COUNT_OF(sets) && arrays.size > 0; i++) {
        const char *space = i + 1 < COUNT_OF(sets) ? memchr(arrays.data, ' ', arrays.size) : NULL;
        Bytes oids = bytes_take(&arrays, space ? (size_t)(space - arrays.data) : arrays.size);
        bytes_take(&arrays, 1);
        if (i == 0 || !bytes_are(oids, "{}"))
            write_versions(&reading->check, i, quoted(reading, oids));
    }
    Bytes checksum = row->texts[0].size > 0 ? row->texts[0] : bytes_of("0");
    reading->checksum = digest_of(checksum);
    sql_expand(&reading->check, ") version), 0) = {0} AND ", SQL_ARGUMENTS(quoted(reading, checksum)));
}

static void read_row(Reading *reading, Bytes values)
{
    static const struct {
        const char *kind;
        void (*read)(Reading *reading, Row *row);
    } readers[] = {{"relation", read_relation}, {"column", read_column},     {"index", read_index},
                   {"member", read_member},     {"function", read_function}, {"view", read_view},
                   {"oddity", read_oddity},     {"versions", read_versions}, {"journaled", read_journaled},
                   {"kept", read_kept},         {"type", read_type}};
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
    /* The server does not look for a new overload in a statement that stays prepared, so the text must
     * change. */
    if (page->functions.count > 0)
        buffer_printf(&reading->check, " /* %llx */", (unsigned long long)reading->checksum.low);
    facts->names_check = arena_copy_buffer(reading->arena, &reading->check);
}

static void check_types_and_calls(Reading *reading)
{
    const Page *page = reading->page;
    for (size_t i = 0; i < page->functions.count; i++) {
        if (!reading->facts->functions[i].exists && page->functions.items[i].in_listing)
            refuse(reading, REASON_UNSTABLE_LISTING);
    }
    static const char *const catalog_types[] = {"regclass",     "regcollation", "regnamespace",
                                                "regoper",      "regoperator",  "regproc",
                                                "regprocedure", "regrole",      "regtype"};
    for (size_t i = 0; i < page->types.count; i++) {
        const Name *type = &page->types.items[i];
        if (type->in_listing && text_is_one_of(type->name, catalog_types, COUNT_OF(catalog_types)))
            refuse(reading, REASON_UNSTABLE_LISTING);
    }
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
    buffer_append_text(&reading->check, "true");
    facts->catalog_check = arena_copy_buffer(reading->arena, &reading->check);
    facts->watched = reading->is_watched ? arena_copy_buffer(reading->arena, &reading->watched) : NULL;
    if (reading->members == 0)
        refuse(reading, REASON_UNSUPPORTED_RELATION);
    check_names(reading);
    check_types_and_calls(reading);
}

Facts *facts_read(const Page *page, Bytes rows, int64_t now_us)
{
    Facts *facts = cached_new(sizeof *facts);
    if (!facts)
        return NULL;
    facts->read_at_us = facts->checked_at_us = now_us;
    Reading reading = {.page = page, .facts = facts, .arena = &facts->cached.arena, .rows = rows};
    bool done = arena_try(reading.arena, read_all, &reading);
    buffer_free(&reading.check);
    buffer_free(&reading.watched);
    buffer_free(&reading.scratch);
    if (!done) {
        cached_release(facts);
        return NULL;
    }
    return facts;
}
