#include "rewrite/listing/reads.h"

enum {
    MAX_TOKENS = 8000, /* each is compared with each column */
};

Reads reads_new(const Table *table)
{
    return (Reads){.table = table,
                   .columns = ARENA_NEW(table->frame->setting->arena, bool, table->field_count),
                   .is_opaque = table->source->column_aliases.count > 0};
}

static bool names_table(const Table *table, const char *name)
{
    return text_equal(name, table->source->alias) ||
           (table->relation && text_equal(name, table->relation->name));
}

static bool add_column(Reads *reads, const char *name)
{
    const Field *field = table_find(reads->table, name);
    if (field)
        reads->any = reads->columns[field - reads->table->fields] = true;
    return field != NULL;
}

/* A name before a dot. Returns whether the token after the dot has been dealt with. */
static bool add_qualified(Reads *reads, uint32_t at, const char *qualifier)
{
    const Table *table = reads->table;
    const Tokens *tokens = &table->frame->setting->page->tokens;
    char name[TOKEN_MAX_NAME + 1];
    if (text_equal(qualifier, table->source->alias)) {
        reads->names_schema |= at > 0 && tokens->items[at - 1].kind == TOKEN_DOT;
        reads->is_opaque |= !token_read_name(tokens, at + 2, name) || !add_column(reads, name);
        return true;
    }
    /* A schema may be named like another table, and then comes a table's name. */
    bool is_column = token_read_name(tokens, at + 2, name) && !names_table(table, name);
    return is_column && frame_find_table(table->frame, qualifier);
}

void reads_add_span(Reads *reads, Span span)
{
    static const char *const system_columns[] = {"cmax", "cmin", "ctid", "tableoid", "xmax", "xmin"};
    const Table *table = reads->table;
    const Source *source = table->source;
    const Tokens *tokens = &table->frame->setting->page->tokens;
    Span own = table->inner ? table->inner->select->clauses.whole : source->name;
    own.end += table->inner != NULL;
    if (source->has_alias)
        own.end += tokens->items[own.end].keyword == KEYWORD_AS ? 2 : 1;
    reads->is_opaque |= tokens->count > MAX_TOKENS;
    for (uint32_t at = span.first; at < span.end && !reads->is_opaque; at++) {
        char name[TOKEN_MAX_NAME + 1];
        if (!token_is_name(tokens->items[at]) || (at >= own.first && at < own.end))
            continue;
        if (!token_read_name(tokens, at, name)) {
            reads->is_opaque = true;
        } else if (tokens->items[at + 1].kind == TOKEN_DOT) {
            at += add_qualified(reads, at, name) ? 2 : 0;
        } else {
            add_column(reads, name);
            reads->is_opaque =
                names_table(table, name) || text_is_one_of(name, system_columns, COUNT_OF(system_columns));
        }
    }
}

void reads_add_term(Reads *reads, const Term *term)
{
    if (!term->field)
        reads_add_span(reads, term->expr->span);
    else if (term->field->table == reads->table)
        reads->any = reads->columns[term->field - reads->table->fields] = true;
}
