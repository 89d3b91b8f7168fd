/* What must be watched, and which columns kept, for a listing's cutoffs to outlive a commit. For advice. */
#pragma once

#include "rewrite/catalog/facts.h"

typedef struct {
    const Relation *relation; /* a table; of one behind a view the columns are not known */
    bool is_watched;
    const bool *reads; /* by its columns, or NULL if keeping them would not help */
} Need;

typedef struct {
    LIST_OF(Need) tables;
    bool is_hopeless; /* it reads something that cannot be watched, so `tables` is empty */
} Needs;

/* Adds a relation that the listing reads. `reads` is copied, and may be NULL. */
void needs_add(Needs *needs, Arena *arena, const Facts *facts, const Relation *relation, const bool *reads);

/* Whether the journal has all that the listing needs. */
bool needs_are_met(const Need *needs, size_t count);
