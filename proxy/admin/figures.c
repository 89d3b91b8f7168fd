#include "proxy/admin/figures.h"

#define TALLY(field) offsetof(Tally, field)
#define PROCESS(field) offsetof(Process, field)
#define SERVICE(field) offsetof(Process, service.field)

static const char pages_help[] = "Pages by outcome.";
static const char counts_help[] = "Counts of a listing that were reused from memory, or run by the server.";
static const char endings_help[] = "Stale pages by what ended their cutoff.";
static const char verified_help[] =
    "Pages and counts under mode = verify, by whether both forms gave the same rows.";
static const char lookups_help[] = "Pages and counts that asked the cursor store, by result.";
static const char reloads_help[] = "Reloads of the configuration by result.";

const Figure tally_figures[] = {
    {"pages", "keyset", "pages_total", "outcome", pages_help, TALLY(pages[OUTCOME_KEYSET])},
    {"pages", "cold", "pages_total", "outcome", pages_help, TALLY(pages[OUTCOME_COLD])},
    {"pages", "passed", "pages_total", "outcome", pages_help, TALLY(pages[OUTCOME_PASSED])},
    {NULL, "rows_not_read", "rows_not_read_total", NULL, "Rows that OFFSET would have read and thrown away.",
     TALLY(rows_not_read)},
    {NULL, "spared_us", "spared_seconds_total", NULL,
     "An estimate of the time that keyset pages and reused counts have spared.", TALLY(spared_us)},
    {NULL, "stale", "stale_pages_total", NULL, "Pages whose cutoff was of no use after a commit.",
     TALLY(stale)},
    {NULL, "unshared", "unshared_pages_total", NULL,
     "Pages past the first that began a listing under scope = connection.", TALLY(unshared)},
    {"observed", "keyset", "observed_keyset_pages_total", NULL,
     "Pages under mode = observe that would have been keyset.", TALLY(observed_keyset)},
    {"observed", "rows_not_read", "observed_rows_not_read_total", NULL,
     "Rows that pages under mode = observe would not have read.", TALLY(observed_rows_not_read)},
    {"observed", "spared_us", "observed_spared_seconds_total", NULL,
     "An estimate of the time that pages under mode = observe would have spared.", TALLY(observed_spared_us)},
    {"verified", "equal", "verified_total", "result", verified_help, TALLY(verified_equal)},
    {"verified", "different", "verified_total", "result", verified_help, TALLY(verified_different)},
    {"counts", "reused", "counts_total", "outcome", counts_help, TALLY(counts_reused)},
    {"counts", "run", "counts_total", "outcome", counts_help, TALLY(counts_run)},
    {"shifted", "pages", "shifted_pages_total", NULL, "Keyset pages whose cutoff writes had moved.",
     TALLY(shifted)},
    {"shifted", "counts", "shifted_counts_total", NULL, "Reused counts that writes had changed.",
     TALLY(counts_shifted)},
    {"ended", "commit", "ended_cutoffs_total", "cause", endings_help, TALLY(endings[ENDING_COMMIT])},
    {"ended", "unaccounted", "ended_cutoffs_total", "cause", endings_help,
     TALLY(endings[ENDING_UNACCOUNTED])},
    {"ended", "unkept_column", "ended_cutoffs_total", "cause", endings_help,
     TALLY(endings[ENDING_UNKEPT_COLUMN])},
    {"ended", "unshiftable", "ended_cutoffs_total", "cause", endings_help,
     TALLY(endings[ENDING_UNSHIFTABLE])},
    {0},
};

const Figure process_figures[] = {
    {"connections", "open", "connections", NULL, "Clients connected now.", SERVICE(connections)},
    {"connections", "max", "max_connections", NULL, "The value of max_connections.",
     PROCESS(max_connections)},
    {"connections", "accepted", "connections_accepted_total", NULL, "Clients that logged in.",
     SERVICE(accepted)},
    {"connections", "refused", "connections_refused_total", NULL, "Clients that the proxy turned away.",
     SERVICE(refused)},
    {"upstream", "ok", "upstream_ok", NULL, "0 if the latest attempt to reach the upstream failed, else 1.",
     SERVICE(upstream_ok)},
    {"upstream", "failures", "upstream_failures_total", NULL, "Failed attempts to reach the upstream.",
     SERVICE(upstream_failures)},
    {"upstream", "cancel_requests", "cancel_requests_total", NULL, "Cancel requests relayed.",
     SERVICE(cancel_requests)},
    {"cursors", "listings", "cursors", NULL, "Listings that have a cursor.", PROCESS(cursors)},
    {"cursors", "cutoffs", "cutoffs", NULL, "Cutoffs in all cursors.", PROCESS(cutoffs)},
    {"cursors", "bytes", "cursor_memory_bytes", NULL, "Memory of all cursors.", PROCESS(cursor_bytes)},
    {"cursors", "max_bytes", "max_cursor_memory_bytes", NULL, "The value of cursor_memory.",
     PROCESS(max_cursor_bytes)},
    {"cursor_store", "configured", "cursor_store_configured", NULL, "1 if cursor_store is set, else 0.",
     SERVICE(cursor_store.configured)},
    {"cursor_store", "ok", "cursor_store_ok", NULL, "1 if the cursor store works for every worker, else 0.",
     SERVICE(cursor_store.ok)},
    {"cursor_store", "hits", "cursor_store_lookups_total", "result", lookups_help,
     SERVICE(cursor_store.hits)},
    {"cursor_store", "misses", "cursor_store_lookups_total", "result", lookups_help,
     SERVICE(cursor_store.misses)},
    {"cursor_store", "rejected", "cursor_store_rejected_total", NULL,
     "Entries that were damaged, foreign or oversized.", SERVICE(cursor_store.rejected)},
    {"cursor_store", "writes", "cursor_store_writes_total", NULL, "Entries that the cursor store has taken.",
     SERVICE(cursor_store.writes)},
    {"cursor_store", "dropped", "cursor_store_dropped_total", NULL, "Entries that could not be written.",
     SERVICE(cursor_store.dropped)},
    {"cursor_store", "timeouts", "cursor_store_timeouts_total", NULL,
     "Waits that cursor_store_timeout has ended.", SERVICE(cursor_store.timeouts)},
    {"cursor_store", "failures", "cursor_store_failures_total", NULL,
     "Connections to the cursor store that failed, and commands that it refused.",
     SERVICE(cursor_store.failures)},
    {"reloads", "ok", "reloads_total", "result", reloads_help, SERVICE(reloads)},
    {"reloads", "failed", "reloads_total", "result", reloads_help, SERVICE(reload_failures)},
    {NULL, "started_at", "start_time_seconds", NULL, "When the process started, in seconds since 1970.",
     SERVICE(started_at)},
    {NULL, "reset_at", "reset_time_seconds", NULL, "When pages began to be counted, in seconds since 1970.",
     PROCESS(reset_at)},
    {NULL, "draining", "draining", NULL, "1 while the process is shutting down, else 0.", SERVICE(draining)},
    {0},
};

bool snapshot_take(const AdminHost *host, StatsLimits limits, Snapshot *snapshot)
{
    bool ok = stats_copy(host->stats, limits, &snapshot->stats);
    snapshot->host = host;
    snapshot->config = host->config(host->service);
    const Settings *settings = config_settings(snapshot->config);
    StoreUsage usage = store_usage(host->store);
    snapshot->process = (Process){
        .service = host->status(host->service),
        .max_connections = (uint64_t)settings->max_connections,
        .cursors = usage.cursors,
        .cutoffs = usage.cutoffs,
        .cursor_bytes = usage.bytes,
        .max_cursor_bytes = (uint64_t)settings->cursor_memory,
        .reset_at = (uint64_t)snapshot->stats.since,
    };
    return ok;
}

uint64_t figure_value(const Figure *figure, const void *figures)
{
    return *(const uint64_t *)((const char *)figures + figure->offset);
}
