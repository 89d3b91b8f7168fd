/* Writes the statement that asks the catalog about the names in a page. */
#include <stdio.h>

#include "rewrite/catalog/context.h"
#include "rewrite/catalog/facts.h"
#include "rewrite/catalog/grounds.h"
#include "rewrite/sql/row.h"
#include "rewrite/sql/sql_text.h"

static const char catalog_sql[] =
#include "rewrite/catalog/catalog.sql.inc"
    ;
static const char relations_sql[] =
#include "rewrite/catalog/relations.sql.inc"
    ;
static const char routines_sql[] =
#include "rewrite/catalog/routines.sql.inc"
    ;
static const char journal_sql[] =
#include "rewrite/catalog/journal.sql.inc"
    ;
static const char grounds_sql[] =
#include "rewrite/catalog/grounds.sql.inc"
    ;

/* The arguments of catalog.sql. */
enum {
    PART_RELATIONS,
    PART_ROUTINES,
    PART_JOURNAL,
    PART_GROUNDS,
    PART_ROWS,
    PART_CHECKSUM,
    PART_SETS,
    PART_CONTEXT,
    PART_COUNT,
};

static void write_statement(Buffer *sql)
{
    Buffer parts[PART_COUNT] = {0};
    const char *texts[PART_COUNT];
    char max_members[sizeof "4294967295"];
    (void)snprintf(max_members, sizeof max_members, "%d", FACTS_MAX_MEMBERS);
    sql_expand(&parts[PART_RELATIONS], relations_sql, NULL);
    sql_expand(&parts[PART_ROUTINES], routines_sql, NULL);
    sql_expand(&parts[PART_JOURNAL], journal_sql, NULL);
    sql_expand(&parts[PART_GROUNDS], grounds_sql, SQL_ARGUMENTS(max_members));
    grounds_write_rows(&parts[PART_ROWS]);
    grounds_write_checksum(&parts[PART_CHECKSUM]);
    grounds_write_sets(&parts[PART_SETS]);
    context_write(&parts[PART_CONTEXT], DEPTH_SERVER);
    for (size_t i = 0; i < PART_COUNT; i++) {
        buffer_append_byte(&parts[i], '\0');
        texts[i] = parts[i].data;
        sql->failed |= parts[i].failed;
    }
    if (!sql->failed)
        sql_expand(sql, catalog_sql, texts);
    for (size_t i = 0; i < PART_COUNT; i++)
        buffer_free(&parts[i]);
}

static void add_element(Buffer *array, const char *text)
{
    buffer_append_text(array, array->size == 0 ? "{\"" : ",\"");
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            buffer_append_byte(array, '\\');
        buffer_append_byte(array, *text);
    }
    buffer_append_byte(array, '"');
}

static void add_mentions(Buffer arrays[FACTS_PARAMETER_COUNT], const char *kind, const Names *names)
{
    for (size_t i = 0; i < names->count; i++) {
        const Name *name = &names->items[i];
        add_element(&arrays[0], kind);
        add_element(&arrays[1], name->schema ? name->schema : "");
        add_element(&arrays[2], name->name);
        buffer_printf(&arrays[3], "%c%zu", arrays[3].size == 0 ? '{' : ',', i);
        add_element(&arrays[4], name->in_listing ? "t" : "f");
        add_element(&arrays[5], name->with_children ? "t" : "f");
    }
}

void facts_write_lookup(const Page *page, Buffer *sql, Buffer *values)
{
    Buffer arrays[FACTS_PARAMETER_COUNT] = {0};
    write_statement(sql);
    add_mentions(arrays, "relation", &page->relations);
    add_mentions(arrays, "function", &page->functions);
    add_mentions(arrays, "operator", &page->operators);
    add_mentions(arrays, "collation", &page->collations);
    add_mentions(arrays, "type", &page->types);
    add_mentions(arrays, "field", &page->fields);
    add_mentions(arrays, "selector", &page->selectors);
    add_mentions(arrays, "filtered", &page->filtered);
    add_mentions(arrays, "construct", &page->constructs);
    for (size_t i = 0; i < FACTS_PARAMETER_COUNT; i++) {
        buffer_append_text(&arrays[i], arrays[i].size == 0 ? "{}" : "}");
        row_append(values, buffer_bytes(&arrays[i]));
        values->failed |= arrays[i].failed;
        buffer_free(&arrays[i]);
    }
}
