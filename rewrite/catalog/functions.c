#include "rewrite/catalog/functions.h"

#include "base/bytes.h"

static const char *const follow_settings[] = {
    "array_to_json",
    "array_to_string",
    "concat",
    "concat_ws",
    "convert",
    "convert_from",
    "convert_to",
    "date",
    "date_part",
    "date_trunc",
    "extract",
    "format",
    "generate_series",
    "json_agg",
    "json_build_array",
    "json_build_object",
    "json_object_agg",
    "jsonb_agg",
    "jsonb_build_array",
    "jsonb_build_object",
    "jsonb_object_agg",
    "length",
    "make_timestamptz",
    "money",
    "numeric",
    "overlaps",
    "phraseto_tsquery",
    "plainto_tsquery",
    "quote_literal",
    "quote_nullable",
    "row_to_json",
    "time",
    "timestamp",
    "timestamptz",
    "timezone",
    "to_char",
    "to_date",
    "to_json",
    "to_jsonb",
    "to_number",
    "to_timestamp",
    "to_tsquery",
    "to_tsvector",
    "ts_headline",
    "websearch_to_tsquery",
};

/* Those that make records may read the text 'now' as a time. */
static const char *const follow_clock[] = {"age",
                                           "json_to_record",
                                           "json_to_recordset",
                                           "jsonb_to_record",
                                           "jsonb_to_recordset",
                                           "now",
                                           "statement_timestamp",
                                           "timetz",
                                           "transaction_timestamp"};

/* These are IMMUTABLE, and read the catalog. */
static const char *const follow_catalog[] = {"pg_indexam_progress_phasename", "pg_partition_root",
                                             "satisfies_hash_partition"};

Dependence function_dependence(const char *name, bool is_immutable)
{
    if (is_immutable ? !text_is_one_of(name, follow_catalog, COUNT_OF(follow_catalog))
                     : text_is_one_of(name, follow_settings, COUNT_OF(follow_settings)))
        return DEPENDS_ON_SETTINGS;
    return text_is_one_of(name, follow_clock, COUNT_OF(follow_clock)) ? DEPENDS_ON_CLOCK
                                                                      : DEPENDS_ON_ANYTHING;
}

Aggregation function_aggregation(const char *name)
{
    static const char *const counting[] = {"bit_and", "bit_or", "bit_xor", "bool_and",
                                           "bool_or", "count",  "every",   "regr_count"};
    static const char *const adding[] = {"avg", "stddev",  "stddev_pop", "stddev_samp",
                                         "sum", "var_pop", "var_samp",   "variance"};
    if (text_is_one_of(name, counting, COUNT_OF(counting)))
        return AGGREGATE_COUNTS;
    if (text_is_one_of(name, adding, COUNT_OF(adding)))
        return AGGREGATE_ADDS;
    if (text_equal(name, "max") || text_equal(name, "min"))
        return AGGREGATE_PICKS;
    return text_equal(name, "array_agg") ? AGGREGATE_COLLECTS : AGGREGATE_DRIFTS;
}

bool function_aggregates_repeatably(const char *name, Oid argument)
{
    Aggregation aggregation = function_aggregation(name);
    return aggregation == AGGREGATE_COUNTS || aggregation == AGGREGATE_PICKS ||
           (aggregation == AGGREGATE_ADDS && kinds_add_exactly(type_kind(argument)));
}
