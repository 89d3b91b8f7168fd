#include "proxy/assess/findings.h"

#include <inttypes.h>
#include <jansson.h>

#include "base/utf8.h"

static const char *kind_of(const Finding *finding)
{
    return finding->is_count ? "count" : "page";
}

static void write_line(Buffer *out, const char *label, const char *text)
{
    buffer_printf(out, "--    %s", label);
    utf8_append_line(out, bytes_of(text));
    buffer_append_byte(out, '\n');
}

static void write_finding(Buffer *out, const Finding *finding, size_t number)
{
    buffer_printf(out, "--\n-- %zu. A %s%s", number, kind_of(finding), finding->table[0] ? " of " : "");
    utf8_append_line(out, bytes_of(finding->table));
    buffer_printf(out, ": %.1f ms in %" PRId64 " call%s\n", (double)finding->total_us / 1000, finding->calls,
                  finding->calls == 1 ? "" : "s");
    write_line(out, "", finding->statement);
    if (finding->reason == REASON_NONE)
        write_line(out, "Would be rewritten", finding->lacks_index ? ", and needs an index." : ".");
    else
        buffer_printf(out, "--    Would be passed as %s. %s\n", reason_name(finding->reason),
                      finding->error[0] ? "It could not be prepared without its constants, or as this role."
                                        : reason_remedy(finding->reason));
    if (finding->error[0])
        write_line(out, "The server says: ", finding->error);
}

/* All but the script is comments, so that psql can run the whole. */
void findings_write_text(Buffer *out, const Assessment *assessment)
{
    int64_t total_us = 0, rewritten_us = 0;
    size_t rewritten = 0;
    for (size_t i = 0; i < assessment->count; i++) {
        const Finding *finding = &assessment->items[i];
        total_us += finding->total_us;
        rewritten += finding->reason == REASON_NONE;
        rewritten_us += finding->reason == REASON_NONE ? finding->total_us : 0;
    }
    if (assessment->count == 0) {
        buffer_append_text(out, "-- pg_stat_statements has no page and no count of this database yet.\n");
        return;
    }
    buffer_printf(
        out, "-- Of the %zu dearest pages and counts, %zu would be rewritten. Those took %.1f of %.1f ms.\n",
        assessment->count, rewritten, (double)rewritten_us / 1000, (double)total_us / 1000);
    for (size_t i = 0; i < assessment->count; i++)
        write_finding(out, &assessment->items[i], i + 1);
    buffer_append_byte(out, '\n');
    buffer_append(out, buffer_bytes(&assessment->script));
}

/* Null for an empty text. NULL when memory runs out, which json_pack then reports. */
static json_t *text_of(Bytes text)
{
    if (text.size == 0)
        return json_null();
    Buffer valid = {0};
    utf8_append(&valid, text);
    json_t *value = valid.failed ? NULL : json_stringn(valid.data, valid.size);
    buffer_free(&valid);
    return value;
}

static int write_piece(const char *data, size_t size, void *out)
{
    buffer_append(out, (Bytes){data, size});
    return 0;
}

void findings_write_json(Buffer *out, const Assessment *assessment)
{
    json_t *statements = json_array();
    for (size_t i = 0; i < assessment->count; i++) {
        const Finding *finding = &assessment->items[i];
        bool is_passed = finding->reason != REASON_NONE;
        json_t *item =
            json_pack("{ss so so sI sf ss? ss? sb so}", "kind", kind_of(finding), "statement",
                      text_of(bytes_of(finding->statement)), "table", text_of(bytes_of(finding->table)),
                      "calls", (json_int_t)finding->calls, "total_ms", (double)finding->total_us / 1000,
                      "reason", is_passed ? reason_name(finding->reason) : NULL, "remedy",
                      is_passed ? reason_remedy(finding->reason) : NULL, "lacks_index", finding->lacks_index,
                      "error", text_of(bytes_of(finding->error)));
        out->failed |= json_array_append_new(statements, item) != 0;
    }
    json_t *root =
        json_pack("{so so}", "statements", statements, "sql", text_of(buffer_bytes(&assessment->script)));
    out->failed |= json_dump_callback(root, write_piece, out, JSON_INDENT(2) | JSON_REAL_PRECISION(15)) != 0;
    buffer_append_byte(out, '\n');
    json_decref(root);
}
