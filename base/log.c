#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>

#include "base/utf8.h"

enum {
    MAX_LINE = 1024,
};

static _Atomic LogLevel lowest_level = LOG_INFO;

void log_set_level(LogLevel level)
{
    atomic_store(&lowest_level, level);
}

bool log_shows(LogLevel level)
{
    return level >= atomic_load(&lowest_level);
}

const char *log_quote(const char *name, char *quoted, size_t size)
{
    bool is_utf8 = utf8_is_valid(bytes_of(name));
    size_t used = 0;
    quoted[used++] = '"';
    for (; *name && used + sizeof "\\xNN\"" <= size; name++) {
        unsigned char byte = (unsigned char)*name;
        if (byte == '"' || byte == '\\' || (byte > 0x7f && !is_utf8))
            used += (size_t)snprintf(quoted + used, size - used, "\\x%02x", byte);
        else
            quoted[used++] = *name;
    }
    memcpy(quoted + used, "\"", sizeof "\"");
    return quoted;
}

void log_line(LogLevel level, const char *format, ...)
{
    static const char *const level_names[] = {"debug", "info", "warning", "error"};

    if (!log_shows(level))
        return;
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
