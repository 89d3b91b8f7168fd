#include "rewrite/statement/shift.h"

#include <stdio.h>

#include "rewrite/sql/sql_text.h"
#include "rewrite/statement/predicate.h"
#include "rewrite/statement/transaction.h"

enum {
    MAX_WORD = sizeof "pgkeyset_18446744073709551615",
};

typedef struct {
    Buffer *out;
    const Listing *listing;
    const Evidence *evidence;
    char then[MAX_WORD], most[MAX_WORD];
    size_t linear_count;
} Writer;

static Writer writer_new(Buffer *out, const Listing *listing, const Evidence *evidence,
                         ShiftParameters parameters)
{
    Writer writer = {.out = out, .listing = listing, .evidence = evidence, .most = "256"};
    snprintf(writer.then, sizeof writer.then, "$%zu", parameters.state);
    if (parameters.most > 0)
        snprintf(writer.most, sizeof writer.most, "$%zu", parameters.most);
    return writer;
}

static void put(const Writer *writer, const char *text)
{
    buffer_append_text(writer->out, text);
}

static void put_span(const Writer *writer, Span span)
{
    buffer_append(writer->out, tokens_text(&writer->listing->page->tokens, span));
}

/* The entries of an input, but for those that the listing cannot feel. */
static void put_entries(const Writer *writer, const Input *input)
{
    put(writer, " FROM ");
    writer->evidence->write_changes(writer->out, input, writer->then, input->values ? writer->most : "0");
    if (input->values)
        put(writer, " WHERE (sign OPERATOR(pg_catalog.=) 0) IS NOT TRUE");
}

/* An update of a column that the listing does not read cancels out. */
static void put_net_entries(const Writer *writer, const Input *input)
{
    if (!input->values) {
        put(writer, "SELECT");
        put_entries(writer, input);
        return;
    }
    put(writer, "SELECT pg_catalog.sum(sign) AS sign, pg_catalog.min(image) AS image");
    put_entries(writer, input);
    buffer_printf(
        writer->out,
        " GROUP BY sign IS NULL%s HAVING (pg_catalog.sum(sign) OPERATOR(pg_catalog.=) 0) IS NOT TRUE",
        input->values);
}

void shift_write_none(Buffer *out, const Listing *listing, const Evidence *evidence, size_t state)
{
    Writer writer = writer_new(out, listing, evidence, (ShiftParameters){.state = state});
    for (size_t i = 0; i < listing->inputs.count; i++) {
        put(&writer, i > 0 ? " AND NOT EXISTS (SELECT" : "NOT EXISTS (SELECT");
        put_entries(&writer, &listing->inputs.items[i]);
        put(&writer, ")");
    }
}

static void put_linear_entries(const Writer *writer)
{
    for (size_t i = 0; i < writer->linear_count; i++) {
        const Input *input = &writer->listing->inputs.items[i];
        buffer_printf(writer->out, "%s pgkeyset_entries_%zu AS MATERIALIZED (", i > 0 ? "," : "WITH", i);
        if (i > 0) {
            put_net_entries(writer, input);
        } else {
            put(writer, input->lookup
                            ? "SELECT CASE WHEN sign OPERATOR(pg_catalog.=) 1 THEN sign END AS sign, image"
                            : "SELECT sign, image");
            put(writer, writer->listing->folding ? ", pg_catalog.row_number() OVER () AS entry" : "");
            if (input->lookup) {
                put(writer, " FROM ");
                writer->evidence->write_changes(writer->out, input, writer->then, writer->most);
            } else {
                put_entries(writer, input);
            }
        }
        put(writer, ") ");
    }
}

static void put_is_unaccounted(const Writer *writer, size_t input)
{
    if (input < writer->linear_count) {
        buffer_printf(writer->out, "EXISTS (SELECT FROM pgkeyset_entries_%zu WHERE sign IS NULL)", input);
        /* An old snapshot sees a key twice if its transaction reuses one that another has deleted. */
        if (writer->listing->folding)
            put(writer, " OR " HAS_WRITTEN " AND NOT " READS_COMMITTED);
        return;
    }
    put(writer, "EXISTS (");
    put_net_entries(writer, &writer->listing->inputs.items[input]);
    put(writer, ")");
}

/* FROM, with changes in the place of each input that has a bit in `changed`. */
static void put_from(const Writer *writer, unsigned changed)
{
    const Listing *listing = writer->listing;
    const Select *select = listing->rows_select;
    Span rest = select->clauses.from;
    while (changed) {
        size_t next = (size_t)__builtin_ctz(changed);
        for (size_t i = 0; i < writer->linear_count; i++) {
            if ((changed >> i & 1) &&
                listing->inputs.items[i].source->name.first < listing->inputs.items[next].source->name.first)
                next = i;
        }
        const Input *input = &listing->inputs.items[next];
        if (input->wrapper) { /* the sign comes out through its select list */
            put_span(writer, (Span){rest.first, input->wrapper->clauses.targets.first});
            put(writer, " pgkeyset_wrapped_0 AS pgkeyset_sign_0, ");
            rest.first = input->wrapper->clauses.targets.first;
        }
        put_span(writer, (Span){rest.first, input->source->name.first});
        put(writer, input->lookup ? " (SELECT * FROM" : "");
        buffer_printf(writer->out, " (SELECT sign AS pgkeyset_%s_%zu%s%s FROM pgkeyset_entries_%zu) ",
                      input->wrapper ? "wrapped" : "sign", next,
                      listing->folding ? ", entry AS pgkeyset_entry" : "", input->columns, next);
        if (input->lookup)
            buffer_printf(writer->out, "pgkeyset_new, %s) ", input->lookup);
        if (!input->source->has_alias)
            sql_quote_name(writer->out, input->source->alias);
        put(writer, " ");
        rest.first = input->source->name.end;
        changed &= ~(1U << next);
    }
    put_span(writer, rest);
}

static void put_term(const Writer *writer, unsigned changed, bool shows_keys)
{
    const Listing *listing = writer->listing;
    const Clauses *clauses = &listing->rows_select->clauses;
    put(writer, __builtin_parity(changed) ? "SELECT 1::pg_catalog.int8" : "SELECT '-1'::pg_catalog.int8");
    for (size_t i = 0; i < writer->linear_count; i++) {
        if (changed >> i & 1)
            buffer_printf(writer->out, " OPERATOR(pg_catalog.*) pgkeyset_sign_%zu", i);
    }
    for (size_t i = 0; shows_keys && i < listing->keys.count; i++)
        buffer_printf(writer->out, ", %s", listing->keys.items[i].sql);
    put(writer, " FROM ");
    put_from(writer, changed);
    put(writer, span_is_empty(clauses->where) ? "" : " WHERE ");
    put_span(writer, clauses->where);
    if (listing->folding)
        buffer_printf(writer->out, " GROUP BY pgkeyset_entry, pgkeyset_sign_0%s", listing->folding);
    put(writer, span_is_empty(clauses->having) ? "" : " HAVING ");
    put_span(writer, clauses->having);
}

static void put_key_names(const Writer *writer, bool shows_keys)
{
    for (size_t i = 0; shows_keys && i < writer->listing->keys.count; i++)
        buffer_printf(writer->out, ", pgkeyset_%zu", i + 1);
}

static void put_up_to(const Writer *writer, Bytes key, size_t parameter)
{
    char names[LISTING_MAX_ORDER][MAX_WORD];
    Key keys[LISTING_MAX_ORDER];
    Listing renamed = {.keys = {keys, writer->listing->keys.count}};
    for (size_t i = 0; i < renamed.keys.count; i++) {
        snprintf(names[i], sizeof names[i], "pgkeyset_%zu", i + 1);
        keys[i] = writer->listing->keys.items[i];
        keys[i].sql = names[i];
        keys[i].table = 0;
        keys[i].leads_index = keys[i].is_filtered = keys[i].starts_range = false;
    }
    predicate_write_any(
        writer->out, &renamed,
        &(Bound){.key = key, .first_parameter = parameter, .backward = true, .inclusive = true});
}

static void put_null_if_unaccounted(const Writer *writer)
{
    put(writer, "SELECT CASE");
    for (size_t i = 0; i < writer->listing->inputs.count; i++) {
        put(writer, " WHEN ");
        put_is_unaccounted(writer, i);
        put(writer, " THEN NULL");
    }
}

void shift_write_changes(Buffer *out, const Listing *listing, const Evidence *evidence,
                         ShiftParameters parameters)
{
    Writer writer = writer_new(out, listing, evidence, parameters);
    writer.linear_count = 1;
    put_linear_entries(&writer);
    put(&writer, ", pgkeyset_move(pgkeyset_shift) AS MATERIALIZED (");
    put_null_if_unaccounted(&writer);
    put(&writer, " ELSE 0::pg_catalog.int8 END), pgkeyset_changes(pgkeyset_sign");
    put_key_names(&writer, true);
    put(&writer, ") AS MATERIALIZED (");
    put_term(&writer, 1, true);
    put(&writer, ")");
}

void shift_write_one(Buffer *out, const Listing *listing, const Evidence *evidence,
                     ShiftParameters parameters, Bytes key)
{
    Writer writer = writer_new(out, listing, evidence, parameters);
    writer.linear_count = listing->linear_count > 0;
    put(&writer, "(");
    put_linear_entries(&writer);
    put_null_if_unaccounted(&writer);
    if (writer.linear_count == 0) {
        put(&writer, " ELSE 0::pg_catalog.int8 END)");
        return;
    }
    put(&writer, " ELSE (SELECT COALESCE(pg_catalog.sum(pgkeyset_sign), 0)::pg_catalog.int8 FROM (");
    put_term(&writer, 1, key.size > 0);
    put(&writer, ") pgkeyset_changes(pgkeyset_sign");
    put_key_names(&writer, key.size > 0);
    put(&writer, key.size > 0 ? ") WHERE " : ")");
    if (key.size > 0)
        put_up_to(&writer, key, parameters.key);
    put(&writer, ") END)");
}

/* The changes and the keys are sorted together, and each key takes the sum so far. */
static void put_running_sums(const Writer *writer, size_t first_parameter, size_t count)
{
    const Listing *listing = writer->listing;
    put(writer, "SELECT pg_catalog.string_agg(pg_catalog.concat(shift), ' ' ORDER BY n) FROM (SELECT n, "
                "pg_catalog.sum(pgkeyset_sign) OVER (ORDER BY ");
    for (size_t i = 0; i < listing->keys.count; i++) {
        const Key *key = &listing->keys.items[i];
        buffer_printf(writer->out, "pgkeyset_%zu%s NULLS %s, ", i + 1, key->descending ? " DESC" : "",
                      key->nulls_first ? "FIRST" : "LAST");
    }
    put(writer, "n NULLS FIRST ROWS UNBOUNDED PRECEDING) AS shift FROM (SELECT NULL::pg_catalog.int4 AS n, * "
                "FROM pgkeyset_changes UNION ALL VALUES ");
    for (size_t n = 0; n < count; n++) {
        buffer_printf(writer->out, "%s(%zu, 0", n > 0 ? ", " : "", n);
        for (size_t i = 0; i < listing->keys.count; i++)
            buffer_printf(writer->out, ", $%zu", first_parameter++);
        put(writer, ")");
    }
    put(writer, ") every) summed WHERE n IS NOT NULL");
}

void shift_write_many(Buffer *out, const Listing *listing, const Evidence *evidence,
                      ShiftParameters parameters, size_t count)
{
    Writer writer = writer_new(out, listing, evidence, parameters);
    writer.linear_count = listing->linear_count;
    put(&writer, "(");
    put_linear_entries(&writer);
    for (unsigned changed = 1; changed < 1U << writer.linear_count; changed++) {
        if (changed == 1) {
            put(&writer, ", pgkeyset_changes(pgkeyset_sign");
            put_key_names(&writer, count > 0);
        }
        put(&writer, changed == 1 ? ") AS MATERIALIZED (" : " UNION ALL ");
        put_term(&writer, changed, count > 0);
    }
    if (writer.linear_count > 0) /* one row of a joined table may stand for very many of the listing */
        buffer_printf(out, " LIMIT %s OPERATOR(pg_catalog.+) 1) ", writer.most);
    put(&writer, "SELECT CASE");
    for (size_t i = listing->inputs.count; i-- > 0;) {
        put(&writer, " WHEN ");
        put_is_unaccounted(&writer, i);
        buffer_printf(out, " THEN '!%zu'", i);
    }
    if (writer.linear_count == 0) { /* a shift that is left out is 0 */
        put(&writer, " ELSE '0' END)");
        return;
    }
    buffer_printf(
        out,
        " WHEN (SELECT pg_catalog.count(*) FROM pgkeyset_changes) OPERATOR(pg_catalog.>) %s THEN '!0' ELSE (",
        writer.most);
    if (count > 0)
        put_running_sums(&writer, parameters.key, count);
    else
        put(&writer,
            "SELECT pg_catalog.concat(COALESCE(pg_catalog.sum(pgkeyset_sign), 0)) FROM pgkeyset_changes");
    put(&writer, ") END)");
}
