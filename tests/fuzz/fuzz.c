#include "tests/fuzz/fuzz.h"

#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "proxy/wire/wire.h"

static size_t allocations_left;

static bool allocation_fails(void)
{
    return allocations_left > 0 && --allocations_left == 0;
}

Script script_open(const uint8_t *data, size_t size)
{
    memory_set_fault_hook(allocation_fails);
    return (Script){.rest = {(const char *)data, size}, .piece_size = SIZE_MAX};
}

void script_close(Script *script)
{
    allocations_left = 0;
    free(script->bytes);
}

static Bytes take_step(Bytes *rest)
{
    const char *mark = memmem(rest->data, rest->size, STEP_MARK, strlen(STEP_MARK));
    Bytes step = bytes_take(rest, mark ? (size_t)(mark - rest->data) : rest->size);
    bytes_take(rest, strlen(STEP_MARK));
    return step;
}

static Bytes keep(Script *script, Bytes kind, size_t length_size, Bytes body)
{
    size_t size = kind.size + length_size + body.size;
    free(script->bytes);
    script->bytes = malloc(size > 0 ? size : 1);
    REQUIRE(script->bytes);
    memcpy(script->bytes, kind.data, kind.size);
    if (length_size > 0)
        store_u32(script->bytes + kind.size, (uint32_t)(length_size + body.size));
    memcpy(script->bytes + kind.size + length_size, body.data, body.size);
    return (Bytes){script->bytes, size};
}

bool script_next(Script *script, Step *step)
{
    while (script->rest.size > 0) {
        WireReader reader = {.rest = take_step(&script->rest)};
        StepKind kind = (StepKind)wire_read_byte(&reader);
        if (kind == STEP_CUT) {
            size_t size = (unsigned char)wire_read_byte(&reader);
            script->piece_size = size > 0 ? size : SIZE_MAX;
        } else if (kind == STEP_STARVE) {
            allocations_left = (unsigned char)wire_read_byte(&reader);
            script->was_starved = true;
        } else if (!reader.failed) {
            bool is_message = kind == STEP_CLIENT_MESSAGE || kind == STEP_SERVER_MESSAGE;
            bool has_length = is_message || kind == STEP_PACKET;
            Bytes letter = bytes_take(&reader.rest, is_message ? 1 : 0);
            *step = (Step){kind, keep(script, letter, has_length ? WIRE_LENGTH_SIZE : 0, reader.rest)};
            if (has_length)
                step->kind = kind == STEP_SERVER_MESSAGE ? STEP_SERVER_BYTES : STEP_CLIENT_BYTES;
            return true;
        }
    }
    return false;
}

bool are_whole_messages(Bytes bytes)
{
    WireReader reader = {.rest = bytes};
    while (reader.rest.size > 0 && !reader.failed) {
        wire_read_byte(&reader);
        wire_read_bytes(&reader, (size_t)wire_read_u32(&reader) - WIRE_LENGTH_SIZE);
    }
    return !reader.failed;
}

void touch(Bytes bytes)
{
    static volatile char sink;
    for (size_t i = 0; i < bytes.size; i++)
        sink = (char)(sink ^ bytes.data[i]);
}

/* The targets' standard error is closed, to silence the log. */
void fuzz_fail(const char *file, int line, const char *condition)
{
    char text[512];
    snprintf(text, sizeof text, "%s:%d: not true: %s", file, line, condition);
    __sanitizer_report_error_summary(text);
    fflush(stdout);
    abort();
}
