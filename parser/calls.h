/* Calls that have one value for a whole statement, judged by their tokens. It errs towards "has not". */
#pragma once

#include "parser/page.h"

enum {
    CALLS_MAX_TOKENS = 512, /* of one such expression */
};

/* Whether the token is the last part of a called name, and is `name`. */
bool calls_is_of(const Tokens *tokens, uint32_t at, const char *name);

/* The expression to compute in place of the call whose name has the token `at`: the call, or the widest
 * operation in parentheses around it that still names no column, no table and none of `aggregates`. Empty if
 * the call itself names one. */
Span calls_widen(const Tokens *tokens, uint32_t at, const Strings *aggregates);
