/* One line on standard error per event. Never pass a literal, a parameter value, a key or a password. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
} LogLevel;

/* Lines below this level are dropped. It starts as LOG_INFO. Safe on any thread. */
void log_set_level(LogLevel level);
bool log_shows(LogLevel level);

/* Safe on any thread. Control characters become `?`, and a line is cut at 1 kB. */
void log_line(LogLevel level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Writes a name that a client chose so that it cannot pass for the rest of a line: in double quotes, with
 * \xNN for a quote, a backslash and whatever is not UTF-8. It is cut to `size`, at least 8. Returns `quoted`.
 */
const char *log_quote(const char *name, char *quoted, size_t size);
