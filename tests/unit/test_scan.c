#include "parser/amount.h"
#include "tests/unit/suites.h"

static Scan scan;

static const Scan *scanned(const char *sql)
{
    scan_read(&scan, bytes_of(sql));
    return &scan;
}

/* The tokens of `sql`, with a bar after each. */
static void assert_cut(const char *sql, const char *expected)
{
    const Tokens *tokens = &scanned(sql)->tokens;
    Buffer cut = {0};
    for (uint32_t i = 0; i < tokens->count; i++) {
        buffer_append(&cut, token_text(tokens, i));
        buffer_append_byte(&cut, '|');
    }
    buffer_append_byte(&cut, '\0');
    ck_assert_str_eq(cut.data, expected);
    buffer_free(&cut);
}

START_TEST(text_is_cut_as_postgresql_cuts_it)
{
    assert_cut("a.b::c[1],$12;", "a|.|b|::|c|[|1|]|,|$12|;|");
    assert_cut("'it''s' \"a\"\"b\" 'a\\' E'a\\'b' U&'x' U&\"y\"",
               "'it''s'|\"a\"\"b\"|'a\\'|E'a\\'b'|U&'x'|U&\"y\"|");
    assert_cut("$$a$b$$ $t$ $$ $t$ a$b$", "$$a$b$$|$t$ $$ $t$|a$b$|");
    assert_cut("E'a' -- x\n '\\'b' 'c'", "E'a' -- x\n '\\'b'|'c'|");
    assert_cut("1.5e-3 .5 0x1F 1_000 1-2", "1.5e-3|.5|0x1F|1_000|1|-|2|");
    assert_cut("a/* b /* c */ d */<=--e\rf+/**/é", "a|<=|f|+|é|");
}

START_TEST(an_unended_quote_or_comment_is_refused)
{
    static const char *const endings[] = {"'a", "\"a", "E'a\\'", "$x$a$y$", "/* /* */", "$"};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        Buffer sql = {0};
        buffer_printf(&sql, "SELECT 1 OFFSET 1 %s%c", endings[i], '\0');
        ck_assert_int_eq(scanned(sql.data)->refusal, REASON_UNPARSEABLE);
        buffer_free(&sql);
    }
}

START_TEST(only_keywords_make_a_page)
{
    ck_assert(scanned("select a from t offset 1")->may_be_page);
    ck_assert(scanned("(SELECT a FROM t ORDER BY a FETCH FIRST ROW ONLY);")->may_be_page);
    ck_assert(!scanned("SELECT a FROM t LIMIT 1")->may_be_page);
    ck_assert(
        !scanned("SELECT t.offset, a AS offset, 'offset', \"offset\" /* offset */ FROM t")->may_be_page);
    ck_assert(!scanned("INSERT INTO u SELECT a FROM t ORDER BY a OFFSET 1")->may_be_page);
    ck_assert_int_eq(scanned("BEGIN; SELECT a FROM t OFFSET 1")->refusal, REASON_SEVERAL_STATEMENTS);
    ck_assert(!scan_is_worthwhile(bytes_of("SELECT count(*) FROM orders"), false));
    ck_assert(scan_is_worthwhile(bytes_of("SELECT COUNT(*) FROM t"), true));
    ck_assert(!scan_is_worthwhile(bytes_of("SELECT account_id, country FROM accounts"), true));
}

START_TEST(the_pages_of_a_walk_have_one_text_id)
{
    Digest first = scanned("SELECT a FROM t WHERE b = 1 ORDER BY a LIMIT 25 OFFSET '50'")->text_id;
    ck_assert(digest_equal(first,
                           scanned("SELECT a FROM t WHERE b = 1 ORDER BY a LIMIT 7 OFFSET '1000'")->text_id));
    ck_assert_int_eq(scan.holes[1].value, 1000);
    ck_assert(!digest_equal(first,
                            scanned("SELECT a FROM t WHERE b = 2 ORDER BY a LIMIT 25 OFFSET '50'")->text_id));
    first = scanned("SELECT (SELECT a FROM t LIMIT 1), 5 OFFSET 1")->text_id;
    ck_assert(!digest_equal(first, scanned("SELECT (SELECT a FROM t LIMIT 1), 6 OFFSET 1")->text_id));
}

START_TEST(normalized_text_holds_no_literal_and_no_comment)
{
    scanned("SELECT 'secret', $$secret$$ /* secret */ FROM t WHERE a=1.5 OFFSET $1");
    ck_assert(bytes_are(buffer_bytes(&scan.normalized), "SELECT ?, ? FROM t WHERE a=? OFFSET $1"));
}

START_TEST(clock_words_are_found_whole)
{
    ck_assert(scan_names_clock(bytes_of("NOW")));
    ck_assert(scan_names_clock(bytes_of("[yesterday 10:00,)")));
    ck_assert(!scan_names_clock(bytes_of("unknown")));
    ck_assert(!scan_names_clock(bytes_of("%today%")));
    ck_assert(!scan_names_clock(bytes_of("yesterdays")));
    ck_assert(scan_reads_as_clock(bytes_of("%today%")));
    ck_assert(scan_reads_as_clock(bytes_of("{n\\o\"w\"}")));
    ck_assert(!scan_reads_as_clock(bytes_of("no w")));
}

static Reason refusal_of_chain(const char *piece, size_t count)
{
    Buffer sql = {0};
    buffer_append_text(&sql, "SELECT 1 WHERE a IN (1");
    for (size_t i = 0; i < count; i++)
        buffer_append_text(&sql, piece);
    buffer_printf(&sql, ") OFFSET 1%c", '\0');
    Reason refusal = scanned(sql.data)->refusal;
    buffer_free(&sql);
    return refusal;
}

START_TEST(depth_and_width_are_bounded)
{
    static const char *const deep[] = {"+1", "::int", " IS NULL", " UNION SELECT 1, 2",
                                       " + CASE WHEN a OR b THEN 1 END"};
    for (size_t i = 0; i < COUNT_OF(deep); i++)
        ck_assert_int_eq(refusal_of_chain(deep[i], 1000), REASON_TOO_COMPLEX);
    ck_assert_int_eq(refusal_of_chain(", 1", 10000), REASON_NONE);
    ck_assert_int_eq(refusal_of_chain(" OR (a = 1 AND b = 2)", 2000), REASON_NONE);
    ck_assert_int_eq(refusal_of_chain(",1", 20000), REASON_TOO_COMPLEX);
    ck_assert_int_eq(refusal_of_chain(",+-+-+-+-1", 4000), REASON_TOO_COMPLEX);
}

static bool parameter_is_seven(const void *context, size_t index, Number *number)
{
    (void)context;
    *number = (Number){7, WIDTH_INT2};
    return index == 0;
}

enum {
    UNKNOWN = -2,
};

static int64_t offset_of(const char *expression)
{
    Buffer sql = {0};
    buffer_printf(&sql, "SELECT a FROM t ORDER BY a OFFSET %s%c", expression, '\0');
    Page *page = page_read(scanned(sql.data));
    int64_t value = UNKNOWN;
    if (page->refusal ||
        !amount_evaluate(page->offset, &(AmountInputs){page->holes, parameter_is_seven, NULL}, &value))
        value = UNKNOWN;
    cached_release(page);
    buffer_free(&sql);
    return value;
}

START_TEST(an_amount_is_known_only_where_the_server_must_agree)
{
    static const struct {
        const char *expression;
        int64_t value;
    } cases[] = {{"($1 - 1) * 25", 150},
                 {"7 / 2", 3},
                 {"'12'::int8 + CAST(1 AS smallint)", 13},
                 {"3000000000 * 2", 6000000000},
                 {"NULL", AMOUNT_NULL},
                 {"7::numeric / 2", UNKNOWN},
                 {"2147483647 + 1", UNKNOWN},
                 {"$1 * '10000'", UNKNOWN},
                 {"40000::int2", UNKNOWN},
                 {"1 - 2", UNKNOWN},
                 {"-1", UNKNOWN},
                 {"1 / 0", UNKNOWN},
                 {"1.5", UNKNOWN},
                 {"$2", UNKNOWN},
                 {"abs(1)", UNKNOWN},
                 {"1::mine.int8", UNKNOWN}};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(offset_of(cases[i].expression) == cases[i].value, "%s", cases[i].expression);
}

SUITE("scan", text_is_cut_as_postgresql_cuts_it, an_unended_quote_or_comment_is_refused,
      only_keywords_make_a_page, the_pages_of_a_walk_have_one_text_id,
      normalized_text_holds_no_literal_and_no_comment, clock_words_are_found_whole,
      depth_and_width_are_bounded, an_amount_is_known_only_where_the_server_must_agree)
