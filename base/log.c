#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

enum {
    MAX_LINE = 1024,
};

void log_line(LogLevel level, const char *format, ...)
{
    static const char *const level_names[] = {"info", "warning", "error"};

    char text[MAX_LINE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *at = text; *at; at++) {
        if ((unsigned char)*at < ' ' || *at == '\x7f')
            *at = '?';
    }

    char moment[sizeof "2000-01-01T00:00:00Z"] = "";
    time_t now = time(NULL);
    struct tm parts;
    if (gmtime_r(&now, &parts))
        (void)strftime(moment, sizeof moment, "%Y-%m-%dT%H:%M:%SZ", &parts);
    (void)fprintf(stderr, "%s %s: %s\n", moment, level_names[level], text);
}
