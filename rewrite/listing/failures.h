/* The expressions that are known to raise no error, whatever the row. Any other may fail. */
#pragma once

#include "rewrite/listing/frame.h"

bool failures_in_term(const Frame *frame, const Term *term);

/* In WHERE, HAVING and the join conditions, or anywhere in what FROM reads; even for a row that has been
 * deleted since. */
bool failures_in_filter(const Frame *frame);

bool failures_in_outputs(const Frame *frame);
