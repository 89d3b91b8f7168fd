#include "rewrite/statement/predicate.h"

#include "rewrite/sql/row.h"

static Bytes value_at(const Bound *bound, size_t key)
{
    Bytes values = bound->key, value = row_take(&values);
    while (key-- > 0)
        value = row_take(&values);
    return value;
}

bool bound_is_null(const Bound *bound, size_t key)
{
    return !bound->is_in_columns && value_at(bound, key).data == NULL;
}

static void write_value(Buffer *out, const Bound *bound, size_t key)
{
    buffer_printf(out, "%s%zu", bound->is_in_columns ? "pgkeyset_" : "$", bound->first_parameter + key);
}

static bool meets_nulls_last(const Key *key, const Bound *bound)
{
    return key->nulls_first == bound->backward;
}

/* A row comparison has one direction and one schema of operators, and drops a row at its first NULL. */
static bool joins_previous(const Listing *listing, const Bound *bound, size_t index)
{
    const Key *key = &listing->keys.items[index], *previous = key - 1;
    return !key->starts_range && !bound_is_null(bound, index) && !bound_is_null(bound, index - 1) &&
           key->descending == previous->descending && strcmp(key->operators, previous->operators) == 0 &&
           !(key->nullable && meets_nulls_last(key, bound));
}

void predicate_ranges(const Listing *listing, const Bound *bound, Ranges *ranges)
{
    ranges->count = 0;
    for (size_t end = listing->keys.count, first; end > 0; end = first) {
        bool inclusive = bound->inclusive && end == listing->keys.count;
        for (first = end - 1; first > 0 && joins_previous(listing, bound, first);)
            first--;
        const Key *key = &listing->keys.items[first];
        if (!bound_is_null(bound, first))
            ranges->items[ranges->count++] = (Range){first, end - first, RANGE_BEYOND, inclusive};
        if (bound_is_null(bound, first) ? inclusive : key->nullable && meets_nulls_last(key, bound))
            ranges->items[ranges->count++] = (Range){first, 1, RANGE_NULL, false};
        if (bound_is_null(bound, first) && !meets_nulls_last(key, bound))
            ranges->items[ranges->count++] = (Range){first, 1, RANGE_NOT_NULL, false};
    }
}

/* IS NULL would look inside a composite value. */
static void write_null_test(Buffer *out, const Key *key, bool wants_null)
{
    buffer_append_text(out, key->sql);
    if (key->is_composite)
        buffer_append_text(out, wants_null ? " IS NOT DISTINCT FROM NULL" : " IS DISTINCT FROM NULL");
    else
        buffer_append_text(out, wants_null ? " IS NULL" : " IS NOT NULL");
}

static void write_equal(Buffer *out, const Listing *listing, const Bound *bound, size_t index)
{
    const Key *key = &listing->keys.items[index];
    bool has_arrays = key->is_enum || type_is_text(key->type) || type_ignores_encoding(key->type);
    bool in_array =
        key->leads_index && has_arrays; /* after =, the planner may scan another index for the later keys */
    if (bound_is_null(bound, index)) {
        write_null_test(out, key, true);
        return;
    }
    buffer_printf(out, "%s OPERATOR(%s.=) %s", key->sql, in_array ? "pg_catalog" : key->operators,
                  in_array ? "ANY (ARRAY[" : "");
    write_value(out, bound, index);
    buffer_append_text(out, in_array ? "])" : "");
}

static void write_operator(Buffer *out, const Key *key, const Bound *bound, bool inclusive)
{
    buffer_append_text(out, " OPERATOR(");
    buffer_append_text(out, key->operators);
    buffer_append_text(out, key->descending == bound->backward ? ".>" : ".<");
    buffer_append_text(out, inclusive ? "=) " : ") ");
}

void predicate_write_reach(Buffer *out, const Listing *listing, const Bound *bound, size_t key,
                           const char *column)
{
    buffer_append_text(out, column);
    write_operator(out, &listing->keys.items[key], bound, true);
    write_value(out, bound, key);
}

static void write_comparison(Buffer *out, const Listing *listing, const Bound *bound, Range range)
{
    const Key *keys = &listing->keys.items[range.first];
    bool is_one_index = true;
    for (size_t i = 0; i < range.count; i++) {
        buffer_append_text(out, i > 0 ? ", " : "(");
        buffer_append_text(out, keys[i].sql);
        is_one_index &= keys[i].table == keys[0].table;
    }
    buffer_append_byte(out, ')');
    write_operator(out, keys, bound, range.inclusive);
    for (size_t i = 0; i < range.count; i++) {
        buffer_append_text(out, i > 0 ? ", " : "(");
        write_value(out, bound, range.first + i);
    }
    buffer_append_byte(out, ')');
    /* A row comparison across tables is only checked after the join, and none displaces a looser bound. */
    if (!is_one_index || (range.count > 1 && keys[0].is_filtered)) {
        buffer_append_text(out, " AND ");
        predicate_write_reach(out, listing, bound, range.first, keys[0].sql);
    }
}

void predicate_write_range(Buffer *out, const Listing *listing, const Bound *bound, Range range)
{
    for (size_t i = 0; i < range.first; i++) {
        write_equal(out, listing, bound, i);
        buffer_append_text(out, " AND ");
    }
    if (range.test == RANGE_BEYOND)
        write_comparison(out, listing, bound, range);
    else
        write_null_test(out, &listing->keys.items[range.first], range.test == RANGE_NULL);
}

void predicate_write_any(Buffer *out, const Listing *listing, const Bound *bound)
{
    Ranges ranges;
    predicate_ranges(listing, bound, &ranges);
    buffer_append_text(out, ranges.count > 0 ? "(" : "(false");
    for (size_t i = 0; i < ranges.count; i++) {
        buffer_append_text(out, i > 0 ? " OR " : "");
        predicate_write_range(out, listing, bound, ranges.items[i]);
    }
    buffer_append_byte(out, ')');
}

void predicate_write_fence(Buffer *out, const Listing *listing, const Bound *start, const Bound *stop)
{
    for (size_t i = 0; i < listing->keys.count; i++) {
        const Key *key = &listing->keys.items[i];
        if (bound_is_null(start, i) == bound_is_null(stop, i) &&
            bytes_equal(value_at(start, i), value_at(stop, i))) {
            buffer_append_text(out, " AND ");
            write_equal(out, listing, stop, i);
            continue;
        }
        if (!bound_is_null(start, i) && !bound_is_null(stop, i)) {
            buffer_append_text(out, " AND ");
            predicate_write_reach(out, listing, stop, i, key->sql);
        }
        return;
    }
}
