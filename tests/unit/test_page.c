#include "parser/page.h"
#include "tests/unit/suites.h"

static Scan scan;
static Page *page;

static const Page *read_page(const char *sql)
{
    cached_release(page);
    scan_read(&scan, bytes_of(sql));
    ck_assert_int_eq(scan.refusal, REASON_NONE);
    page = page_read(&scan);
    ck_assert_ptr_nonnull(page);
    return page;
}

static void assert_span(Span span, const char *expected)
{
    Bytes text = tokens_text(&page->tokens, span);
    ck_assert_msg(bytes_are(text, expected), "%.*s is not %s", (int)text.size, text.data, expected);
}

START_TEST(clauses_are_spans_of_the_clients_text)
{
    const Select *select =
        read_page("WITH w AS (SELECT 1 FROM u) SELECT DISTINCT a IS DISTINCT FROM b AS x, f(c, d) y "
                  "FROM t /* c */ , w WHERE (a OR b) IS NULL -- c\n GROUP BY 1, c "
                  "HAVING mode() WITHIN GROUP (ORDER BY a) ORDER BY c + 1 DESC NULLS LAST, 2 "
                  "OFFSET 5 LIMIT 2;")
            ->select;
    assert_span(select->clauses.with, "WITH w AS (SELECT 1 FROM u)");
    assert_span(select->targets.items[0].expr.span, "a IS DISTINCT FROM b");
    assert_span(select->targets.items[1].expr.span, "f(c, d)");
    assert_span(select->clauses.from, "t /* c */ , w");
    assert_span(select->clauses.where, "(a OR b) IS NULL");
    assert_span(select->clauses.group, "1, c");
    assert_span(select->clauses.having, "mode() WITHIN GROUP (ORDER BY a)");
    assert_span(select->order.items[0].expr.span, "c + 1");
    assert_span(select->clauses.limits, "OFFSET 5 LIMIT 2");
    ck_assert(select->distinct && select->order.items[0].descending && !select->order.items[0].nulls_first);
}

START_TEST(output_columns_get_postgresqls_names)
{
    static const char *const names[] = {"a",    "B", "lower",    "c", "int4",
                                        "case", "d", "coalesce", "e", "?column?"};
    const Select *select =
        read_page("SELECT t.A, 1 \"B\", lower(a), c::text, 1::int, CASE WHEN a THEN 1 END, "
                  "(SELECT d), COALESCE(a), (a).e, a + 1 FROM t ORDER BY 1 OFFSET 1")
            ->select;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        ck_assert_str_eq(select->targets.items[i].name, names[i]);
}

START_TEST(the_page_is_found_wherever_it_stands)
{
    static const struct {
        const char *sql;
        PageKind kind;
    } cases[] = {
        {"(SELECT a FROM t ORDER BY a) OFFSET 1", PAGE_TOP},
        {"SELECT * FROM (SELECT a FROM t ORDER BY a) s OFFSET 1", PAGE_TOP},
        {"WITH s AS (SELECT a FROM t ORDER BY a) SELECT s.* FROM s OFFSET 1", PAGE_TOP},
        {"SELECT a FROM t, (SELECT b FROM u ORDER BY b LIMIT 1) s ORDER BY a OFFSET 1", PAGE_TOP},
        {"SELECT a AS b FROM (SELECT a FROM t ORDER BY a) s OFFSET 1", PAGE_NESTED},
        {"SELECT * FROM u JOIN (SELECT a FROM t ORDER BY a OFFSET 1) s ON true ORDER BY b LIMIT 9",
         PAGE_NESTED},
        {"WITH s AS (SELECT a FROM t ORDER BY a OFFSET 1) SELECT count(*) FROM s", PAGE_NESTED},
        {"SELECT f((SELECT json_agg(s) FROM (SELECT a FROM t ORDER BY a OFFSET 1) s))", PAGE_NESTED},
        {"SELECT * FROM u WHERE b AND c = ANY (ARRAY(SELECT a FROM t ORDER BY a LIMIT 1))", PAGE_NESTED},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(read_page(cases[i].sql)->kind == cases[i].kind, "%s", cases[i].sql);
        assert_span(page->select->clauses.order, "a");
    }
    ck_assert_int_eq(read_page("SELECT count(1) FROM t")->kind, PAGE_COUNT);
    ck_assert_int_eq(read_page("SELECT (SELECT a FROM t ORDER BY a LIMIT 1) FROM u")->kind, PAGE_NONE);
}

static bool is_listed(const char *relation)
{
    for (size_t i = 0; i < page->relations.count; i++) {
        if (text_equal(page->relations.items[i].name, relation))
            return page->relations.items[i].in_listing;
    }
    ck_abort_msg("%s is not mentioned", relation);
    return false;
}

START_TEST(the_listing_holds_what_decides_its_rows)
{
    read_page("WITH t AS (SELECT * FROM t), idle AS (SELECT FROM unread) "
              "SELECT (SELECT x FROM shown), (SELECT x FROM sorted) AS s FROM t "
              "LEFT JOIN LATERAL (SELECT e FROM embedded LIMIT $1) a ON true "
              "LEFT JOIN LATERAL (SELECT f FROM feeding) b ON true "
              "LEFT JOIN LATERAL (SELECT g FROM tested WHERE g = b.f) c ON true "
              "LEFT JOIN LATERAL (SELECT h FROM merged) d ON true JOIN u USING (h) "
              "WHERE g > 1 ORDER BY s OFFSET 1");
    ck_assert_int_eq(page->refusal, REASON_NONE);
    ck_assert(is_listed("t") && is_listed("sorted") && is_listed("tested") && is_listed("feeding") &&
              is_listed("merged"));
    ck_assert(!is_listed("unread") && !is_listed("shown") && !is_listed("embedded"));
}

START_TEST(a_limit_in_the_listing_counts_only_if_it_cannot_choose_rows)
{
    static const struct {
        const char *filter;
        Reason refusal;
    } cases[] = {{"EXISTS (SELECT FROM u LIMIT 1)", REASON_NONE},
                 {"(SELECT b FROM u WHERE c AND u.b = t.a LIMIT 1) IS NOT NULL", REASON_NONE},
                 {"(SELECT c FROM u WHERE u.b = t.a LIMIT 1) IS NOT NULL", REASON_UNSTABLE_LISTING},
                 {"(SELECT a FROM u WHERE u.b = t.a LIMIT 1) IS NOT NULL", REASON_UNSTABLE_LISTING},
                 {"(SELECT b FROM u WHERE c OR u.b = t.a LIMIT 1) IS NOT NULL", REASON_UNSTABLE_LISTING},
                 {"EXISTS (SELECT FROM (SELECT b FROM u LIMIT 1) s WHERE b = a)", REASON_UNSTABLE_LISTING},
                 {"a IN (SELECT DISTINCT ON (c) b FROM u)", REASON_UNSTABLE_LISTING}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Buffer sql = {0};
        buffer_printf(&sql, "SELECT a FROM t WHERE %s ORDER BY a OFFSET 1%c", cases[i].filter, '\0');
        ck_assert_msg(read_page(sql.data)->refusal == cases[i].refusal, "%s", cases[i].filter);
        buffer_free(&sql);
    }
}

START_TEST(a_cached_page_fits_only_while_other_limits_are_the_same)
{
    read_page("SELECT (SELECT b FROM u LIMIT 1) FROM t ORDER BY a LIMIT 5 OFFSET 5");
    scan_read(&scan, bytes_of("SELECT (SELECT b FROM u LIMIT 1) FROM t ORDER BY a LIMIT 6 OFFSET 10"));
    ck_assert(page_fits(page, &scan));
    scan_read(&scan, bytes_of("SELECT (SELECT b FROM u LIMIT 2) FROM t ORDER BY a LIMIT 5 OFFSET 5"));
    ck_assert(!page_fits(page, &scan));
}

START_TEST(ctes_that_double_at_each_step_are_refused_quickly)
{
    Buffer sql = {0};
    buffer_append_text(&sql, "WITH c0 AS (SELECT a FROM t)");
    for (int i = 1; i <= 60; i++)
        buffer_printf(&sql, ", c%d AS (SELECT x.a FROM c%d x, c%d y)", i, i - 1, i - 1);
    buffer_printf(&sql, " SELECT a FROM c60 ORDER BY a OFFSET 1%c", '\0');
    ck_assert_int_eq(read_page(sql.data)->refusal, REASON_TOO_COMPLEX);
    buffer_free(&sql);
}

SUITE("page", clauses_are_spans_of_the_clients_text, output_columns_get_postgresqls_names,
      the_page_is_found_wherever_it_stands, the_listing_holds_what_decides_its_rows,
      a_limit_in_the_listing_counts_only_if_it_cannot_choose_rows,
      a_cached_page_fits_only_while_other_limits_are_the_same,
      ctes_that_double_at_each_step_are_refused_quickly)
