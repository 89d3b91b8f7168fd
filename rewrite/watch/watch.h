/* `pgkeyset watch` and `pgkeyset unwatch`: the SQL that makes tables report their own changes. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* Prints the script that watches tables or, without `install`, stops watching them. `words` are the command's
 * arguments: tables, and for `watch` any `--columns NAME,...`. Names are spelled as in SQL. Returns the
 * process's exit code, after a message on standard error if that is not 0. */
int watch_print(FILE *out, bool install, int count, char *const *words);
