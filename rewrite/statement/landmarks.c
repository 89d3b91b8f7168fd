/* The keys at every stride of a walk. */
#include "rewrite/statement/walk.h"

/* Each stride starts anew in the index, which costs less than numbering the rows. */
static void put_leaps(const Writer *writer)
{
    const Plan *plan = writer->plan;
    Writer leap = *writer;
    leap.start = (Bound){.first_parameter = 1, .is_in_columns = true};
    put(writer, "WITH RECURSIVE pgkeyset_leap(pgkeyset_0, ");
    put_key_names(writer);
    put(writer, ") AS (SELECT 0, * FROM (");
    put_walk(writer, plan->skip % plan->stride, 1);
    put(writer, ") pgkeyset_first UNION ALL SELECT pgkeyset_0 OPERATOR(pg_catalog.+) 1, pgkeyset_next.* FROM "
                "pgkeyset_leap, LATERAL (");
    put_walk(&leap, plan->stride - 1, 1);
    buffer_printf(writer->out, ") pgkeyset_next WHERE pgkeyset_0 OPERATOR(pg_catalog.<) %lld) SELECT ",
                  (long long)(plan->skip / plan->stride));
    put_key_names(writer);
    put(writer, " FROM pgkeyset_leap");
}

/* The rows whose number is the last key's, counting by strides, or within `around` of that. */
static void put_numbered(const Writer *writer, long long around)
{
    const Plan *plan = writer->plan;
    put(writer, " FROM (SELECT pg_catalog.row_number() OVER (ROWS UNBOUNDED PRECEDING), * FROM (");
    put_walk(writer, 0, plan->skip + 1 + around);
    put(writer, ") pgkeyset_all) pgkeyset_numbered(pgkeyset_0, ");
    put_key_names(writer);
    buffer_printf(writer->out,
                  ") WHERE pgkeyset_0 OPERATOR(pg_catalog.+) %lld OPERATOR(pg_catalog.%%) %lld "
                  "OPERATOR(pg_catalog.<=) %lld",
                  (long long)(plan->stride - (plan->skip + 1) % plan->stride) + around,
                  (long long)plan->stride, 2 * around);
}

/* Under a filter the planner might sort all the rows for each leap. A key that ties with a neighbour is
 * flagged, for it has no one position. */
void put_landmarks(const Writer *writer)
{
    const Plan *plan = writer->plan;
    if (writer->listing->is_whole_index) {
        put_leaps(writer);
        return;
    }
    put(writer, writer->listing->may_tie ? "SELECT pgkeyset_peers OPERATOR(pg_catalog.>) 1, " : "SELECT ");
    put_key_names(writer);
    if (!writer->listing->may_tie) {
        put_numbered(writer, 0);
        return;
    }
    put(writer, " FROM (SELECT *, pg_catalog.count(*) OVER (PARTITION BY ");
    put_key_names(writer);
    put(writer, ") AS pgkeyset_peers");
    put_numbered(writer, 1);
    buffer_printf(writer->out,
                  ") pgkeyset_counted WHERE pgkeyset_0 OPERATOR(pg_catalog.%%) %lld OPERATOR(pg_catalog.=) "
                  "%lld ORDER BY pgkeyset_0",
                  (long long)plan->stride, (long long)((plan->skip + 1) % plan->stride));
}
