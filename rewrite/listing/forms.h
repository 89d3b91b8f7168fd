/* What the catalog must confirm of the forms in docs/rewrites.md. */
#pragma once

#include "rewrite/listing/proof.h"

/* Whether what the page's statement takes for granted is proven. */
bool forms_premise_holds(const Frame *frame);

/* If a LATERAL page has several parents: each column of their filter that would leave one, were it fixed. */
Strings forms_parent_keys(const Frame *frame, Arena *arena);

/* The parent's column that an operand stands for, or NULL. It has one value in all of the page. */
const Field *forms_parent_field(const Frame *frame, const Expr *operand);

/* Whether a nested page reads nothing of the statement around it, but perhaps in its select list. */
bool forms_stands_alone(const Frame *frame);

/* min(t.x) and max(t.x) are t.x under a GROUP BY of the primary key of t. Any other term stays as it is. */
Term forms_plain_term(const Frame *frame, Term term);

/* For SELECT DISTINCT x FROM (rows) r: the frame of those rows, with x in its terms; or NULL. */
const Frame *forms_distinct_rows(const Frame *frame, Terms *distinct);
