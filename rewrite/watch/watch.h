/* `pgkeyset watch` and `pgkeyset unwatch`: the SQL that makes tables report their own changes. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* Prints the script that watches `tables` or, without `install`, stops watching them. Each is a name as SQL
 * spells it. Returns the process's exit code, after a message on standard error if that is not 0. */
int watch_print(FILE *out, bool install, int count, char *const *tables);
