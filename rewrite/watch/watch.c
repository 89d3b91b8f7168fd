#include "rewrite/watch/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    EXIT_USAGE = 2
};

/* A script is one DO block, so that it applies whole or not at all. watch_print has the parts in order. */
static const char prelude[] =
#include "rewrite/watch/prelude.sql.inc"
    ;
static const char upgrade[] =
#include "rewrite/watch/upgrade.sql.inc"
    ;
static const char tree[] =
#include "rewrite/watch/tree.sql.inc"
    ;
static const char install_body[] =
/* First all that refuses, */
#include "rewrite/watch/refusals.sql.inc"
/* then what the first run creates: the tables, */
#include "rewrite/watch/tables.sql.inc"
/* the functions that tell a doubtful write, */
#include "rewrite/watch/merge.sql.inc"
/* those that write the tables, */
#include "rewrite/watch/writers.sql.inc"
/* those that read them, */
#include "rewrite/watch/readers.sql.inc"
/* and those that the scripts call. */
#include "rewrite/watch/upkeep.sql.inc"
/* Last, the event trigger and the tables' triggers. */
#include "rewrite/watch/foreign.sql.inc"
#include "rewrite/watch/install.sql.inc"
    ;
static const char remove_body[] =
#include "rewrite/watch/remove.sql.inc"
    ;
static const char epilogue[] =
#include "rewrite/watch/epilogue.sql.inc"
    ;

static const char columns_option[] = "--columns";

typedef struct {
    int count;
    char *const *words;
} Arguments;

/* No quote or dollar sign is left, so a name can end neither its literal nor the block, in any encoding. */
static void print_element(FILE *out, const char *text, size_t size, bool is_first)
{
    fputs(is_first ? "\n        E'" : ",\n        E'", out);
    for (size_t i = 0; i < size; i++) {
        unsigned char letter = (unsigned char)text[i];
        if (letter < ' ' || strchr("'\\$\x7f", letter))
            fprintf(out, "\\x%02x", letter);
        else
            fputc(letter, out);
    }
    fputc('\'', out);
}

/* Takes the next table, or the next list of columns. NULL if the words there are neither. */
static const char *take(Arguments *arguments, bool *is_list)
{
    const char *word = *arguments->words++;
    size_t size = strlen(columns_option);
    arguments->count--;
    *is_list = strncmp(word, columns_option, size) == 0;
    if (!*is_list)
        return word[0] == '\0' || word[0] == '-' ? NULL : word;
    if (word[size] == '=')
        return word + size + 1;
    if (word[size] != '\0' || arguments->count == 0)
        return NULL;
    arguments->count--;
    return *arguments->words++;
}

/* The length of a list's first name, which a comma ends unless it is in double quotes. */
static size_t name_size(const char *list)
{
    size_t size = 0;
    for (bool quoted = false; list[size] && (quoted || list[size] != ','); size++)
        quoted ^= list[size] == '"';
    return size;
}

static bool list_is_plausible(const char *list)
{
    for (size_t size; (size = name_size(list)) > 0; list += size + 1) {
        if (list[size] == '\0')
            return true;
    }
    return false;
}

static bool arguments_are_plausible(Arguments arguments, bool install)
{
    bool has_table = false, is_list;
    while (arguments.count > 0) {
        const char *word = take(&arguments, &is_list);
        if (!word || (is_list && !(install && list_is_plausible(word))))
            return false;
        has_table |= !is_list;
    }
    return has_table;
}

static void print_tables(FILE *out, Arguments arguments)
{
    for (bool is_first = true, is_list; arguments.count > 0;) {
        const char *name = take(&arguments, &is_list);
        if (name && !is_list) {
            print_element(out, name, strlen(name), is_first);
            is_first = false;
        }
    }
}

static void print_columns(FILE *out, Arguments arguments)
{
    for (bool is_first = true, is_list; arguments.count > 0;) {
        const char *list = take(&arguments, &is_list);
        while (is_list && list && *list) {
            size_t size = name_size(list);
            print_element(out, list, size, is_first);
            is_first = false;
            list += size + (list[size] == ',');
        }
    }
}

static void print_opening(FILE *out, bool install, Arguments arguments)
{
    fprintf(out, "-- %s\n",
            install ? "Makes the tables below record their changes in pgkeyset's journal. Format version 2."
                    : "Removes pgkeyset's triggers from the tables below, and its schema after the last.");
    fputs("-- Run it as their owner. A second run changes nothing.\n"
          "DO $pgkeyset$\n"
          "DECLARE\n"
          "    names CONSTANT pg_catalog.text[] := ARRAY[",
          out);
    print_tables(out, arguments);
    fputs("\n    ];\n    columns CONSTANT pg_catalog.text[] := ARRAY[", out);
    print_columns(out, arguments);
    fprintf(out, "\n    ]::pg_catalog.text[];\n    installing CONSTANT boolean := %s;\n",
            install ? "true" : "false");
}

int watch_print(FILE *out, bool install, int count, char *const *words)
{
    Arguments arguments = {count, words};
    if (!arguments_are_plausible(arguments, install)) {
        fprintf(stderr,
                "usage: pgkeyset %s TABLE... | psql -v ON_ERROR_STOP=1\n"
                "Names are spelled as in SQL: orders, audit.events, '\"Order Lines\"'.\n",
                install ? "watch [--columns NAME,...]" : "unwatch");
        return EXIT_USAGE;
    }
    print_opening(out, install, arguments);
    fputs(prelude, out);
    fputs(install ? upgrade : "", out);
    fputs(tree, out);
    fputs(install ? install_body : remove_body, out);
    fputs(epilogue, out);
    if (fflush(out) != 0 || ferror(out)) {
        fprintf(stderr, "pgkeyset: cannot write the script: %s\n", strerror(errno));
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
