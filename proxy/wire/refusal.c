#include "proxy/wire/refusal.h"

#include <stdarg.h>
#include <stdio.h>

#include "proxy/wire/wire.h"

Refusal refusal_of(const char *sqlstate, const char *cure, const char *cause_format, ...)
{
    Refusal refusal = {.sqlstate = sqlstate, .cure = cure};
    va_list arguments;
    va_start(arguments, cause_format);
    vsnprintf(refusal.cause, sizeof refusal.cause, cause_format, arguments);
    va_end(arguments);
    return refusal;
}

Refusal refusal_out_of_memory(void)
{
    return refusal_of(SQLSTATE_OUT_OF_MEMORY, "Give the proxy more memory, or lower cursor_memory.",
                      "out of memory");
}

Refusal refusal_out_of_descriptors(void)
{
    return refusal_of(SQLSTATE_TOO_MANY_CONNECTIONS,
                      "Raise the proxy's limit of open files (ulimit -n, or LimitNOFILE under systemd).",
                      "out of file descriptors");
}

void refusal_write(const Refusal *refusal, Buffer *out)
{
    char message[sizeof "pgkeyset: " + REFUSAL_MAX_CAUSE];
    snprintf(message, sizeof message, "pgkeyset: %s", refusal->cause);
    WireReport report = {
        .severity = "FATAL", .sqlstate = refusal->sqlstate, .message = message, .hint = refusal->cure};
    wire_write_report(out, SERVER_ERROR, &report);
}
