/* The value of a LIMIT or an OFFSET: whole numbers, parameters, casts, and + - * /. */
#pragma once

#include "parser/page.h"

enum {
    AMOUNT_NULL = -1, /* LIMIT ALL, or NULL */
};

typedef enum {
    WIDTH_INT2,
    WIDTH_INT4,
    WIDTH_INT8,
    WIDTH_FRACTIONAL, /* numeric or a float, whose division does not truncate */
} Width;

/* Never negative, but for AMOUNT_NULL. */
typedef struct {
    int64_t value;
    Width width;
} Number;

typedef struct {
    const Hole *holes;
    bool (*parameter)(const void *context, size_t index, Number *number);
    const void *context;
} AmountInputs;

/* False wherever PostgreSQL might find another value or raise an error. An absent amount is AMOUNT_NULL. */
bool amount_evaluate(const Amount *amount, const AmountInputs *inputs, int64_t *value);
