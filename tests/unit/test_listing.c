/* Proofs and the SQL that is written, against a catalog in which every table is alike. */
#include <stdio.h>

#include "rewrite/listing/failures.h"
#include "rewrite/listing/hazards.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"
#include "rewrite/statement/splice.h"
#include "tests/unit/suites.h"

/* (id int PRIMARY KEY, k int NOT NULL, n int, u int UNIQUE), with indexes on (k, id DESC) and (n, id), as
 * catalog.sql describes it: a kind, flags, and three texts. */
static const char *const table_rows[][5] = {
    {"column", "ttf", "1 23 0", "id", "int4"}, {"column", "ttf", "2 23 0", "k", "int4"},
    {"column", "ftf", "3 23 0", "n", "int4"},  {"column", "ftf", "4 23 0", "u", "int4"},
    {"index", "tftf", "1", "0", ""},           {"index", "fftf", "4", "0", ""},
    {"index", "ffff", "2 1", "0 3", ""},       {"index", "ffff", "3 1", "0 0", ""}};

/* A table named `mixed` also has (s text, f float8, d numeric, v int VIRTUAL, c text COLLATE loose). */
static const char *const mixed_rows[][5] = {{"column", "ft", "5 25 100", "s", "text"},
                                            {"column", "ft", "6 701 0", "f", "float8"},
                                            {"column", "ft", "7 1700 0", "d", "numeric"},
                                            {"column", "ftfft", "8 23 0", "v", "int4"},
                                            {"column", "ff", "9 25 20001", "c", "text"}};

static Listing *listing;

static void add_row(Buffer *rows, size_t number, const char *const texts[5])
{
    Buffer row = {0}, digits = {0};
    buffer_printf(&digits, "%zu", number);
    row_append(&row, bytes_of(texts[0]));
    row_append(&row, buffer_bytes(&digits));
    for (size_t i = 1; i < 5; i++)
        row_append(&row, bytes_of(texts[i]));
    row_append(rows, buffer_bytes(&row));
    buffer_free(&row);
    buffer_free(&digits);
}

static Facts *facts_of(const Page *page)
{
    Buffer rows = {0};
    for (size_t i = 0; i < page->relations.count; i++) {
        add_row(&rows, i, SQL_ARGUMENTS("relation", "ff", "r20000", "public", page->relations.items[i].name));
        add_row(&rows, 20000, SQL_ARGUMENTS("member", "tfff", "r", "", ""));
        for (size_t j = 0; j < COUNT_OF(table_rows); j++)
            add_row(&rows, i, table_rows[j]);
        for (size_t j = 0; text_equal(page->relations.items[i].name, "mixed") && j < COUNT_OF(mixed_rows);
             j++)
            add_row(&rows, i, mixed_rows[j]);
    }
    for (size_t i = 0; i < page->functions.count; i++) {
        const char *name = page->functions.items[i].name;
        add_row(&rows, i,
                SQL_ARGUMENTS("function", strcmp(name, "count") == 0 ? "ttft" : "ttff", "i", name, ""));
    }
    for (size_t i = 0; i < page->types.count; i++)
        add_row(&rows, i,
                SQL_ARGUMENTS("target", "tff", "type",
                              text_equal(page->types.items[i].name, "text") ? "25" : "23", ""));
    Facts *facts = facts_read(page, buffer_bytes(&rows), 0);
    buffer_free(&rows);
    return facts;
}

static Reason study(const char *select)
{
    char error[CONFIG_MAX_ERROR];
    Buffer sql = {0};
    Scan scan = {0};
    buffer_printf(&sql, "%s LIMIT 1 OFFSET 1", select);
    scan_read(&scan, buffer_bytes(&sql));
    Page *page = page_read(&scan);
    ck_assert_msg(page->refusal == REASON_NONE, "%s", select);
    Facts *facts = facts_of(page);
    Config *config = config_parse(&(ConfigSource){.file = "empty.ini"}, bytes_of(""), error);
    cached_release(listing);
    listing = listing_new(page, facts, (Signature){0}, (ConfigView){config, "", ""});
    config_release(config);
    cached_release(facts);
    cached_release(page);
    scan_free(&scan);
    buffer_free(&sql);
    return listing->refusal;
}

START_TEST(unique_orderings_are_proven)
{
    static const char *const unique[] = {
        "SELECT * FROM t ORDER BY n, id",
        "SELECT * FROM t WHERE u > 0 ORDER BY u",
        "SELECT * FROM t JOIN s ON s.u = t.n ORDER BY t.id",
        "SELECT * FROM t LEFT JOIN s ON s.id = t.n LEFT JOIN r ON r.id = s.n ORDER BY t.id",
        "SELECT * FROM s RIGHT JOIN t ON s.k = t.k ORDER BY t.id, s.id",
        "SELECT * FROM t, LATERAL (SELECT count(*) FROM s WHERE s.k = t.k) c ORDER BY id",
        "SELECT * FROM t, LATERAL (SELECT 1 FROM (SELECT * FROM s WHERE s.id = t.k) a) b ORDER BY id",
        "SELECT * FROM t JOIN (SELECT k FROM s GROUP BY k) g USING (k) ORDER BY id",
        "SELECT k, n FROM t WHERE n = 1 GROUP BY k, n ORDER BY k",
        "SELECT DISTINCT t.* FROM t JOIN s ON s.k = t.k ORDER BY t.id",
    };
    for (size_t i = 0; i < COUNT_OF(unique); i++)
        ck_assert_msg(study(unique[i]) == REASON_NONE && !listing->may_tie, "%s", unique[i]);
}

START_TEST(orderings_that_can_tie_are_not)
{
    static const char *const tied[] = {
        "SELECT * FROM t ORDER BY u",
        "SELECT k AS id FROM t ORDER BY id",
        "SELECT * FROM t ORDER BY abs(id)",
        "SELECT * FROM t WHERE u = NULL ORDER BY u",
        "SELECT * FROM t WHERE id = 1 OR k = 1 ORDER BY k",
        "SELECT * FROM t JOIN s ON s.k = t.id ORDER BY t.id",
        "SELECT * FROM t LEFT JOIN s ON s.id = t.id ORDER BY s.id",
        "SELECT * FROM t LEFT JOIN s ON t.id = 1 AND s.id = 1 ORDER BY t.k",
        "SELECT * FROM t LEFT JOIN s ON t.u > 0 AND s.id = 1 ORDER BY t.u",
        "SELECT k FROM t GROUP BY k, n ORDER BY k",
        "SELECT DISTINCT t.id, s.n FROM t JOIN s ON s.k = t.k ORDER BY t.id",
    };
    for (size_t i = 0; i < COUNT_OF(tied); i++)
        ck_assert_msg(study(tied[i]) == REASON_NONE && listing->may_tie, "%s", tied[i]);
    /* It may add rows, and yet what it reads is not part of the listing. */
    ck_assert(study("SELECT * FROM t LEFT JOIN LATERAL (SELECT count(*) OVER () FROM s) c ON true "
                    "ORDER BY id") == REASON_ORDER_NOT_UNIQUE);
}

START_TEST(constants_repeats_and_what_follows_a_unique_key_are_no_keys)
{
    study("SELECT * FROM t WHERE k = 1 ORDER BY k, n, n DESC, id, u");
    ck_assert_uint_eq(listing->keys.count, 2);
    ck_assert_str_eq(listing->keys.items[0].sql, "\"t\".\"n\"");
    ck_assert_str_eq(listing->keys.items[1].sql, "\"t\".\"id\"");
}

typedef struct {
    Arena arena;
    bool keys, filter, outputs;
} Failures;

static void find_failures(void *context)
{
    Failures *failures = context;
    size_t effort = FRAME_MAX_EFFORT;
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){.file = "empty.ini"}, bytes_of(""), error);
    Setting setting = {.arena = &failures->arena,
                       .page = listing->page,
                       .facts = listing->facts,
                       .config = {config, "", ""},
                       .effort = &effort};
    const Frame *frame = frame_new(&setting, listing->page->select, NULL);
    Ordering ordering;
    ck_assert_int_eq(ordering_read(&ordering, frame), REASON_NONE);
    failures->keys = hazards_keys_may_fail(&ordering);
    failures->filter = failures_in_filter(frame);
    failures->outputs = failures_in_outputs(frame);
    config_release(config);
}

static Failures failures_of(const char *select)
{
    Failures failures = {0};
    study(select);
    ck_assert(arena_try(&failures.arena, find_failures, &failures));
    arena_free(&failures.arena);
    return failures;
}

static void assert_may_fail(const char *expression, bool expected)
{
    char sql[512];
    (void)snprintf(sql, sizeof sql, "SELECT %s FROM mixed WHERE (%s) IS NOT NULL ORDER BY 1, id", expression,
                   expression);
    Failures failures = failures_of(sql);
    ck_assert_msg(failures.keys == expected && failures.filter == expected && failures.outputs == expected,
                  "%s", expression);
}

START_TEST(only_listed_expressions_cannot_fail)
{
    static const char *const safe[] = {"k",
                                       "k < d OR NOT n IS NULL",
                                       "k IN (1, 2, n)",
                                       "f BETWEEN 1 AND k",
                                       "s LIKE 'a%'",
                                       "coalesce(n, 0)",
                                       "CASE s WHEN 'a' THEN 1 WHEN 'b' THEN k END",
                                       "lower(s::text)",
                                       "k = ANY ('{1}')",
                                       "k = '1'::int"};
    static const char *const unsafe[] = {"v",
                                         "k + 1",
                                         "s::int",
                                         "f < d",
                                         "s LIKE 'a\\'",
                                         "s LIKE s",
                                         "c LIKE 'a'",
                                         "coalesce(n, 1 / k)",
                                         "CASE WHEN 1 / k > 0 THEN 1 END",
                                         "CASE k WHEN 1 THEN 1 WHEN 2 THEN v END",
                                         "sqrt(k)",
                                         "(SELECT k FROM t)"};
    for (size_t i = 0; i < COUNT_OF(safe); i++)
        assert_may_fail(safe[i], false);
    for (size_t i = 0; i < COUNT_OF(unsafe); i++)
        assert_may_fail(unsafe[i], true);
}

START_TEST(failures_are_followed_into_joins_and_subqueries)
{
    ck_assert(
        !failures_of("SELECT 1 FROM t JOIN s USING (id) WHERE t.k IN (SELECT k FROM r) ORDER BY id").filter);
    ck_assert(failures_of("SELECT 1 FROM t JOIN s ON s.id = t.id AND 1 / s.k > 0 ORDER BY t.id").filter);
    ck_assert(failures_of("SELECT 1 FROM t WHERE EXISTS (SELECT FROM s WHERE 1 / k > 0) ORDER BY id").filter);
    ck_assert(failures_of("SELECT 1 FROM (SELECT * FROM t WHERE 1 / k > 0) q ORDER BY id").filter);
    ck_assert(!failures_of("SELECT 1 FROM (SELECT id, k AS x FROM t) q ORDER BY x, id").keys);
    ck_assert(failures_of("SELECT 1 FROM (SELECT id, 1 / k AS x FROM t) q ORDER BY x, id").keys);
    ck_assert(failures_of("SELECT * FROM mixed ORDER BY id").outputs);
}

static void remove_all(char *text, const char *part)
{
    for (char *at; (at = strstr(text, part));)
        memmove(at, at + strlen(part), strlen(at + strlen(part)) + 1);
}

/* `key` has a letter for each value: v, or n for NULL. The page is compared without quotes, qualifiers and
 * guard. */
static void assert_page(const char *select, const char *key, Plan plan, const char *expected)
{
    ck_assert_int_eq(study(select), REASON_NONE);
    Buffer start = {0}, sql = {0};
    for (; *key; key++)
        buffer_append_u32(&start, *key == 'n' ? UINT32_MAX : 0);
    plan.start = buffer_bytes(&start);
    plan.limit = 5;
    splice_page(&sql, listing, &plan, &(Guard){.is_waived = true});
    buffer_append_byte(&sql, '\0');
    *strstr(sql.data, ") pgkeyset_page") = '\0';
    for (char *at; (at = strstr(sql.data, "OPERATOR("));) {
        *strchr(at, ')') = '"';
        memset(at, '"', strlen("OPERATOR(pg_catalog."));
    }
    remove_all(sql.data, "\"");
    ck_assert_str_eq(sql.data + strlen("SELECT * FROM ("), expected);
    buffer_free(&start);
    buffer_free(&sql);
}

START_TEST(one_direction_is_one_row_comparison)
{
    assert_page("SELECT u FROM t WHERE u OR k ORDER BY n DESC, id DESC", "vv", (Plan){.skip = 2},
                "SELECT u FROM t WHERE (u OR k) AND (t.n, t.id) < ($3, $4) ORDER BY t.n DESC, t.id DESC "
                "LIMIT 5 OFFSET 2");
}

START_TEST(mixed_directions_are_a_branch_each)
{
    assert_page("SELECT u FROM t ORDER BY k, id DESC", "vv", (Plan){.skip = 2},
                "(SELECT u FROM t WHERE t.k = ANY (ARRAY[$3]) AND (t.id) < ($4) ORDER BY t.k, t.id DESC "
                "LIMIT 7) UNION ALL "
                "(SELECT u FROM t WHERE (t.k) > ($3) ORDER BY t.k, t.id DESC LIMIT 7) LIMIT 5 OFFSET 2");
}

START_TEST(each_branch_places_nulls_as_the_index_does)
{
    assert_page("SELECT u FROM t ORDER BY n NULLS FIRST, id NULLS FIRST", "nv", (Plan){0},
                "(SELECT u FROM t WHERE t.n IS NULL AND (t.id) > ($4) ORDER BY t.n, t.id LIMIT 5) UNION ALL "
                "(SELECT u FROM t WHERE t.n IS NOT NULL ORDER BY t.n, t.id LIMIT 5) LIMIT 5");
    assert_page("SELECT u FROM t ORDER BY n NULLS FIRST, id NULLS FIRST", "", (Plan){0},
                "SELECT u FROM t ORDER BY t.n NULLS FIRST, t.id LIMIT 5");
}

START_TEST(without_an_index_the_table_is_read_once)
{
    assert_page(
        "SELECT u FROM t JOIN (SELECT 1) s ON true GROUP BY u HAVING u > 0 ORDER BY count(*) DESC, u DESC",
        "vv", (Plan){0},
        "SELECT u FROM t JOIN (SELECT 1) s ON true GROUP BY t.u HAVING (u > 0) AND ((count(*)), t.u) < ($3, "
        "$4) AND (count(*)) <= $3 ORDER BY (count(*)) DESC, t.u DESC LIMIT 5");
    assert_page("SELECT u FROM t ORDER BY -k DESC, id", "vv", (Plan){0},
                "SELECT u FROM t WHERE ((-k) = $3 AND (t.id) > ($4) OR ((-k)) < ($3)) ORDER BY (-k) DESC, "
                "t.id LIMIT 5");
}

START_TEST(going_back_reverses_the_ordering_and_restores_it)
{
    assert_page("SELECT u FROM t ORDER BY id", "v", (Plan){.columns = SHOW_KEYS_AND_ROWS, .backward = true},
                "SELECT * FROM (SELECT t.id, u FROM t WHERE (t.id) < ($3) ORDER BY t.id DESC LIMIT 5) "
                "pgkeyset_backward ORDER BY 1");
}

START_TEST(keys_that_the_client_selects_are_copied_above_the_limit)
{
    study("SELECT u, * FROM t ORDER BY k, id");
    Buffer sql = {0};
    splice_page(&sql, listing, &(Plan){.columns = SHOW_KEYS_AND_ROWS, .limit = 5},
                &(Guard){.is_waived = true});
    buffer_append_byte(&sql, '\0');
    ck_assert_ptr_nonnull(
        strstr(sql.data, "SELECT pgkeyset_3, pgkeyset_2, * FROM (SELECT u, * FROM t ORDER BY"));
    ck_assert_ptr_nonnull(strstr(sql.data, ") pgkeyset_page(pgkeyset_1,pgkeyset_2,pgkeyset_3) WHERE"));
    buffer_free(&sql);
}

START_TEST(the_bound_is_repeated_across_joins)
{
    assert_page(
        "SELECT 1 FROM t JOIN s ON s.id = t.id LEFT JOIN r ON r.u = s.id "
        "WHERE t.id IN (SELECT k FROM q) AND NOT EXISTS (SELECT FROM p WHERE p.k = t.id) ORDER BY t.id",
        "v", (Plan){0},
        "SELECT 1 FROM t JOIN s ON s.id = t.id LEFT JOIN r ON r.u >= $3 AND r.u = s.id "
        "WHERE (t.id) > ($3) AND s.id >= $3 AND (t.id IN (SELECT k FROM q WHERE q.k >= $3 ) AND NOT EXISTS "
        "(SELECT FROM p WHERE p.k >= $3 AND (p.k = t.id ) )) ORDER BY t.id LIMIT 5");
}

START_TEST(a_cte_with_another_reader_gets_no_repeated_bound)
{
    study("WITH c AS (SELECT t.id FROM t JOIN s USING (id)) SELECT id FROM c ORDER BY id");
    ck_assert_uint_eq(listing->equalities.count, 1);
    study("WITH c AS (SELECT t.id FROM t JOIN s USING (id)) SELECT id, (SELECT count(*) FROM c) FROM c ORDER "
          "BY id");
    ck_assert_uint_eq(listing->equalities.count, 0);
}

START_TEST(a_cold_jump_names_its_rows_from_the_index_alone)
{
    assert_page("SELECT * FROM t a LEFT JOIN s ON s.id = a.u ORDER BY a.n, a.id", "",
                (Plan){.skip = 9000, .skips_in_index = true},
                "SELECT * FROM t a LEFT JOIN s ON s.id = a.u WHERE (a.id) = ANY (SELECT a.id FROM t a "
                "ORDER BY a.n, a.id LIMIT 5 OFFSET 9000) ORDER BY a.n, a.id LIMIT 5");
    ck_assert(listing->skips_in_index);
    study("SELECT * FROM t WHERE u > 0 ORDER BY n, id");
    ck_assert(!listing->skips_in_index);
}

START_TEST(a_template_qualifies_operators_outside_strings)
{
    Buffer sql = {0};
    sql_expand(&sql, "a <= {0} -- c = d\n    AND b || ' = ' = -1", SQL_ARGUMENTS("x = y"));
    sql_quote_literal(&sql, bytes_of("'\\"));
    sql_quote_dotted(&sql, "a\"", "b");
    buffer_append_byte(&sql, '\0');
    ck_assert_str_eq(sql.data, "a OPERATOR(pg_catalog.<=) x = y AND b OPERATOR(pg_catalog.||) ' = ' "
                               "OPERATOR(pg_catalog.=) -1E'''\\\\'\"a\"\"\".\"b\"");
    buffer_free(&sql);
}

SUITE("listing", unique_orderings_are_proven, orderings_that_can_tie_are_not,
      only_listed_expressions_cannot_fail, failures_are_followed_into_joins_and_subqueries,
      constants_repeats_and_what_follows_a_unique_key_are_no_keys, one_direction_is_one_row_comparison,
      mixed_directions_are_a_branch_each, each_branch_places_nulls_as_the_index_does,
      without_an_index_the_table_is_read_once, going_back_reverses_the_ordering_and_restores_it,
      keys_that_the_client_selects_are_copied_above_the_limit, the_bound_is_repeated_across_joins,
      a_cte_with_another_reader_gets_no_repeated_bound, a_cold_jump_names_its_rows_from_the_index_alone,
      a_template_qualifies_operators_outside_strings)
