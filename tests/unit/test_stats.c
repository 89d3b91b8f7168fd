#include <pthread.h>
#include <stdio.h>

#include "base/buffer.h"
#include "proxy/advice/advice.h"
#include "proxy/stats/stats.h"
#include "tests/unit/suites.h"

static void record(Stats *stats, int times, PageReport report)
{
    report.database = "shop";
    report.role = "app";
    for (int i = 0; i < times; i++)
        stats_record(stats, &report);
}

static StatsCopy copy_all(Stats *stats)
{
    StatsCopy copy;
    ck_assert(stats_copy(stats, (StatsLimits){SIZE_MAX, SIZE_MAX, SIZE_MAX, false}, &copy));
    return copy;
}

START_TEST(pages_counts_and_observed_gains_are_kept_apart)
{
    Stats *stats = stats_new();
    record(stats, 2, (PageReport){OUTCOME_KEYSET, .rows_not_read = 100, .latency_us = 250});
    record(stats, 1, (PageReport){OUTCOME_KEYSET, .latency_us = 251});
    record(stats, 3, (PageReport){OUTCOME_PASSED, REASON_OBSERVED, .rows_not_read = 7});
    record(stats, 1, (PageReport){OUTCOME_PASSED, .reason = REASON_OBSERVED});
    record(stats, 5, (PageReport){OUTCOME_KEYSET, .is_count = true, .rows_not_read = 9, .latency_us = 1});
    record(stats, 1, (PageReport){OUTCOME_PASSED, REASON_ROW_SECURITY, .is_count = true});

    StatsCopy copy = copy_all(stats);
    const Tally *total = &copy.total;
    ck_assert_uint_eq(total->pages[OUTCOME_KEYSET], 3);
    ck_assert_uint_eq(total->pages[OUTCOME_PASSED], 4);
    ck_assert_uint_eq(total->rows_not_read, 200);
    ck_assert_uint_eq(total->observed_keyset, 3);
    ck_assert_uint_eq(total->observed_rows_not_read, 21);
    ck_assert_uint_eq(total->counts_reused, 5);
    ck_assert_uint_eq(total->counts_run, 1);
    ck_assert_uint_eq(total->reasons[REASON_ROW_SECURITY], 0);
    ck_assert_uint_eq(total->latency[OUTCOME_KEYSET].total_us, 751);
    ck_assert_uint_eq(total->latency[OUTCOME_PASSED].pages, 0);
    ck_assert_mem_eq(copy.histogram[OUTCOME_KEYSET], ((uint64_t[]){0, 2, 1, 0}), 4 * sizeof(uint64_t));
    stats_copy_free(&copy);

    record(stats, 3, (PageReport){OUTCOME_KEYSET, .rows_not_read = INT64_MAX});
    copy = copy_all(stats);
    ck_assert_uint_eq(copy.total.rows_not_read, INT64_MAX);
    stats_copy_free(&copy);
    stats_free(stats);
}
END_TEST

enum {
    DISTINCT = 3 * STATS_MAX_ENTRIES,
};

static void *record_many(void *stats)
{
    for (uint64_t id = 1; id <= DISTINCT; id++) {
        char name[STATS_MAX_NAME];
        (void)snprintf(name, sizeof name, "t%d", (int)id);
        record(
            stats, 1,
            (PageReport){.table = &(Relation){.schema = "s", .name = "busy"}, .statement = bytes_of("busy")});
        record(stats, 1,
               (PageReport){.table = &(Relation){.schema = "s", .name = name},
                            .statement_id = id,
                            .statement = bytes_of(name)});
    }
    return NULL;
}

START_TEST(the_least_recently_used_are_forgotten_and_totals_stay_whole)
{
    Stats *stats = stats_new();
    pthread_t other;
    ck_assert_int_eq(pthread_create(&other, NULL, record_many, stats), 0);
    record_many(stats);
    pthread_join(other, NULL);

    StatsCopy copy = copy_all(stats);
    ck_assert_uint_eq(tally_pages(&copy.total), UINT64_C(4) * DISTINCT);
    ck_assert_uint_eq(copy.table_count, STATS_MAX_ENTRIES);
    ck_assert_uint_eq(copy.query_count, STATS_MAX_ENTRIES);
    ck_assert_str_eq(copy.tables[0].name, "s.busy");
    ck_assert_uint_eq(tally_pages(&copy.queries[0].tally), UINT64_C(2) * DISTINCT);
    stats_copy_free(&copy);

    stats_reset(stats);
    copy = copy_all(stats);
    ck_assert_uint_eq(tally_pages(&copy.total) + copy.table_count + copy.query_count, 0);
    stats_copy_free(&copy);
    stats_free(stats);
}
END_TEST

START_TEST(a_long_statement_keeps_both_ends)
{
    Stats *stats = stats_new();
    Buffer text = {0};
    buffer_printf(&text, "SELECT %9000s FROM t", "");
    record(stats, 1, (PageReport){.statement = buffer_bytes(&text)});
    StatsCopy copy = copy_all(stats);
    const char *kept = copy.queries[0].statement;
    ck_assert_uint_eq(strlen(kept), STATS_MAX_STATEMENT - 1);
    ck_assert(strstr(kept, "SELECT") == kept && strstr(kept, "[...]"));
    ck_assert_str_eq(strstr(kept, "FROM"), "FROM t");
    stats_copy_free(&copy);
    buffer_free(&text);
    stats_free(stats);
}
END_TEST

static void append_action(void *actions, const Advice *advice)
{
    buffer_printf(actions, "%s;", advice->action);
}

static void assert_advice(Stats *stats, const char *rules, const char *expected)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){0}, bytes_of(rules), error);
    StatsCopy copy = copy_all(stats);
    Buffer actions = {0};
    ck_assert(advice_list(&copy.tables[0], config, append_action, &actions));
    buffer_append_byte(&actions, '\0');
    ck_assert_str_eq(actions.data, expected);
    buffer_free(&actions);
    stats_copy_free(&copy);
    config_release(config);
}

static const Relation table = {.schema = "s", .name = "t"}, odd_table = {.schema = "s", .name = "It's"};

/* A page of a large listing that reads only `need`. */
static PageReport page_of(const Need *need, bool is_stale)
{
    return (PageReport){is_stale ? OUTCOME_COLD : OUTCOME_KEYSET,
                        .table = need->relation,
                        .statement = bytes_of("page"),
                        .offset = 25,
                        .stale = is_stale,
                        .is_planned = true,
                        .is_large = true,
                        .needs = need,
                        .need_count = 1,
                        .needs_version = need->is_watched};
}

START_TEST(advice_ends_when_the_rule_follows_it)
{
    const struct {
        PageReport report;
        const char *before, *advice, *after;
    } cases[] = {
        {{OUTCOME_PASSED, REASON_ORDER_NOT_UNIQUE, .table = &table},
         "",
         "tiebreak = on;",
         "[table t]\ntiebreak = on"},
        {{OUTCOME_PASSED, REASON_NO_ORDER_BY, .table = &table},
         "",
         "unordered = primary_key;",
         "[role app]\nunordered = primary_key"},
        {{OUTCOME_COLD, .table = &table, .unshared = true},
         "[defaults]\nscope = connection",
         "scope = shared;",
         "[defaults]\nscope = shared"},
        {page_of(&(Need){.relation = &table}, true), "", "pgkeyset watch s.t;",
         "[table s.t in shop]\nconsistency = keyset"},
        {page_of(&(Need){&table, .is_watched = true}, true), "", "consistency = keyset;",
         "[table s.t]\nconsistency = keyset"},
        {page_of(&(Need){.relation = &odd_table}, true), "", "pgkeyset watch 's.\"It'\\''s\"';",
         "[table *]\nmode = off"},
        {{OUTCOME_PASSED, REASON_OBSERVED, .table = &table, .rows_not_read = 1},
         "[table t]\nmode = observe",
         "mode = rewrite;",
         ""},
        {{OUTCOME_PASSED, REASON_VERIFIED, .table = &table, .verification = VERIFIED_EQUAL},
         "[table t]\nmode = verify",
         "mode = rewrite;",
         ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Stats *stats = stats_new();
        record(stats, 5, cases[i].report);
        assert_advice(stats, cases[i].before, cases[i].advice);
        assert_advice(stats, cases[i].after, "");
        stats_free(stats);
    }
}
END_TEST

START_TEST(advice_ends_when_the_pages_get_better)
{
    Stats *stats = stats_new();
    Need need = {.relation = &table};
    PageReport sorting = page_of(&need, false);
    sorting.statement_id = 2;
    sorting.index = "total DESC, id";
    record(stats, 4, page_of(&need, true));
    assert_advice(stats, "", "");
    record(stats, 10000, page_of(&need, true));
    record(stats, 2, sorting);
    assert_advice(stats, "", "CREATE INDEX CONCURRENTLY ON s.t (total DESC, id);pgkeyset watch s.t;");
    record(stats, 600, page_of(&need, false));
    assert_advice(stats, "", "CREATE INDEX CONCURRENTLY ON s.t (total DESC, id);");
    sorting.index = NULL;
    record(stats, 1, sorting);
    assert_advice(stats, "", "");
    stats_free(stats);
}
END_TEST

START_TEST(time_spared_goes_by_the_quickest_page_that_skipped_rows)
{
    Stats *stats = stats_new();
    Bytes text = bytes_of("page");
    record(stats, 1, (PageReport){OUTCOME_KEYSET, .statement = text, .rows_not_read = 9000, .latency_us = 1});
    record(stats, 1,
           (PageReport){OUTCOME_COLD, .statement = text, .offset = 2000, .latency_us = 9000,
                        .reading_us = 4000});
    record(stats, 1,
           (PageReport){OUTCOME_COLD, .statement = text, .offset = 2000, .latency_us = 90000,
                        .reading_us = 90000});
    record(stats, 1,
           (PageReport){OUTCOME_KEYSET, .statement = text, .rows_not_read = 9000, .latency_us = 500});
    record(stats, 1, (PageReport){OUTCOME_KEYSET, .statement = text, .rows_not_read = 25, .latency_us = 500});
    StatsCopy copy = copy_all(stats);
    ck_assert_uint_eq(copy.total.spared_us, 2 * 9000 - 500);
    ck_assert_uint_eq(copy.logins[0].tally.spared_us, copy.total.spared_us);
    ck_assert_uint_eq(copy.queries[0].slow.total_us, 99000);
    stats_copy_free(&copy);
    stats_free(stats);
}
END_TEST

START_TEST(empty_lists_may_be_null)
{
    char error[CONFIG_MAX_ERROR];
    Config *config = config_load(&(ConfigSource){0}, error);
    Buffer out = {0};
    advice_write_rules(&out, &(StatsCopy){0}, config);
    buffer_append_byte(&out, '\0');
    ck_assert_ptr_nonnull(strstr(out.data, "There are none."));
    ck_assert(needs_are_met(NULL, 0));
    buffer_free(&out);
    config_release(config);
}
END_TEST

SUITE("stats", pages_counts_and_observed_gains_are_kept_apart,
      the_least_recently_used_are_forgotten_and_totals_stay_whole, a_long_statement_keeps_both_ends,
      time_spared_goes_by_the_quickest_page_that_skipped_rows, advice_ends_when_the_rule_follows_it,
      advice_ends_when_the_pages_get_better, empty_lists_may_be_null)
