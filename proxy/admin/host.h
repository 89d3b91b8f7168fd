/* The process as the admin port's protocols see it. With another host they run without sockets or threads. */
#pragma once

#include "proxy/service.h"

/* Each function is given `service`, and does what its namesake in proxy/service.h does. */
typedef struct {
    Service *service;
    Stats *stats;
    Store *store;
    Config *(*config)(Service *service);
    ServiceStatus (*status)(Service *service);
    void (*list_clients)(Service *service, Buffer *clients);
    bool (*reload)(Service *service, char message[CONFIG_MAX_ERROR]);
    void (*shutdown)(Service *service);
} AdminHost;

/* Who is at the other end of an admin connection. */
typedef struct {
    const AdminHost *host;
    Address address;
} Visitor;

typedef enum {
    VISIT_ARRIVING,  /* a login or an HTTP request is not complete yet */
    VISIT_LOGGED_IN, /* to the console */
    VISIT_OVER,      /* send what was written, then close */
} VisitState;

/* NULL when there is none. Valid until the next reload. */
static inline const char *visitor_password(const Visitor *visitor)
{
    return config_settings(visitor->host->config(visitor->host->service))->admin_password;
}
