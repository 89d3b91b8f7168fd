#include "proxy/session/canvass.h"

#include "base/memory.h"
#include "proxy/session/dial.h"

typedef struct {
    Canvass *canvass;
    Dial *dial; /* NULL once it has ended */
} Call;

struct Canvass {
    Setup *setup;
    CanvassCallback *callback;
    void *owner;
    uv_timer_t timer;
    Call calls[CONFIG_MAX_UPSTREAMS];
    Canvassed result;
};

static void note_failure(Canvass *canvass, size_t upstream, const char *fault)
{
    char text[CONFIG_MAX_ADDRESS];
    canvass->result.failure = refusal_of(
        SQLSTATE_CONNECTION_FAILURE, "Check that PostgreSQL runs there, and see its log.", "upstream %s %s",
        address_text(&canvass->setup->settings->upstreams.items[upstream], text), fault);
}

static void on_dialed(void *owner, const Dialed *dialed, const Refusal *refusal)
{
    Call *call = owner;
    Canvass *canvass = call->canvass;
    call->dial = NULL;
    if (!dialed)
        canvass->result.failure = *refusal;
    else if (dialed->answer != ANSWER_ACCEPTING)
        note_failure(canvass, dialed->upstream, "does not accept connections");
    else
        canvass->result.accepted++;
    if (dialed)
        link_close(dialed->link);
    if (--canvass->result.pending == 0)
        uv_timer_stop(&canvass->timer);
    canvass->callback(canvass->owner, &canvass->result);
}

static void hang_up(Canvass *canvass)
{
    for (size_t i = 0; i < COUNT_OF(canvass->calls); i++) {
        if (canvass->calls[i].dial)
            note_failure(canvass, i, "did not answer in time");
        dial_cancel(canvass->calls[i].dial);
        canvass->calls[i].dial = NULL;
    }
    canvass->result.pending = 0;
}

static void on_timeout(uv_timer_t *timer)
{
    Canvass *canvass = timer->data;
    hang_up(canvass);
    canvass->callback(canvass->owner, &canvass->result);
}

static void on_closed(uv_handle_t *timer)
{
    Canvass *canvass = timer->data;
    setup_release(canvass->setup);
    memory_free(canvass);
}

void canvass_free(Canvass *canvass)
{
    if (!canvass)
        return;
    hang_up(canvass);
    uv_close((uv_handle_t *)&canvass->timer, on_closed);
}

Canvass *canvass_start(LinkSpace *space, Setup *setup, const CanvassPlan *plan, CanvassCallback *callback,
                       void *owner)
{
    Canvass *canvass = memory_new(sizeof *canvass);
    if (!canvass)
        return NULL;
    *canvass = (Canvass){.setup = setup_retain(setup), .callback = callback, .owner = owner};
    uv_timer_init(space->loop, &canvass->timer);
    canvass->timer.data = canvass;
    uv_timer_start(&canvass->timer, on_timeout, plan->timeout_ms, 0);
    /* A name whose first address is dead must leave time for its second. */
    uint64_t patience_ms = plan->timeout_ms / 2 < DIAL_PATIENCE_MS ? plan->timeout_ms / 2 : DIAL_PATIENCE_MS;
    for (size_t i = 0; i < setup->settings->upstreams.count; i++) {
        Call *call = &canvass->calls[i];
        DialPlan dial = {i,          i + 1, dial_first_mode(setup->settings), plan->packet, plan->is_cancel,
                         patience_ms};
        *call = (Call){canvass, dial_start(space, setup, &dial, on_dialed, call)};
        if (!call->dial) {
            canvass_free(canvass);
            return NULL;
        }
        canvass->result.pending++;
    }
    return canvass;
}
