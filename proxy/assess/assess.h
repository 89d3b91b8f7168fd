/* `pgkeyset assess`: what the proxy would make of the statements in pg_stat_statements. It only reads. */
#pragma once

#include <stdbool.h>

/* Prints the assessment of one database. Returns the process's exit code, after a message on standard error
 * if that is not 0. */
int assess_run(const char *conninfo, bool as_json);
