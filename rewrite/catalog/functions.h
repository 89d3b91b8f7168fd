/* What a built-in STABLE function depends on. The catalog says only that it is constant in a statement. */
#pragma once

typedef enum {
    DEPENDS_ON_SETTINGS, /* only on those in the stamp */
    DEPENDS_ON_CLOCK,
    DEPENDS_ON_ANYTHING,
} Dependence;

Dependence function_dependence(const char *name);
