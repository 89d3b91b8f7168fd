/* From a statement's text to the SQL that would run in its place. An input is a byte of options, then text.
 *
 * Every relation has the same few columns. PostgreSQL's own scanner must agree on where the literals are, and
 * its parser must take whatever is spliced as one statement.
 */
#include <pg_query.h>
#include <stdio.h>
#include <stdlib.h>

#include <pg_query/pg_query.pb-c.h>

#include "parser/amount.h"
#include "rewrite/listing/key_types.h"
#include "rewrite/sql/row.h"
#include "rewrite/statement/groups.h"
#include "rewrite/statement/splice.h"
#include "tests/fuzz/fuzz.h"

enum {
    MAX_SPLICED = 64 * 1024, /* a longer one is written but not parsed again, for speed */
};

/* NOLINTNEXTLINE(readability-identifier-naming) */
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed);

static const char *const rules[] = {
    "[defaults]\nreuse_counts = on",
    "[defaults]\nconsistency = keyset\nrevisit = bounded\ntiebreak = on",
    "[defaults]\nunique_key = k, body\nreuse_counts = on",
    "[table t]\nordering = id\nordering = lower(body) DESC NULLS LAST, id\ntiebreak = on",
};

/* A row of rewrite/catalog/catalog.sql. */
static void add_fact(Buffer *rows, const char *kind, size_t number, const char *flags, const char *first,
                     const char *second, const char *third)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%zu", number);
    const char *values[] = {kind, digits, flags, first, second, third};
    Buffer row = {0};
    for (size_t i = 0; i < COUNT_OF(values); i++)
        row_append(&row, bytes_of(values[i]));
    row_append(rows, buffer_bytes(&row));
    buffer_free(&row);
}

static Facts *invent_facts(const Page *page)
{
    static const char *const aggregates[] = {"count", "sum", "max", "json_agg"};
    Buffer rows = {0};
    for (size_t i = 0; i < page->relations.count; i++) {
        const char *name = page->relations.items[i].name;
        add_fact(&rows, "relation", i, "ff", name[0] == 'v' ? "v20000" : "r20000", "public", name);
        add_fact(&rows, "column", i, "ttf", "1 23 0", "id", "int4");
        add_fact(&rows, "column", i, "ttf", "2 23 0", "k", "int4");
        add_fact(&rows, "column", i, "ftf", "3 25 100", "body", "text");
        add_fact(&rows, "column", i, "ftf", "4 1184 0", "at", "timestamptz");
        add_fact(&rows, "index", i, "tft", "1", "0", "");
        add_fact(&rows, "index", i, "fff", "2 1", "0 3", "");
        add_fact(&rows, "index", i, "fff", "4 1", "0 0", "");
        add_fact(&rows, "member", 20000, "tfff", "r", "", "");
    }
    for (size_t i = 0; i < page->functions.count; i++) {
        const char *name = page->functions.items[i].name;
        add_fact(&rows, "function", i,
                 text_is_one_of(name, aggregates, COUNT_OF(aggregates)) ? "ttft" : "ttff", "i", name, "");
    }
    Facts *facts = facts_read(page, buffer_bytes(&rows), 0);
    buffer_free(&rows);
    return facts;
}

static void check_literals_are_found(const Tokens *tokens)
{
    PgQueryScanResult result = pg_query_scan(tokens->text.data);
    PgQuery__ScanResult *scan =
        result.error ? NULL : pg_query__scan_result__unpack(NULL, result.pbuf.len, (void *)result.pbuf.data);
    for (size_t i = 0; scan && i < scan->n_tokens; i++) {
        const PgQuery__ScanToken *theirs = scan->tokens[i];
        if (theirs->token == PG_QUERY__TOKEN__SCONST)
            REQUIRE(tokens->items[tokens_locate(tokens, theirs->start + 1)].kind == TOKEN_STRING);
        else if (theirs->token == PG_QUERY__TOKEN__ICONST || theirs->token == PG_QUERY__TOKEN__FCONST)
            REQUIRE(tokens->items[tokens_locate(tokens, theirs->start)].kind == TOKEN_NUMBER);
    }
    pg_query__scan_result__free_unpacked(scan, NULL);
    pg_query_free_scan_result(result);
}

static void check_spliced(Buffer *sql)
{
    buffer_append_byte(sql, '\0');
    REQUIRE(!sql->failed && strlen(sql->data) + 1 == sql->size);
    if (sql->size <= MAX_SPLICED) {
        PgQuerySplitResult result = pg_query_split_with_parser(sql->data);
        if (result.error || result.n_stmts != 1)
            printf("%s\n%s\n", sql->data, result.error ? result.error->message : "several statements");
        REQUIRE(!result.error && result.n_stmts == 1);
        pg_query_free_split_result(result);
    }
    buffer_free(sql);
}

static void splice_route(const Listing *listing, const Evidence *evidence, const Trip *trip)
{
    Plan plan = route_choose(listing, trip).plan;
    Guard guard = {.evidence = evidence,
                   .catalog = true,
                   .state = trip->nearby,
                   .own_writes = true,
                   .shows_state = !trip->nearby && plan.columns != SHOW_ROWS};
    Buffer sql = {0};
    splice_page(&sql, listing, &plan, &guard);
    check_spliced(&sql);
}

/* A cold page, the next page, one between two cutoffs, and the previous page. */
static void splice_routes(const Listing *listing, const Evidence *evidence, unsigned null_keys)
{
    Buffer key = {0};
    for (size_t i = 0; i < listing->keys.count; i++) {
        if (listing->keys.items[i].nullable && (null_keys >> i % 3 & 1))
            buffer_append_u32(&key, UINT32_MAX);
        else
            row_append(&key, bytes_of("four"));
    }
    const Nearby nearby[] = {
        {.exists = true, .before = {.position = 4999, .key = key}, .after = {.position = NO_CUTOFF}},
        {.exists = true, .before = {.position = 4999, .key = key}, .after = {.position = 5024, .key = key}},
        {.exists = true, .before = {.position = NO_CUTOFF}, .after = {.position = 5025, .key = key}}};
    Trip trip = {.window = {.offset = 5000, .limit = 25},
                 .may_lay_landmarks = true,
                 .may_read_backward = true,
                 .carries_keys = listing->page->kind == PAGE_TOP,
                 .may_seek = true};
    splice_route(listing, evidence, &trip);
    for (size_t i = 0; i < COUNT_OF(nearby); i++) {
        trip.nearby = &nearby[i];
        splice_route(listing, evidence, &trip);
    }
    buffer_free(&key);
}

static void splice(Listing *listing, unsigned options)
{
    for (size_t i = 0; i < listing->keys.count; i++) {
        if (listing->keys.items[i].type == 0)
            listing->keys.items[i].type = TYPE_INT4;
    }
    REQUIRE(key_types_apply(listing, (Bytes){0}, false));
    if (listing->refusal != REASON_NONE)
        return;
    const Evidence *evidence = evidence_for(listing, options & 4);
    if (listing->page->kind != PAGE_COUNT) {
        splice_routes(listing, evidence, options >> 3);
        return;
    }
    Buffer sql = {0};
    if (listing->page->count_column > 0)
        groups_write(&sql, listing, &(Guard){.evidence = evidence, .catalog = true},
                     !(options & 8)              ? GROUPS_COUNTED
                     : !evidence->write_changes  ? GROUPS_SAME
                     : listing->linear_count > 0 ? GROUPS_SHIFTED
                                                 : GROUPS_UNTOUCHED,
                     options >> 4 & 3);
    else
        splice_count(
            &sql, listing,
            &(Guard){
                .evidence = evidence, .catalog = true, .state = options & 8, .shows_state = !(options & 8)});
    check_spliced(&sql);
}

static bool read_parameter(const void *context, size_t index, Number *number)
{
    (void)context;
    *number = (Number){(int64_t)index + 2, WIDTH_INT8};
    return true;
}

static void check_amount(const Amount *amount, const Page *page)
{
    int64_t value;
    if (amount_evaluate(amount, &(AmountInputs){.holes = page->holes, .parameter = read_parameter}, &value))
        REQUIRE(value >= AMOUNT_NULL);
}

static void plan(Page *page, unsigned options)
{
    static Oid types[PAGE_MAX_PARAMETERS];
    check_amount(page->limit, page);
    check_amount(page->offset, page);
    size_t count = page->parameter_count < COUNT_OF(types) ? page->parameter_count : COUNT_OF(types);
    for (size_t i = 0; i < count; i++)
        types[i] = TYPE_INT4;
    char error[CONFIG_MAX_ERROR];
    Config *config = config_parse(&(ConfigSource){0}, bytes_of(rules[options % COUNT_OF(rules)]), error);
    Facts *facts = invent_facts(page);
    REQUIRE(config && facts);
    Listing *listing = listing_new(page, facts, (Signature){types, count, 1}, (ConfigView){config, "", ""});
    REQUIRE(listing);
    if (listing->refusal == REASON_NONE)
        splice(listing, options);
    cached_release(listing);
    cached_release(facts);
    config_release(config);
}

/* Takes from the front up to the space that follows byte `at`. */
static Bytes take_words(Bytes *text, size_t at)
{
    const char *space = at < text->size ? memchr(text->data + at, ' ', text->size - at) : NULL;
    return bytes_take(text, space ? (size_t)(space - text->data) : text->size);
}

/* Replaces a few words of one input with some of another's. Changes of single bytes seldom parse. */
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed)
{
    Bytes host = {(const char *)first, first_size}, donor = {(const char *)second, second_size};
    Bytes head = take_words(&host, (size_t)rand_r(&seed) % (host.size + 1));
    take_words(&host, (size_t)rand_r(&seed) % 2 * ((size_t)rand_r(&seed) % 32));
    take_words(&donor, (size_t)rand_r(&seed) % (donor.size + 1));
    const Bytes parts[] = {head, take_words(&donor, (size_t)rand_r(&seed) % 64), host};
    size_t size = 0;
    for (size_t i = 0; i < COUNT_OF(parts) && size + parts[i].size <= room; size += parts[i++].size)
        memcpy(out + size, parts[i].data, parts[i].size);
    return size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > SCAN_MAX_TEXT || memchr(data + 1, '\0', size - 1))
        return 0; /* the protocol has no NUL in a statement */
    Bytes text = {(const char *)data + 1, size - 1};
    Scan scan = {0};
    scan_read(&scan, text);
    bool is_wanted = scan.may_be_page || scan.may_be_count;
    REQUIRE(!is_wanted || scan_is_worthwhile(text, true));
    Page *page = is_wanted && scan.refusal == REASON_NONE ? page_read(&scan) : NULL;
    if (page && page->kind != PAGE_NONE && page->refusal == REASON_NONE) {
        REQUIRE(page_fits(page, &scan));
        check_literals_are_found(&page->tokens);
        plan(page, data[0]);
    }
    cached_release(page);
    scan_free(&scan);
    return 0;
}
