#include "rewrite/catalog/grounds.h"

#include "rewrite/sql/sql_text.h"

#define IS_FRESH "pg_catalog.current_setting('transaction_isolation') = 'read committed'"
#define AND_ROWS " UNION ALL SELECT ctid, xmin, xmax FROM pg_catalog."

/* The columns of `sets` in grounds.sql, and the catalog rows that each selects. */
static const struct {
    const char *name, *rows;
} sets[] = {
    {"tables", "pg_class WHERE ctid = ANY ({0})"},
    {"heads",
     "pg_attribute WHERE attrelid = ANY ({0}) AND attnum > 0" AND_ROWS "pg_index WHERE indrelid = ANY ({0})"},
    {"parents", "pg_inherits WHERE inhparent = ANY ({0})"},
    {"triggered", "pg_trigger WHERE tgrelid = ANY ({0}) AND NOT tgisinternal"},
    {"children", "pg_inherits WHERE inhrelid = ANY ({0})"},
    {"views", "pg_rewrite WHERE ev_class = ANY ({0})"},
    {"unvalidated", "pg_constraint WHERE conrelid = ANY ({0})"},
    {"enums", "pg_enum WHERE enumtypid = ANY ({0})"},
    {"unsendable", "pg_type WHERE oid = ANY ({0})"},
    {"functions", "pg_proc WHERE ctid = ANY ({0})"},
    {"function_names", "pg_proc WHERE proname = ANY ({0}) AND oid >= 16384"},
    {"ordering_operators", "pg_amop WHERE amopopr = ANY ({0})"},
    {"operators_from", "pg_operator WHERE oid >= ANY ({0})"},
    {"casts_from", "pg_cast WHERE oid >= ANY ({0})"},
    {"text_search_from",
     "pg_ts_config WHERE oid >= ANY ({0})" AND_ROWS "pg_ts_dict WHERE oid >= ANY ({0})" AND_ROWS
     "pg_ts_config_map WHERE mapcfg >= ANY ({0})"},
    {"policies", "pg_policy WHERE polrelid = ANY ({0})"},
};

_Static_assert(COUNT_OF(sets) <= GROUNDS_MAX_SETS, "Grounds has room for every set");

static void write_set(Buffer *out, size_t set, const char *array)
{
    buffer_append_text(out, set > 0 ? AND_ROWS : "SELECT ctid, xmin, xmax FROM pg_catalog.");
    sql_expand(out, sets[set].rows, &array);
}

void grounds_write_rows(Buffer *out)
{
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        write_set(out, i, sets[i].name);
}

/* Any change to a catalog row gives it another place or other transaction ids. */
void grounds_write_checksum(Buffer *out)
{
    buffer_append_text(out, "pg_catalog.sum(pg_catalog.hash_record_extended(ROW(ctid, xmin, xmax), 0))");
}

void grounds_write_sets(Buffer *out)
{
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        buffer_printf(out, "%spg_catalog.concat(%s)", i > 0 ? ", " : "", sets[i].name);
}

void grounds_count_in(Grounds *grounds, Bytes text, uint64_t number)
{
    Digest part = digest_of(text);
    digest_add_number(&part, number);
    grounds->version.low += part.low;
    grounds->version.high += part.high;
}

void grounds_add_spelling(Grounds *grounds, Bytes finder, Bytes spelling, Oid oid, bool if_frozen)
{
    Buffer *out = if_frozen ? &grounds->if_frozen : &grounds->always;
    grounds->frozen_count += if_frozen;
    buffer_append_text(out, "pg_catalog.");
    buffer_append(out, finder);
    buffer_append_byte(out, '(');
    sql_quote_literal(out, spelling);
    if (oid == 0)
        buffer_append_text(out, ") IS NULL AND ");
    else
        buffer_printf(out, ")::pg_catalog.oid OPERATOR(pg_catalog.=) '%u' AND ", oid);
}

void grounds_add_schemas(Grounds *grounds, Bytes current_schemas)
{
    sql_expand(&grounds->always, "pg_catalog.current_schemas(false) = ", NULL);
    sql_quote_literal(&grounds->always, current_schemas);
    buffer_append_text(&grounds->always, " AND ");
}

/* A role can gain or lose its exemption without a change to the table. */
void grounds_add_row_security(Grounds *grounds, Oid table, bool is_active)
{
    buffer_printf(&grounds->always, "%spg_catalog.row_security_active('%u'::pg_catalog.oid) AND ",
                  is_active ? "" : "NOT ", table);
    if (is_active)
        grounds_count_in(grounds, bytes_of("secured"), table);
}

void grounds_add_role(Grounds *grounds, Oid role, bool has_its_rights)
{
    buffer_printf(&grounds->always, "%spg_catalog.pg_has_role('%u'::pg_catalog.oid, 'USAGE') AND ",
                  has_its_rights ? "" : "NOT ", role);
    if (has_its_rights)
        grounds_count_in(grounds, bytes_of("role"), role);
}

void grounds_add_partition_count(Grounds *grounds, Oid table, int64_t count)
{
    buffer_printf(&grounds->if_frozen,
                  "(SELECT pg_catalog.count(*) FROM pg_catalog.pg_partition_tree('%u')) "
                  "OPERATOR(pg_catalog.=) %lld AND ",
                  table, (long long)count);
}

static void write_row_check(const Grounds *grounds, Buffer *out)
{
    Buffer array = {0};
    buffer_append_text(out, "(SELECT ");
    grounds_write_checksum(out);
    buffer_append_text(out, " FROM (");
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        bool is_empty = grounds->sets[i].size <= strlen("{}");
        buffer_clear(&array);
        sql_quote_literal(&array, is_empty ? bytes_of("{}") : grounds->sets[i]);
        buffer_append_byte(&array, '\0');
        if (!array.failed && (i == 0 || !is_empty))
            write_set(out, i, array.data);
        out->failed |= array.failed;
    }
    buffer_free(&array);
    if (grounds->checksum.size == 0) {
        buffer_append_text(out, ") version) IS NULL");
        return;
    }
    sql_expand(out, ") version) = ", NULL);
    sql_quote_literal(out, grounds->checksum);
}

void grounds_write_check(const Grounds *grounds, Validity validity, Buffer *out)
{
    if (validity != UNDER_ANY_SNAPSHOT)
        sql_expand(out, validity == UNDER_FRESH_SNAPSHOT ? IS_FRESH " AND " : "NOT " IS_FRESH " AND ", NULL);
    buffer_append(out, buffer_bytes(&grounds->always));
    write_row_check(grounds, out);
    if (validity == UNDER_ANY_SNAPSHOT && grounds->if_frozen.size > 0) {
        sql_expand(out, " AND (" IS_FRESH " OR ", NULL);
        buffer_append(out, buffer_bytes(&grounds->if_frozen));
        buffer_append_text(out, "true)");
    }
    out->failed |= grounds->always.failed || grounds->if_frozen.failed;
}

void grounds_free(Grounds *grounds)
{
    buffer_free(&grounds->always);
    buffer_free(&grounds->if_frozen);
}
