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
    "json_to_record",
    "json_to_recordset",
    "jsonb_agg",
    "jsonb_build_array",
    "jsonb_build_object",
    "jsonb_object_agg",
    "jsonb_to_record",
    "jsonb_to_recordset",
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

static const char *const follow_clock[] = {"age", "now", "statement_timestamp", "timetz",
                                           "transaction_timestamp"};

Dependence function_dependence(const char *name)
{
    if (text_is_one_of(name, follow_settings, COUNT_OF(follow_settings)))
        return DEPENDS_ON_SETTINGS;
    return text_is_one_of(name, follow_clock, COUNT_OF(follow_clock)) ? DEPENDS_ON_CLOCK
                                                                      : DEPENDS_ON_ANYTHING;
}
