/* What the values in a listing may depend on besides the rows: the plan, or the clock.
 *
 * Each expression gets a set of traits, which flow from its operands and through the outputs of subqueries.
 * A name has the traits of everything that it may mean, so a doubt only adds traits.
 */
#pragma once

#include "rewrite/listing/frame.h"

enum {
    TRAITS_MAX_EFFORT = 2000000, /* names compared for one statement */
};

typedef struct {
    bool follows_plan; /* a value that decides the rows or their order may differ between two plans */
    bool reads_clock;  /* a conversion may depend on when it runs, as that of the text 'now' does */
    bool is_too_complex;
} Dependences;

Dependences traits_study(const Frame *frame);
