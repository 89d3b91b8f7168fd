/* Sends one packet to every upstream at once and counts their answers: a cancel request, or a probe. */
#pragma once

#include "proxy/net/link.h"
#include "proxy/session/setup.h"
#include "proxy/wire/refusal.h"

typedef struct {
    Bytes packet; /* must outlive the canvass */
    bool is_cancel;
    uint64_t timeout_ms;
} CanvassPlan;

typedef struct {
    size_t accepted, pending;
    Refusal failure; /* the latest, if any upstream has failed */
} Canvassed;

typedef struct Canvass Canvass;

/* Comes whenever `pending` has fallen, and never from within canvass_start. It may free the canvass. */
typedef void CanvassCallback(void *owner, const Canvassed *result);

/* NULL when out of memory. */
Canvass *canvass_start(LinkSpace *space, Setup *setup, const CanvassPlan *plan, CanvassCallback *callback,
                       void *owner);

/* At any time. No callback follows. Accepts NULL. */
void canvass_free(Canvass *canvass);
