/* One line on standard error per event. Never pass a literal, a parameter value, a key or a password. */
#pragma once

typedef enum {
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
} LogLevel;

/* Safe on any thread. Control characters become `?`, and a line is cut at 1 kB. */
void log_line(LogLevel level, const char *format, ...) __attribute__((format(printf, 2, 3)));
