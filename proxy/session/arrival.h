/* What the two halves of an arrival share. Private to this folder. */
#pragma once

#include "proxy/login/login.h"
#include "proxy/session/canvass.h"
#include "proxy/session/dial.h"
#include "proxy/session/session.h"

typedef enum {
    ARRIVAL_SILENT, /* no startup packet yet */
    ARRIVAL_DIALING,
    ARRIVAL_CANCELING,
    ARRIVAL_LOGGING_IN,
    ARRIVAL_DERIVING, /* the thread pool has `login` */
} ArrivalState;

struct Arrival {
    Session *session; /* NULL once the session has ended */
    Setup *setup;
    ArrivalState state;
    bool is_local, is_unix;
    bool asked_for_ssl, asked_for_gss, is_direct_tls;
    bool is_waiting; /* it is in the `waiting` list */
    bool was_negotiated;
    bool server_ended;
    Buffer from_client, from_server;
    Buffer packet;    /* the startup packet, for each attempt */
    Startup startup;  /* borrows from `packet` */
    Buffer rejection; /* the server's answer to the first attempt, during a second */
    Dial *dial;
    Canvass *canvass;
    size_t upstream; /* the one that has answered */
    Login *login;
    uv_work_t derivation;
    Arrival *prev, *next;
};

/* Chooses which sides to read. */
void arrival_watch(const Arrival *arrival);

/* arrival_upstream.c */

void arrival_go_upstream(Arrival *arrival, size_t first, size_t end, DialMode mode);
void arrival_relay_cancel(Arrival *arrival);
void arrival_advance_login(Arrival *arrival);
void arrival_refuse_for_upstream(Arrival *arrival, const char *fault);
