#include "proxy/probe.h"

#include "base/memory.h"

enum {
    TIMEOUT_MS = 3000,
    VALID_MS = 1000, /* /ready needs no password, so this bounds what strangers can make the server do */
};

/* The length, protocol 3.0 and the parameters; the string's own NUL ends them. The role need not exist. */
static const char packet[] = "\0\0\0\x29\0\3\0\0user\0pgkeyset\0database\0postgres\0";

_Static_assert(sizeof packet == 0x29, "the packet states its length");

static void give_verdict(Probe *probe, const Canvassed *result)
{
    bool is_ready = result->accepted > 0;
    probe->verdict = is_ready ? READINESS_READY : READINESS_NO_UPSTREAM;
    commons_note_upstream(probe->commons, is_ready, !is_ready);
    if (!is_ready)
        log_line(probe->has_warned ? LOG_DEBUG : LOG_WARNING, "not ready: %s", result->failure.cause);
    else if (probe->has_warned)
        log_line(LOG_INFO, "ready again");
    probe->has_warned = !is_ready;
}

/* The first upstream to accept settles it. The others may finish, since hanging up makes a server complain.
 */
static void on_canvassed(void *owner, const Canvassed *result)
{
    Probe *probe = owner;
    bool is_news = probe->verdict == READINESS_UNKNOWN && (result->accepted > 0 || result->pending == 0);
    if (is_news)
        give_verdict(probe, result);
    if (result->pending == 0) {
        canvass_free(probe->canvass);
        probe->canvass = NULL;
        probe->valid_until = uv_now(probe->loop) + VALID_MS;
    }
    if (is_news)
        probe->on_verdict(probe->owner);
}

Readiness probe_ask(Probe *probe, Setup *setup)
{
    if (probe->canvass || uv_now(probe->loop) < probe->valid_until)
        return probe->verdict;
    if (!probe->space)
        probe->space = memory_new(sizeof *probe->space);
    if (probe->space) {
        probe->space->loop = probe->loop;
        CanvassPlan plan = {.packet = {packet, sizeof packet}, .timeout_ms = TIMEOUT_MS};
        probe->canvass = canvass_start(probe->space, setup, &plan, on_canvassed, probe);
    }
    probe->verdict = probe->canvass ? READINESS_UNKNOWN : READINESS_NO_UPSTREAM;
    return probe->verdict;
}

void probe_forget(Probe *probe)
{
    canvass_free(probe->canvass);
    probe->canvass = NULL;
    probe->valid_until = 0;
}

void probe_close(Probe *probe)
{
    probe_forget(probe);
    if (probe->space)
        buffer_free(&probe->space->sealed);
    memory_free(probe->space);
    probe->space = NULL;
}
