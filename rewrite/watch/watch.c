#include "rewrite/watch/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    EXIT_USAGE = 2
};

/* One DO block, so that it applies whole or not at all: the opening that print_opening writes, the prelude,
 * one of the two bodies, and the epilogue. */
static const char prelude[] =
#include "rewrite/watch/prelude.sql.inc"
    ;
static const char install_body[] =
#include "rewrite/watch/install.sql.inc"
    ;
static const char remove_body[] =
#include "rewrite/watch/remove.sql.inc"
    ;
static const char epilogue[] =
#include "rewrite/watch/epilogue.sql.inc"
    ;

/* No quote or dollar sign is left, so a name can end neither its literal nor the block, in any encoding. */
static void print_literal(FILE *out, const char *text)
{
    fputs("E'", out);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        if (*at < ' ' || strchr("'\\$\x7f", *at))
            fprintf(out, "\\x%02x", *at);
        else
            fputc(*at, out);
    }
    fputc('\'', out);
}

static void print_opening(FILE *out, bool install, int count, char *const *tables)
{
    fprintf(out, "-- %s\n",
            install ? "Makes the tables below report their changes to pgkeyset. Format version 1."
                    : "Removes pgkeyset's triggers from the tables below, and its schema after the last.");
    fputs("-- Run it as their owner. A second run changes nothing.\n"
          "DO $pgkeyset$\n"
          "DECLARE\n"
          "    names CONSTANT text[] := ARRAY[",
          out);
    for (int i = 0; i < count; i++) {
        fputs(i ? ",\n        " : "\n        ", out);
        print_literal(out, tables[i]);
    }
    fprintf(out, "\n    ];\n    installing CONSTANT boolean := %s;\n", install ? "true" : "false");
}

static bool names_are_plausible(int count, char *const *tables)
{
    for (int i = 0; i < count; i++)
        if (tables[i][0] == '\0' || tables[i][0] == '-')
            return false;
    return count > 0;
}

int watch_print(FILE *out, bool install, int count, char *const *tables)
{
    if (!names_are_plausible(count, tables)) {
        fprintf(stderr,
                "usage: pgkeyset %s TABLE... | psql -v ON_ERROR_STOP=1\n"
                "A TABLE is spelled as in SQL: orders, audit.events, '\"Order Lines\"'.\n",
                install ? "watch" : "unwatch");
        return EXIT_USAGE;
    }
    print_opening(out, install, count, tables);
    fputs(prelude, out);
    fputs(install ? install_body : remove_body, out);
    fputs(epilogue, out);
    if (fflush(out) != 0 || ferror(out)) {
        fprintf(stderr, "pgkeyset: cannot write the script: %s\n", strerror(errno));
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
