#include "proxy/admin/http.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/log.h"
#include "proxy/admin/json.h"
#include "proxy/admin/metrics.h"
#include "proxy/admin/password.h"
#include "proxy/advice/advice.h"

static const char dashboard_page[] =
#include "proxy/admin/dashboard.html.inc"
    ;
static const char dashboard_script[] =
#include "proxy/admin/dashboard.js.inc"
    ;

static const char plain_text[] = "text/plain; charset=utf-8";

typedef struct {
    enum http_status status;
    const char *type;
    Buffer body;
    bool must_wait;
} Reply;

static void refuse(Reply *reply, enum http_status status, const char *cause)
{
    reply->status = status;
    reply->type = plain_text;
    buffer_clear(&reply->body);
    buffer_printf(&reply->body, "%s\n", cause);
}

static void serve_snapshot(const AdminHost *host, StatsLimits limits,
                           void (*write)(Buffer *out, const Snapshot *snapshot), Reply *reply)
{
    Snapshot snapshot;
    if (snapshot_take(host, limits, &snapshot))
        write(&reply->body, &snapshot);
    else
        reply->body.failed = true;
    stats_copy_free(&snapshot.stats);
}

static void serve_stats(const AdminHost *host, char *query, Reply *reply)
{
    static const char name[] = "limit=";

    size_t limit = SIZE_MAX;
    bool slowest_first = false;
    for (const char *pair; (pair = strsep(&query, "&")) != NULL;) {
        slowest_first |= strcmp(pair, "order=slow") == 0;
        if (strncmp(pair, name, strlen(name)) != 0)
            continue;
        const char *digits = pair + strlen(name);
        if (!*digits || digits[strspn(digits, "0123456789")]) {
            refuse(reply, HTTP_STATUS_BAD_REQUEST, "limit must be a whole number.");
            return;
        }
        limit = strtoul(digits, NULL, 10);
    }
    serve_snapshot(host, (StatsLimits){limit, limit, limit, slowest_first}, json_write_stats, reply);
}

static void write_advised_sql(Buffer *out, const Snapshot *snapshot)
{
    advice_write_sql(out, &snapshot->stats, snapshot->config);
}

static void write_advised_rules(Buffer *out, const Snapshot *snapshot)
{
    advice_write_rules(out, &snapshot->stats, snapshot->config);
}

/* A failed upstream is no 503: a balancer would stop the clients through which its recovery is noticed. */
static void serve_health(const AdminHost *host, Reply *reply)
{
    ServiceStatus status = host->status(host->service);
    if (status.draining)
        reply->status = HTTP_STATUS_SERVICE_UNAVAILABLE;
    buffer_printf(&reply->body, "{\"status\": \"%s\", \"upstream\": \"%s\"}\n",
                  status.draining ? "draining" : "ok", status.upstream_ok ? "ok" : "failing");
}

static void serve_ready(const AdminHost *host, Reply *reply)
{
    const char *status = "draining";
    reply->status = HTTP_STATUS_SERVICE_UNAVAILABLE;
    if (!host->status(host->service).draining) {
        Readiness readiness = host->readiness(host->service);
        reply->must_wait = readiness == READINESS_UNKNOWN;
        reply->status = readiness == READINESS_READY ? HTTP_STATUS_OK : reply->status;
        status = readiness == READINESS_READY ? "ready" : "no upstream";
    }
    if (!reply->must_wait)
        buffer_printf(&reply->body, "{\"status\": \"%s\"}\n", status);
}

static void serve_dashboard(Reply *reply)
{
    const char *end = strstr(dashboard_page, "</body>");
    buffer_append(&reply->body, (Bytes){dashboard_page, (size_t)(end - dashboard_page)});
    buffer_printf(&reply->body, "<script type=\"module\">\n%s</script>\n%s", dashboard_script, end);
}

/* Another site's page can point its own name at 127.0.0.1. It cannot do that with an address or localhost. */
static bool names_this_machine(const char *header)
{
    if (!header)
        return true;
    bool is_ipv6 = header[0] == '[';
    char name[CONFIG_MAX_HOST];
    const char *start = header + is_ipv6;
    (void)snprintf(name, sizeof name, "%.*s", (int)strcspn(start, is_ipv6 ? "]" : ":"), start);
    struct in6_addr ip;
    return inet_pton(is_ipv6 ? AF_INET6 : AF_INET, name, &ip) == 1 || strcasecmp(name, "localhost") == 0;
}

static bool admit(const Http *http, Reply *reply)
{
    const Address *peer = &http->visitor->address;
    const char *password = visitor_password(http->visitor);
    if (password) {
        if (http->authorization.data && password_check_header(password, http->authorization.data))
            return true;
        if (http->authorization.data)
            log_line(LOG_WARNING, "admin port: wrong password over HTTP from %s", peer->host);
        refuse(reply, HTTP_STATUS_UNAUTHORIZED, "Send admin_password by Basic or Bearer authentication.");
        return false;
    }
    if (peer->is_unix || (address_is_local(peer) && names_this_machine(http->host.data)))
        return true;
    refuse(reply, HTTP_STATUS_FORBIDDEN, "Use localhost or 127.0.0.1 in the URL, or set admin_password.");
    return false;
}

static void route(Http *http, Reply *reply)
{
    struct http_parser_url url = {0};
    if (http->parser.method != HTTP_GET && http->parser.method != HTTP_HEAD) {
        refuse(reply, HTTP_STATUS_METHOD_NOT_ALLOWED,
               "HTTP only reads. Give commands with psql on this port.");
        return;
    }
    if (http_parser_parse_url(http->target.data, strlen(http->target.data), false, &url) != 0) {
        refuse(reply, HTTP_STATUS_BAD_REQUEST, "The URL is malformed.");
        return;
    }
    Bytes path = {http->target.data + url.field_data[UF_PATH].off, url.field_data[UF_PATH].len};
    char *query = url.field_data[UF_QUERY].len ? http->target.data + url.field_data[UF_QUERY].off : NULL;
    const AdminHost *host = http->visitor->host;

    if (!bytes_are(path, "/health") && !bytes_are(path, "/ready") && !admit(http, reply))
        return;
    reply->type = "application/json";
    if (bytes_are(path, "/health")) {
        serve_health(host, reply);
    } else if (bytes_are(path, "/ready")) {
        serve_ready(host, reply);
    } else if (bytes_are(path, "/stats")) {
        serve_stats(host, query, reply);
    } else if (bytes_are(path, "/metrics")) {
        reply->type = "text/plain; version=0.0.4; charset=utf-8";
        serve_snapshot(host, (StatsLimits){.tables = SIZE_MAX}, metrics_write, reply);
    } else if (bytes_are(path, "/advice.sql") || bytes_are(path, "/advice.ini")) {
        reply->type = plain_text;
        serve_snapshot(host, (StatsLimits){.tables = SIZE_MAX},
                       bytes_are(path, "/advice.sql") ? write_advised_sql : write_advised_rules, reply);
    } else if (bytes_are(path, "/")) {
        reply->type = "text/html; charset=utf-8";
        serve_dashboard(reply);
    } else {
        refuse(reply, HTTP_STATUS_NOT_FOUND,
               "The pages are /, /stats, /metrics, /advice.sql, /advice.ini, /health and /ready.");
    }
}

static void write_reply(Buffer *out, const Reply *reply, bool with_body)
{
    buffer_printf(out, "HTTP/1.1 %d %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n", reply->status,
                  http_status_str(reply->status), reply->type, reply->body.size);
    if (reply->status == HTTP_STATUS_UNAUTHORIZED)
        buffer_append_text(out, "WWW-Authenticate: Basic realm=\"pgkeyset\", charset=\"UTF-8\"\r\n");
    if (reply->status == HTTP_STATUS_METHOD_NOT_ALLOWED)
        buffer_append_text(out, "Allow: GET, HEAD\r\n");
    buffer_append_text(out,
                       "Cache-Control: no-store\r\n"
                       "X-Content-Type-Options: nosniff\r\n"
                       "Content-Security-Policy: default-src 'none'; connect-src 'self'; img-src data:; "
                       "script-src 'unsafe-inline'; style-src 'unsafe-inline'; frame-ancestors 'none'\r\n"
                       "Connection: close\r\n\r\n");
    if (with_body)
        buffer_append(out, buffer_bytes(&reply->body));
    out->failed |= reply->body.failed;
}

/* Adds a piece to a text that always ends in NUL. Returns what http-parser expects of a callback. */
static int gather(Buffer *text, const char *piece, size_t size)
{
    text->size -= text->size > 0;
    buffer_append(text, (Bytes){piece, size});
    buffer_append_byte(text, '\0');
    return text->failed ? -1 : 0;
}

static int on_target(http_parser *parser, const char *piece, size_t size)
{
    return gather(&((Http *)parser->data)->target, piece, size);
}

static int on_field(http_parser *parser, const char *piece, size_t size)
{
    Http *http = parser->data;
    if (http->in_value)
        buffer_clear(&http->field);
    http->in_value = false;
    return gather(&http->field, piece, size);
}

static int on_value(http_parser *parser, const char *piece, size_t size)
{
    Http *http = parser->data;
    if (!http->in_value) {
        http->in_value = true;
        http->value = strcasecmp(http->field.data, "host") == 0 ? &http->host : NULL;
        if (strcasecmp(http->field.data, "authorization") == 0)
            http->value = &http->authorization;
        if (http->value && http->value->data) /* given twice */
            return -1;
    }
    return http->value ? gather(http->value, piece, size) : 0;
}

static int on_head_complete(http_parser *parser)
{
    ((Http *)parser->data)->is_complete = true;
    return -1; /* stops the parser: no page takes a body */
}

void http_init(Http *http, const Visitor *visitor)
{
    *http = (Http){.visitor = visitor};
    http_parser_init(&http->parser, HTTP_REQUEST);
    http->parser.data = http;
}

void http_free(Http *http)
{
    buffer_free(&http->target);
    buffer_free(&http->field);
    buffer_free(&http->host);
    buffer_free(&http->authorization);
}

VisitState http_read(Http *http, Bytes data, Buffer *out)
{
    static const http_parser_settings callbacks = {.on_url = on_target,
                                                   .on_header_field = on_field,
                                                   .on_header_value = on_value,
                                                   .on_headers_complete = on_head_complete};

    data = bytes_take(&data, HTTP_MAX_HEAD - http->size);
    http->size += data.size;
    if (data.size > 0)
        http_parser_execute(&http->parser, &callbacks, data.data, data.size);

    Reply reply = {.status = HTTP_STATUS_OK};
    if (http->target.failed || http->field.failed || http->host.failed || http->authorization.failed)
        reply.body.failed = true;
    else if (http->is_complete)
        route(http, &reply);
    else if (HTTP_PARSER_ERRNO(&http->parser) != HPE_OK)
        refuse(&reply, HTTP_STATUS_BAD_REQUEST, "This port speaks plain HTTP and PostgreSQL's protocol.");
    else if (http->size == HTTP_MAX_HEAD)
        refuse(&reply, HTTP_STATUS_REQUEST_HEADER_FIELDS_TOO_LARGE, "The request is longer than 32 kB.");
    else
        return VISIT_ARRIVING;

    if (reply.must_wait)
        return VISIT_WAITING;
    if (reply.body.failed)
        refuse(&reply, HTTP_STATUS_SERVICE_UNAVAILABLE, "Out of memory.");
    write_reply(out, &reply, !http->is_complete || http->parser.method != HTTP_HEAD);
    buffer_free(&reply.body);
    return VISIT_OVER;
}
