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
    TYPE_MONEY = 790,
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

/* A set of the kinds of type that behave alike in an aggregate or a cast. */
typedef unsigned TypeKinds;

enum {
    KIND_PLAIN = 1 << 0,   /* integers, booleans and UUIDs */
    KIND_NUMERIC = 1 << 1, /* added exactly, but equal values may differ, as 1.0 and 1.00 do */
    KIND_FLOAT = 1 << 2,
    KIND_TIME = 1 << 3,
    KIND_ZONED = 1 << 4, /* timetz */
    KIND_TEXT = 1 << 5,
    KIND_OTHER = 1 << 6,
    KINDS_ANY = (1 << 7) - 1,
};

static inline TypeKinds type_kind(Oid type)
{
    if (type_is_integer(type) || type == TYPE_BOOL || type == TYPE_UUID)
        return KIND_PLAIN;
    if (type == TYPE_NUMERIC || type == TYPE_INTERVAL || type == TYPE_MONEY)
        return KIND_NUMERIC;
    if (type_is_time(type))
        return type == TYPE_TIMETZ ? KIND_TIME | KIND_ZONED : KIND_TIME;
    return type_is_float(type) ? KIND_FLOAT : type_is_text(type) ? KIND_TEXT : KIND_OTHER;
}

/* Whether a sum is the same in any order. The difference of two times is an interval. */
static inline bool kinds_add_exactly(TypeKinds kinds)
{
    return (kinds & ~(TypeKinds)(KIND_PLAIN | KIND_NUMERIC | KIND_TIME)) == 0;
}
