/* HTTP on the admin port: one request for each connection, and only to read. No sockets. */
#pragma once

#include <http_parser.h>

#include "proxy/admin/host.h"

enum {
    HTTP_MAX_HEAD = 32768, /* browsers send every cookie that any program on localhost has set */
};

typedef struct {
    const Visitor *visitor;
    http_parser parser;
    size_t size;
    Buffer target, field, host, authorization;
    Buffer *value; /* where the value of the current header goes, or NULL */
    bool in_value, is_complete;
} Http;

void http_init(Http *http, const Visitor *visitor);
void http_free(Http *http);

/* Takes `data`, cut anywhere. Check `out->failed` afterwards. */
VisitState http_read(Http *http, Bytes data, Buffer *out);
