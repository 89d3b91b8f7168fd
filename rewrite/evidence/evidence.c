#include "rewrite/evidence/evidence.h"

const Evidence *evidence_for(const Listing *listing, bool on_standby)
{
    static const Evidence *const best_first[] = {&evidence_age, &evidence_journal, &evidence_counters,
                                                 &evidence_standby};
    for (size_t i = 0; i < COUNT_OF(best_first); i++) {
        bool misses_analyze = listing->follows_plan && best_first[i]->is_of_tables;
        if (!misses_analyze && best_first[i]->applies(listing, on_standby))
            return best_first[i];
    }
    return &evidence_snapshot;
}
