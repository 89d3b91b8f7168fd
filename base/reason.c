#include "base/reason.h"

static const struct {
    const char *name, *remedy;
} reasons[REASON_COUNT] = {[REASON_NONE] = {"none", ""},
#define X(id, name, remedy) [REASON_##id] = {name, remedy},
                           REASONS(X)
#undef X
};

const char *outcome_name(Outcome outcome)
{
    static const char *const names[OUTCOME_COUNT] = {"keyset", "cold", "passed"};
    return names[outcome];
}

const char *reason_name(Reason reason)
{
    return reasons[reason].name;
}

const char *reason_remedy(Reason reason)
{
    return reasons[reason].remedy;
}
