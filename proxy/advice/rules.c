/* /advice.ini: the advised rules as sections. */
#include "base/utf8.h"
#include "proxy/advice/wants.h"
#include "rewrite/sql/sql_text.h"

typedef struct {
    Buffer *out;
    const TableStats *table;
    bool has_heading;
    bool is_spelled; /* else its lines are only comments */
} Writer;

/* A file cannot spell every name. The reader of files is the judge of that. */
static bool covers(Buffer *heading, const TableStats *table)
{
    char error[CONFIG_MAX_ERROR];
    size_t size = heading->size;
    if (heading->failed || memchr(heading->data, '\n', size) || memchr(heading->data, '\r', size))
        return false;
    buffer_append_text(heading, "\nmode = off");
    Config *config = config_parse(&(ConfigSource){0}, buffer_bytes(heading), error);
    bool is_covered = config && wants_rule(table, config).mode == MODE_OFF;
    config_release(config);
    heading->size = size;
    return is_covered;
}

static void write_heading(Writer *writer)
{
    const TableStats *table = writer->table;
    Buffer heading = {0};
    buffer_append_text(&heading, "[table ");
    sql_quote_dotted(&heading, table->schema, table->table);
    buffer_append_text(&heading, " in ");
    sql_quote_name(&heading, table->database);
    buffer_append_byte(&heading, ']');
    writer->has_heading = true;
    writer->is_spelled = covers(&heading, table);
    buffer_append_byte(writer->out, '\n');
    if (writer->is_spelled) {
        buffer_append(writer->out, buffer_bytes(&heading));
    } else {
        buffer_append_text(writer->out, "; No heading can spell this name, so cover it with a pattern: ");
        utf8_append_line(writer->out, bytes_of(table->name));
    }
    buffer_append_byte(writer->out, '\n');
    writer->out->failed |= heading.failed;
    buffer_free(&heading);
}

static void write_rule(void *context, const Advice *advice)
{
    Writer *writer = context;
    if (!advice->is_rule)
        return;
    if (!writer->has_heading)
        write_heading(writer);
    buffer_printf(writer->out, "; %s\n", advice->cause);
    if (advice->change)
        buffer_printf(writer->out, "; This can change a result: %s.\n", advice->change);
    buffer_printf(writer->out, "%s%s\n", writer->is_spelled ? "" : ";", advice->action);
}

void advice_write_rules(Buffer *out, const StatsCopy *stats, const Config *config)
{
    buffer_append_text(
        out, "; Rules advised by pgkeyset. Append those that you accept to its file, and reload.\n");
    size_t size = out->size;
    for (size_t i = 0; i < stats->table_count; i++) {
        Writer writer = {.out = out, .table = &stats->tables[i]};
        out->failed |= !advice_list(writer.table, config, write_rule, &writer);
    }
    if (out->size == size)
        buffer_append_text(out, "; There are none.\n");
}
