/* The built-in types that rewriting knows by their OID. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef uint32_t Oid;

enum {
    TYPE_BOOL = 16,
    TYPE_BYTEA = 17,
    TYPE_INT8 = 20,
    TYPE_INT2 = 21,
    TYPE_INT4 = 23,
    TYPE_TEXT = 25,
    TYPE_FLOAT4 = 700,
    TYPE_FLOAT8 = 701,
    TYPE_UNKNOWN = 705,
    TYPE_BPCHAR = 1042,
    TYPE_VARCHAR = 1043,
    TYPE_DATE = 1082,
    TYPE_TIME = 1083,
    TYPE_TIMESTAMP = 1114,
    TYPE_TIMESTAMPTZ = 1184,
    TYPE_INTERVAL = 1186,
    TYPE_TIMETZ = 1266,
    TYPE_NUMERIC = 1700,
    TYPE_RECORD = 2249,
    TYPE_RECORD_ARRAY = 2287,
    TYPE_UUID = 2950,
    DEFAULT_COLLATION = 100,
    FIRST_CUSTOM_OID = 16384,
};

static inline bool type_is_integer(Oid type)
{
    return type == TYPE_INT2 || type == TYPE_INT4 || type == TYPE_INT8;
}

static inline bool type_is_text(Oid type)
{
    return type == TYPE_TEXT || type == TYPE_VARCHAR;
}

static inline bool type_is_time(Oid type)
{
    return type == TYPE_DATE || type == TYPE_TIME || type == TYPE_TIMETZ || type == TYPE_TIMESTAMP ||
           type == TYPE_TIMESTAMPTZ;
}

static inline bool type_is_float(Oid type)
{
    return type == TYPE_FLOAT4 || type == TYPE_FLOAT8;
}

/* The type of the elements of the commonest arrays; 0 for any other type. */
static inline Oid type_element(Oid array)
{
    static const Oid pairs[][2] = {{1005, TYPE_INT2},    {1007, TYPE_INT4}, {1009, TYPE_TEXT},
                                   {1015, TYPE_VARCHAR}, {1016, TYPE_INT8}, {1182, TYPE_DATE},
                                   {1231, TYPE_NUMERIC}, {2951, TYPE_UUID}};
    for (unsigned i = 0; i < sizeof pairs / sizeof pairs[0]; i++) {
        if (pairs[i][0] == array)
            return pairs[i][1];
    }
    return 0;
}

/* Whether its binary form is sure to hold no text, which would be converted to the client's encoding. */
static inline bool type_ignores_encoding(Oid type)
{
    return type_is_integer(type) || type_is_time(type) || type_is_float(type) || type == TYPE_BOOL ||
           type == TYPE_BYTEA || type == TYPE_INTERVAL || type == TYPE_NUMERIC || type == TYPE_UUID;
}

/* Types of one family compare with each other exactly. A bigint and a float, or a date and a timestamp, do
 * not. */
static inline Oid type_family(Oid type)
{
    return type_is_integer(type) ? TYPE_NUMERIC : type_is_text(type) ? TYPE_TEXT : type;
}
