#include "proxy/admin/metrics.h"

#include <inttypes.h>

#include "base/utf8.h"

enum {
    MICROSECONDS = 1000000,
};

static void write_head(Buffer *out, const char *prefix, const char *metric, const char *type,
                       const char *help)
{
    buffer_printf(out, "# HELP pgkeyset_%s%s %s\n", prefix, metric, help);
    buffer_printf(out, "# TYPE pgkeyset_%s%s %s\n", prefix, metric, type);
}

static void write_label_value(Buffer *out, const char *value)
{
    Buffer valid = {0};
    utf8_append(&valid, bytes_of(value));
    for (size_t i = 0; i < valid.size; i++) {
        if (strchr("\\\"\n", valid.data[i]))
            buffer_append_byte(out, '\\');
        buffer_append(out, valid.data[i] == '\n' ? bytes_of("n") : (Bytes){valid.data + i, 1});
    }
    out->failed |= valid.failed;
    buffer_free(&valid);
}

static void write_sample(Buffer *out, const Figure *figure, const void *figures, const TableStats *table)
{
    if (table) {
        buffer_printf(out, "pgkeyset_table_%s{database=\"", figure->metric);
        write_label_value(out, table->database);
        buffer_append_text(out, "\",table=\"");
        write_label_value(out, table->name);
        buffer_append_byte(out, '"');
    } else {
        buffer_printf(out, "pgkeyset_%s", figure->metric);
    }
    if (figure->label)
        buffer_printf(out, "%s%s=\"%s\"", table ? "," : "{", figure->label, figure->name);
    buffer_append_text(out, table || figure->label ? "} " : " ");
    uint64_t value = figure_value(figure, figures);
    if (strstr(figure->name, "_us"))
        buffer_printf(out, "%.6f\n", (double)value / MICROSECONDS);
    else
        buffer_printf(out, "%" PRIu64 "\n", value);
}

/* Writes the head of a metric before the first of the figures that share it. */
static void write_figure_head(Buffer *out, const char *prefix, const Figure *figures, size_t i)
{
    const char *metric = figures[i].metric;
    if (i == 0 || strcmp(metric, figures[i - 1].metric) != 0)
        write_head(out, prefix, metric, strstr(metric, "_total") ? "counter" : "gauge", figures[i].help);
}

static void write_figures(Buffer *out, const Figure *figures, const void *values)
{
    for (size_t i = 0; figures[i].name; i++) {
        write_figure_head(out, "", figures, i);
        write_sample(out, &figures[i], values, NULL);
    }
}

static void write_tables(Buffer *out, const StatsCopy *stats)
{
    for (size_t i = 0; tally_figures[i].name; i++) {
        write_figure_head(out, "table_", tally_figures, i);
        for (size_t table = 0; table < stats->table_count; table++)
            write_sample(out, &tally_figures[i], &stats->tables[table].tally, &stats->tables[table]);
    }
}

static void write_reasons(Buffer *out, const Tally *tally)
{
    write_head(out, "", "reasons_total", "counter", "Pages by the reason for which they were not rewritten.");
    for (Reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
        buffer_printf(out, "pgkeyset_reasons_total{reason=\"%s\"} %" PRIu64 "\n", reason_name(reason),
                      tally->reasons[reason]);
}

static void write_histogram(Buffer *out, const StatsCopy *stats)
{
    write_head(out, "", "page_duration_seconds", "histogram", "Time from a page's arrival to its answer.");
    for (Outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        const char *name = outcome_name(outcome);
        const Latency *latency = &stats->total.latency[outcome];
        uint64_t pages = 0;
        for (size_t i = 0; i <= STATS_LATENCY_BOUNDS; i++) {
            pages += stats->histogram[outcome][i];
            buffer_printf(out, "pgkeyset_page_duration_seconds_bucket{outcome=\"%s\",le=\"", name);
            if (i < STATS_LATENCY_BOUNDS)
                buffer_printf(out, "%g", (double)stats_latency_bounds_us[i] / MICROSECONDS);
            else
                buffer_append_text(out, "+Inf");
            buffer_printf(out, "\"} %" PRIu64 "\n", pages);
        }
        buffer_printf(out, "pgkeyset_page_duration_seconds_sum{outcome=\"%s\"} %.6f\n", name,
                      (double)latency->total_us / MICROSECONDS);
        buffer_printf(out, "pgkeyset_page_duration_seconds_count{outcome=\"%s\"} %" PRIu64 "\n", name, pages);
    }
}

void metrics_write(Buffer *out, const Snapshot *snapshot)
{
    write_figures(out, tally_figures, &snapshot->stats.total);
    write_reasons(out, &snapshot->stats.total);
    write_histogram(out, &snapshot->stats);
    write_tables(out, &snapshot->stats);
    write_figures(out, process_figures, &snapshot->process);
    write_head(out, "", "build_info", "gauge", "The version, as a label.");
    buffer_append_text(out, "pgkeyset_build_info{version=\"" PGKEYSET_VERSION "\"} 1\n");
}
