/* What a built-in function's result depends on, beyond what the catalog says of it. */
#pragma once

#include "rewrite/sql/types.h"

typedef enum {
    DEPENDS_ON_SETTINGS, /* at most, and only on those in the stamp */
    DEPENDS_ON_CLOCK,
    DEPENDS_ON_ANYTHING,
} Dependence;

/* For a function that is not volatile. `name` is empty unless it is built in. */
Dependence function_dependence(const char *name, bool is_immutable);

/* What the order in which rows are read does to an aggregate. */
typedef enum {
    AGGREGATE_DRIFTS,   /* anything */
    AGGREGATE_COUNTS,   /* nothing */
    AGGREGATE_PICKS,    /* it decides between equal values */
    AGGREGATE_ADDS,     /* nothing, if the numbers are exact */
    AGGREGATE_COLLECTS, /* it is the order of an array */
} Aggregation;

Aggregation function_aggregation(const char *name);

/* Whether every order gives an equal result. */
bool function_aggregates_repeatably(const char *name, Oid argument);
